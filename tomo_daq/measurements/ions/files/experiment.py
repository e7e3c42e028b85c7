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
from tomo_daq.io.tables.array_files import load_npy
from tomo_daq.io.tables.base import one_for_each_code
from tomo_daq.io.text import read_text
from tomo_daq.measurements.ions.files.experiment_readout import read_readouts
from tomo_daq.measurements.ions.files.experiment_values import angle, checked_table, file_path, tables, within
from tomo_daq.measurements.ions.model import Ions
from tomo_daq.measurements.ions.readout.calibration import ReadoutCalibration
from tomo_daq.measurements.ions.readout.distributions import PoissonReadout
from tomo_daq.measurements.ions.schedules import parity_scan, pauli_settings, purification_experiment
from tomo_daq.measurements.ions.settings import Pulse, Setting

FORMAT = 1

_KEYS = ("format", "ions", "detectors", "bright_state", "readout", "schedule", "settings")
_SCHEDULES = {"parity": ("phases", "ions", "after"), "pauli": (), "purification": ("phases",)}
_ANY_READOUT = PoissonReadout(bright_mean=1, dark_mean=0)
"""Stands in while the detectors, on which the real readout depends, are checked."""


@dataclass(frozen=True)
class Experiment:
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
    """From a TOML file, a mapping with the same keys or a model's dump; a model is passed through.

    Files that it names are found from the description's own folder. `settings` serve where it has none.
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
    """The model that a TOML file describes. What is wrong with its readout is also logged."""
    experiment = read_experiment(source)
    for notice in experiment.warnings:
        logging.getLogger(__name__).warning("%s", notice)
    return experiment.model


def _parse(text: str) -> dict[str, Any]:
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
    fields = checked_table(description, _KEYS, required=("readout",))
    layout: dict[str, Any] = {
        name: fields[name] for name in ("ions", "detectors", "bright_state") if name in fields
    }
    settings: list[Setting] = []
    if "schedule" in fields:
        with within("schedule"):
            settings += _schedule(fields["schedule"], layout)
    for index, entry in enumerate(tables("settings", fields.get("settings", []))):
        with within(f"settings[{index}]"):
            settings.append(_setting(entry, folder))
    if "ions" not in layout:
        raise InputError("the key 'ions' is missing; it goes at the top, before any [table]")
    if not settings and not fallback:
        raise InputError("there are no settings: give a [schedule] or some [[settings]]")
    model = Ions(**layout, settings=settings or fallback, readout=_ANY_READOUT)
    doubts: list[Notice] = []
    readouts, calibrations = read_readouts(
        tables("readout", fields["readout"]), model.detectors, folder, doubts.append
    )
    return Experiment(model.replace(readout=readouts), calibrations, doubts)


def _schedule(entry: Any, layout: dict[str, Any]) -> Sequence[Setting]:
    """The purification experiment also adds its ions and detectors to `layout`."""
    entry = {"kind": entry} if isinstance(entry, str) else entry
    options = checked_table(entry, ("kind", *_SCHEDULES["parity"]), required=("kind",))
    kind = options.pop("kind")
    if not isinstance(kind, str) or kind not in _SCHEDULES:
        raise InputError(f"kind is {', '.join(map(repr, _SCHEDULES))}, not {kind!r:.40}")
    if extra := options.keys() - _SCHEDULES[kind]:
        raise InputError(f"{max(extra)!r} is not for a {kind} schedule")
    if isinstance(phases := options.get("phases", 8), list | tuple):
        options["phases"] = [angle("phases", phase) for phase in phases]
    elif type(phases) is not int:
        raise InputError(f"phases is a whole number or a list of angles, not {phases!r:.40}")
    if kind == "pauli":
        return pauli_settings(layout["ions"]) if "ions" in layout else ()
    if kind == "parity":
        return parity_scan(**options)
    paper = purification_experiment(_ANY_READOUT, **options)
    for name, value in paper.model_dump(mode="json", include={"ions", "detectors"}).items():
        if layout.setdefault(name, value) != value:
            raise InputError(f"the purification experiment has {name} = {value}")
    return paper.settings


def _setting(entry: Any, folder: Path) -> Setting:
    fields = checked_table(entry, tuple(Setting.model_fields))
    pulses = []
    for index, item in enumerate(tables("pulses", fields.get("pulses", []))):
        with within(f"pulses[{index}]"):
            pulse = checked_table(item, tuple(Pulse.model_fields), required=("angle",))
            pulse.update(angle=angle("angle", pulse["angle"]), phase=angle("phase", pulse.get("phase", 0)))
            pulses.append(Pulse(**pulse))
    if isinstance(fields.get("unitary"), str):
        fields["unitary"] = load_npy(file_path("unitary", fields["unitary"], folder))
    fields["pulses"] = pulses
    return Setting(**fields)
