"""An ion experiment from its description in TOML."""

import logging
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tomo_daq.errors import InputError, Notice
from tomo_daq.io.tables.base import one_for_each_code
from tomo_daq.io.text import read_text
from tomo_daq.measurements.ions.files.experiment_readout import correct_for_crosstalk, read_readouts
from tomo_daq.measurements.ions.files.experiment_schema import (
    ExperimentTable,
    ScheduleTable,
    SettingTable,
    within,
)
from tomo_daq.measurements.ions.model import Ions
from tomo_daq.measurements.ions.readout.calibration import ReadoutCalibration
from tomo_daq.measurements.ions.readout.distributions import PoissonReadout
from tomo_daq.measurements.ions.schedules import parity_scan, pauli_settings, purification_experiment
from tomo_daq.measurements.ions.settings import Pulse, Setting

FORMAT = 1

_ANY_READOUT = PoissonReadout(bright_mean=1, dark_mean=0)
"""A placeholder. The real readouts can be read only once a model has worked out the detectors."""


@dataclass(frozen=True)
class Experiment:
    """An experiment's model, and how its readout was calibrated."""

    model: Ions
    calibrations: Mapping[int, ReadoutCalibration]
    """For each detector whose readout was fitted to reference files."""
    file_warnings: Sequence[Notice] = ()
    """Doubts about those files."""

    @property
    def warnings(self) -> list[Notice]:
        """The warnings of the calibrations and their files, one for each code."""
        fits = [
            Notice(notice.code, f"Detector {detector}: {notice.message}")
            for detector, calibration in self.calibrations.items()
            for notice in calibration.warnings
        ]
        return one_for_each_code([*fits, *self.file_warnings])


def read_experiment(
    source: Ions | Mapping[str, Any] | str | os.PathLike[str], settings: Sequence[Setting] = ()
) -> Experiment:
    """Like `load_experiment`, but return the calibrations and warnings beside the model, and log nothing.

    `settings` are used if the description lists none.
    """
    if isinstance(source, Ions):
        return Experiment(source, {})
    if isinstance(source, Mapping):
        with within("experiment"):
            if source.get("kind") == "ions":
                return Experiment(Ions(**source), {})
            return _build(source, Path(), settings)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"an experiment is an Ions model, a TOML file or a mapping, not {source!r:.60}")
    text = read_text(source)
    with within(os.fspath(source)):
        return _build(_parse(text), Path(source).parent, settings)


def load_experiment(source: Ions | Mapping[str, Any] | str | os.PathLike[str]) -> Ions:
    """Build the `Ions` model that a TOML file describes.

    A readout that names reference files is fitted to them, and a poor fit is logged as a warning.

    Args:
        source: The file's path, a mapping with the same keys, or a model's `model_dump()`. An `Ions` model is
            returned as it is. Files that a TOML file names are found from its own folder.

    Returns:
        The model, with its settings, detectors and readout.

    Raises:
        InputError: If a file cannot be read, or a key or value is wrong. The message says which and where.

    Example:
        `load_experiment({"ions": 2, "schedule": "parity", "readout": {"bright_mean": 20, "dark_mean": 1}})`
    """
    experiment = read_experiment(source)
    for notice in experiment.warnings:
        logging.getLogger(__name__).warning("%s", notice)
    return experiment.model


def _parse(text: str) -> dict[str, Any]:
    """The tables in a TOML text. A syntax error gets a hint if its line shows a common mistake."""
    try:
        # Word processors and web pages put in spaces that TOML does not know.
        return tomllib.loads(re.sub("[\u00a0\u2009\u202f]", " ", text))
    except (RecursionError, ValueError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1]
        hints = {
            "[\u2018\u2019\u201c\u201d\u201e]": "; use straight quotes",
            r'"[^"]*\\': "; write a Windows path in single quotes, or with /",
            r"= *-?\d+,\d+ *(#|$)": "; the decimal mark is a point",
            r"= *-?(\d* *\*? *pi|[A-Za-z])|= *-?[\d.]+ *(deg|°)": '; put text such as "pi/2" in quotes',
        }
        hint = next((hint for pattern, hint in hints.items() if re.search(pattern, line[:500])), "")
        raise InputError(f"not valid TOML: {error!s:.200}{hint}") from None


def _build(description: Mapping[str, Any], folder: Path, fallback: Sequence[Setting]) -> Experiment:
    version = description.get("format", FORMAT)
    if version != FORMAT:
        raise InputError(f"format {version!r:.20} is unknown: this tomo-daq reads format {FORMAT}")
    table = ExperimentTable.parse(description, folder)
    layout = table.given("ions", "detectors", "bright_state")
    with within("schedule"):
        settings = list(_schedule(table.schedule, layout)) if table.schedule else []
    for index, entry in enumerate(table.settings):
        with within(f"settings[{index}]"):
            settings.append(_setting(entry))
    if "ions" not in layout:
        raise InputError("the key 'ions' is missing; it goes at the top, before any [table]")
    if not settings and not fallback:
        raise InputError("there are no settings: give a [schedule] or some [[settings]]")
    model = Ions(**layout, settings=settings or fallback, readout=_ANY_READOUT)
    doubts: list[Notice] = []
    readouts, calibrations = read_readouts(table.readout, model.detectors, folder, doubts.append)
    model = model.replace(readout=readouts, **table.given("crosstalk"))
    if model.crosstalk and calibrations:
        model = correct_for_crosstalk(model, table.readout, calibrations.keys())
    return Experiment(model, calibrations, doubts)


def _schedule(table: ScheduleTable, layout: dict[str, Any]) -> Sequence[Setting]:
    """A schedule's settings. The purification experiment also adds its ions and detectors to `layout`."""
    if table.kind == "pauli":
        return pauli_settings(layout["ions"]) if "ions" in layout else ()
    if table.kind == "parity":
        return parity_scan(table.phases, ions=table.ions, after=table.after)
    paper = purification_experiment(_ANY_READOUT, table.phases)
    for name, value in paper.model_dump(mode="json", include={"ions", "detectors"}).items():
        if layout.setdefault(name, value) != value:
            raise InputError(f"the purification experiment has {name} = {value}")
    return paper.settings


def _setting(table: SettingTable) -> Setting:
    pulses = []
    for index, pulse in enumerate(table.pulses):
        with within(f"pulses[{index}]"):
            pulses.append(Pulse(**dict(pulse)))
    return Setting(pulses=pulses, unitary=table.unitary, name=table.name)
