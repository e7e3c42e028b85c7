"""The readout in an experiment's description: given as numbers, or fitted to reference files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.calibration.readout import ReadoutCalibration, calibrate_readout
from tomo_daq.errors import InputError
from tomo_daq.io.experiment_values import checked_table, file_path, within
from tomo_daq.io.table import listing
from tomo_daq.io.tables import read_numbers
from tomo_daq.models.columns import count_column
from tomo_daq.models.readout import DecayReadout, HistogramReadout, PoissonReadout, Readout

_KINDS: dict[str, type[Readout]] = {
    "poisson": PoissonReadout,
    "decay": DecayReadout,
    "histogram": HistogramReadout,
}
_REFERENCE_KEYS = ("kind", "dark", "bright", "partly_bright", "reference_ions", "column", "histograms")
_ALL_KEYS = tuple(dict.fromkeys([*DecayReadout.model_fields, *_REFERENCE_KEYS]))


def read_readouts(
    entries: Sequence[Any], detectors: Sequence[Sequence[int]], folder: Path
) -> tuple[list[Readout], dict[int, ReadoutCalibration]]:
    """Each detector's readout, from one table for all of them or a table each."""
    if len(entries) not in (1, len(detectors)):
        raise InputError(f"readout: {len(entries)} tables are given for {len(detectors)} detectors")
    readouts, calibrations = [], {}
    for index, group in enumerate(detectors):
        with within("readout" if len(entries) == 1 else f"readout[{index}]"):
            fields = checked_table(entries[index % len(entries)], _ALL_KEYS)
            if fields.keys() & {"dark", "bright"}:
                calibrations[index] = _calibrate(fields, index, len(detectors), len(group), folder)
                readouts.append(calibrations[index].readout)
            else:
                readouts.append(_given(fields))
    return readouts, calibrations


def _given(fields: Mapping[str, Any]) -> Readout:
    jumps = fields.keys() & {"bright_to_dark", "dark_to_bright"}
    kind = fields.get("kind", "decay" if jumps else "poisson")
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError(f"kind is {', '.join(map(repr, _KINDS))}, not {kind!r:.40}")
    if extra := fields.keys() - _KINDS[kind].model_fields.keys():
        raise InputError(f"a {kind} readout that is given as numbers has no {min(extra)!r}")
    return _KINDS[kind](**fields)


def _calibrate(
    fields: Mapping[str, Any], detector: int, detectors: int, ions: int, folder: Path
) -> ReadoutCalibration:
    if extra := fields.keys() - _REFERENCE_KEYS:
        raise InputError(f"{min(extra)!r} is fitted to the reference files: give one or the other")
    checked_table(fields, _REFERENCE_KEYS, required=("dark", "bright"))
    partly, histograms = fields.get("partly_bright", []), fields.get("histograms", False)
    if not isinstance(partly, list | tuple) or not isinstance(histograms, bool):
        raise InputError("partly_bright is a list of files, and histograms is true or false")

    def run(key: str, name: Any) -> NDArray[np.int64]:
        path = file_path(key, name, folder)
        names, values = read_numbers(path)
        with within(str(path)):
            return _counts(names, values, fields.get("column"), histograms, detector, detectors)

    return calibrate_readout(
        dark=run("dark", fields["dark"]),
        bright=run("bright", fields["bright"]),
        partly_bright=[run("partly_bright", name) for name in partly],
        kind=fields.get("kind", "decay"),
        ions=fields.get("reference_ions", ions),
        histograms=histograms,
    )


def _counts(
    names: Sequence[str],
    values: NDArray[np.float64],
    column: Any,
    histograms: bool,
    detector: int,
    detectors: int,
) -> NDArray[np.int64]:
    """One detector's column of a reference file."""
    rows, width = values.shape
    rising = width > 1 and bool(np.all(np.diff(values[:, 0]) > 0))
    # The columns of a histogram are the photon number, which may be left out, and the shots.
    first = int(histograms and rising)
    if histograms and width > 1 and not rising:
        raise InputError("the first column of a histogram must be the number of photons, in rising order")
    if column is not None:
        numbers = {name.casefold(): number for number, name in enumerate(names, 1) if name}
        index = numbers.get(column.casefold()) if isinstance(column, str) else column
        if type(index) is not int or not first < index <= width:
            has = listing(names) if any(names) else f"columns {first + 1} to {width}"
            raise InputError(f"there is no column {column!r:.40} of counts; the file has {has}")
        index -= 1
    elif rising and not histograms and rows > 2:
        raise InputError(
            "the first column only rises. If it numbers the shots, say which `column` has the counts; "
            "if it is the number of photons, write `histograms = true`"
        )
    elif width - first in (1, detectors):
        index = first + detector % (width - first)
    else:
        raise InputError(f"{width} columns for {detectors} detector(s): say which `column` has the counts")
    counts = count_column("counts", values[:, index])
    if not first:
        return counts
    photons = count_column("photons", values[:, 0])
    if photons[-1] > 2**24:
        raise InputError(f"{photons[-1]:,} is too large for a number of photons")
    return np.bincount(photons, counts).astype(np.int64)
