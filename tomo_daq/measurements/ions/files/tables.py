"""Tables of photon counts from ions, as batches for an `Ions` model."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.io.shots import Paths, Shots, distinct_files
from tomo_daq.io.tables.base import TableFormat, listing
from tomo_daq.io.tables.column_names import (
    PhaseUnit,
)
from tomo_daq.measurements.ions.description import MAX_SETTINGS
from tomo_daq.measurements.ions.files.shot_arrays import read_shot_array
from tomo_daq.measurements.ions.files.shot_rows import Note, ShotRows
from tomo_daq.measurements.ions.model import Ions
from tomo_daq.measurements.ions.schedules import settings_from_pulses
from tomo_daq.measurements.ions.settings import Setting

SAME_ANGLE = 1e-3
"""Radians: a file's angles may have been rounded to three decimals."""

_MAX_DISTINCT_PULSES = 10 * MAX_SETTINGS
"""Where the search for settings gives up. It is above their limit, since rounding merges some pulses."""


def _matching_setting(settings: tuple[Setting, ...], pulse: complex) -> int | None:
    """The one setting that is just this pulse, given as angle + i phase."""

    def matches(setting: Setting) -> bool:
        pulses = [own for own in setting.pulses if own.angle]
        if setting.unitary or len(pulses) > 1:
            return False
        if not pulses:
            return pulse.real == 0
        turn = abs(np.exp(1j * pulses[0].phase) - np.exp(1j * pulse.imag))
        return bool(max(abs(pulses[0].angle - pulse.real), turn) < SAME_ANGLE)

    found = [index for index, setting in enumerate(settings) if matches(setting)]
    return found[0] if len(found) == 1 else None


def _shots(
    files: list[Path], reader: ShotRows, model: Ions, index_of: Callable[[complex], int | None]
) -> Shots:
    def read(path: Path, note: Note) -> Iterator[tuple[Batch, float]]:
        if reader.model and (whole := read_shot_array(path, reader.form, model, note)):
            yield whole, 1.0
            return
        for batch, piece in reader.pieces(path, note):
            if "pulse" in batch:
                pulses, first, inverse = np.unique(batch.pop("pulse"), return_index=True, return_inverse=True)
                indices = []
                for pulse, row in zip(pulses.tolist(), first.tolist(), strict=True):
                    if (index := index_of(pulse)) is None:
                        raise InputError(
                            f"{piece.locate(row)}: the experiment has no single setting that is a pulse "
                            f"of angle {pulse.real:.6g} and phase {pulse.imag:.6g} rad; "
                            "list it, or use a setting column"
                        )
                    indices.append(index)
                batch["setting"] = np.array(indices)[inverse]
            rule = f"unknown setting; the experiment's are numbered 0 to {len(model.settings) - 1}"
            piece.require("the setting", batch["setting"], batch["setting"] < len(model.settings), rule)
            yield batch, piece.fraction

    return Shots(files, read, reader.warnings)


def read_ions(
    paths: Paths,
    model: Ions,
    *,
    phase_unit: PhaseUnit | None = None,
    form: TableFormat | None = None,
) -> Shots:
    """Read tables of photon counts from an experiment whose settings are known.

    A row is one shot. It has a count for each detector, and either a `setting` (its index or name) or the
    `angle` and `phase` of a setting's only pulse. A column `repeats` may say how often the row occurred.
    Or a row holds all shots of a setting, in numbered columns or in an array of shape (settings, shots).

    Args:
        paths: One file or several, whose shots add up.
        model: The experiment, as from `load_experiment`.
        phase_unit: "rad", "deg", "pi" or "turns", for angles and phases. By default the header's, else "rad".
        form: What the files do not say of themselves, such as what the columns hold or the decimal mark.

    Returns:
        The batches for `model`. The files are read as you iterate, which also gathers its `warnings`.

    Raises:
        InputError: While iterating, if a column is missing or ambiguous, a count is not a whole number from
            zero up, or a setting is not in the model. The message names the file and the line.

    Example:
        `for batch in read_ions("shots.csv", model): online.add(**batch)`, with an `OnlineEstimator`.
    """
    reader = ShotRows(form or TableFormat(), phase_unit, (len(model.detectors),), model)
    return _shots(
        distinct_files(paths), reader, model, lambda pulse: _matching_setting(model.settings, pulse)
    )


def read_ion_pulses(
    paths: Paths,
    *,
    phase_unit: PhaseUnit | None = None,
    form: TableFormat | None = None,
    progress: Callable[[float], object] = lambda fraction: None,
    **fields: Any,
) -> tuple[Ions, Shots]:
    """Read tables in which each shot has one pulse on all ions, and build the model from those pulses.

    A row has the pulse's `angle` and `phase`, and the photons. The files are read once here, to find the
    settings, and again as you iterate over the batches.

    Args:
        paths: One file or several, whose shots add up.
        phase_unit: "rad", "deg", "pi" or "turns", for angles and phases. By default the header's, else "rad".
        form: What the files do not say of themselves, such as what the columns hold or the decimal mark.
        progress: Called with the fraction of the first reading that is done, from 0 to 1.
        **fields: The arguments of `Ions`, without `settings`. Unless `detectors` is given, one column of
            photons is one detector for all ions, and several columns are a detector for each ion.

    Returns:
        The model, and its batches as from `read_ions`.

    Raises:
        InputError: If a column or value is wrong, the files differ in their number of detectors, or there are
            more than 10,000 different pulses.

    Example:
        `model, shots = read_ion_pulses("scan.csv", ions=2, readout=readout, phase_unit="deg")`
    """
    files, given = distinct_files(paths), Ions(settings=[Setting()], **fields)
    allowed = (len(given.detectors),) if "detectors" in fields else (1, given.ions)
    reader = ShotRows(form or TableFormat(), phase_unit, allowed, None)
    pulses, widths = np.empty(0, dtype=complex), set()
    survey = Shots(files, lambda path, note: ((b, piece.fraction) for b, piece in reader.pieces(path, note)))
    for batch in survey:
        pulses = np.union1d(pulses, batch["pulse"])
        widths.add(batch["photons"].shape[1])
        if len(pulses) > _MAX_DISTINCT_PULSES:
            break
        progress(survey.fraction)
    try:
        if len(widths) > 1:
            raise InputError("some files have one count a shot, and others a count for each ion")
        settings, indices = settings_from_pulses(pulses.real, pulses.imag)
        model = Ions(settings=settings, **{"detectors": "all" if widths == {1} else "each", **fields})
    except InputError as error:
        raise InputError(f"{listing([str(path.name) for path in files])}: {error}") from None
    return model, _shots(files, reader, model, dict(zip(pulses.tolist(), indices.tolist(), strict=True)).get)
