"""The readout in an experiment's description: given as numbers, or fitted to reference files."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from tomo_daq.errors import InputError, Notice
from tomo_daq.measurements.ions.files.experiment_schema import ReferenceTable, check_keys, within
from tomo_daq.measurements.ions.files.references import read_references
from tomo_daq.measurements.ions.model import Ions
from tomo_daq.measurements.ions.readout.calibration import ReadoutCalibration, calibrate_readout
from tomo_daq.measurements.ions.readout.crosstalk import without_stray_light
from tomo_daq.measurements.ions.readout.distributions import (
    DecayReadout,
    HistogramReadout,
    PoissonReadout,
    Readout,
)

_KINDS: dict[str, type[Readout]] = {
    "poisson": PoissonReadout,
    "decay": DecayReadout,
    "histogram": HistogramReadout,
}
_ALL_KEYS = DecayReadout.model_fields | ReferenceTable.model_fields


def read_readouts(
    entries: Sequence[Any],
    detectors: Sequence[Sequence[int]],
    folder: Path,
    warn: Callable[[Notice], object] = lambda notice: None,
) -> tuple[list[Readout], dict[int, ReadoutCalibration]]:
    """Each detector's readout, from one table for all of them or a table each.

    `warn` is called with each doubt about a reference file.
    """
    if len(entries) not in (1, len(detectors)):
        raise InputError(f"readout: {len(entries)} tables are given for {len(detectors)} detectors")
    readouts, calibrations = [], {}
    for index, group in enumerate(detectors):
        with within("readout" if len(entries) == 1 else f"readout[{index}]"):
            fields = check_keys(entries[index % len(entries)], _ALL_KEYS)
            if fields.keys() & {"dark", "bright"}:
                table = _references(fields, folder)
                dark, *partly_bright, bright = read_references(table, index, len(detectors), warn)
                calibrations[index] = calibrate_readout(
                    dark=dark,
                    bright=bright,
                    partly_bright=partly_bright,
                    kind=table.kind,
                    ions=fields.get("reference_ions", len(group)),
                    histograms=table.histograms,
                )
                readouts.append(calibrations[index].readout)
            else:
                readouts.append(_from_numbers(fields))
    return readouts, calibrations


def correct_for_crosstalk(model: Ions, entries: Sequence[Any], calibrated: Iterable[int]) -> Ions:
    """The model, with other ions' light taken out of the readouts whose bright references include it.

    `calibrated` are the detectors whose readout was fitted to reference files.
    """
    lit = []
    for index in calibrated:
        fields, ions = entries[index % len(entries)], len(model.detectors[index])
        if not any(model.crosstalk[index]):
            continue
        if fields.get("other_ions") is None:
            raise InputError(
                'readout: with crosstalk, add other_ions = "bright" if all ions were bright together in the '
                'bright reference, or other_ions = "dark" if only this detector\'s were'
            )
        if fields["other_ions"] == "bright":
            if fields.get("reference_ions", ions) != ions or fields.get("partly_bright"):
                raise InputError(
                    'readout: other_ions = "bright" needs references of all the ions, so it cannot go with '
                    "reference_ions or partly_bright"
                )
            lit.append(index)
    return model.replace(readout=without_stray_light(model.readout, model.crosstalk, model.detectors, lit))


def _from_numbers(fields: Mapping[str, Any]) -> Readout:
    jumps = fields.keys() & {"bright_to_dark", "dark_to_bright"}
    kind = fields.get("kind", "decay" if jumps else "poisson")
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError(f"kind is {', '.join(map(repr, _KINDS))}, not {kind!r:.40}")
    if extra := fields.keys() - _KINDS[kind].model_fields.keys():
        raise InputError(f"a {kind} readout that is given as numbers has no {min(extra)!r}")
    return _KINDS[kind](**fields)


def _references(fields: Mapping[str, Any], folder: Path) -> ReferenceTable:
    if extra := fields.keys() - ReferenceTable.model_fields.keys():
        raise InputError(f"{min(extra)!r} is fitted to the reference files: give one or the other")
    return ReferenceTable.parse(fields, folder)
