"""The offset and the scale of the quadratures, from a record of the vacuum."""

import filecmp
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.io.shots import Paths, Shots, distinct_files
from tomo_daq.measurements.homodyne.calibration.noise import KURTOSIS_SIGMAS, MAX_EXCESS_KURTOSIS, MIN_SHOTS
from tomo_daq.measurements.homodyne.files.signal_column import SCAN_ROLES
from tomo_daq.measurements.homodyne.files.table_shots import TableShots

FEWEST_SHOTS = 100
"""They give the variance to 14%, which is 0.6 dB. A shorter record is of no use."""
MIN_RELATIVE_NOISE = 1e-9
"""Noise below this share of the values is only the rounding of a constant."""


class VacuumScale(NamedTuple):
    """In the files' unit."""

    offset: float
    variance: float
    shots: int

    def warnings(self) -> list[Notice]:
        """The warning `short_vacuum`, if there are fewer shots than a calibration would accept."""
        if self.shots >= MIN_SHOTS:
            return []
        error = math.sqrt(2 / self.shots)
        message = (
            f"The vacuum record has only {self.shots} shots, which give its variance to {error:.0%} "
            f"({10 * math.log10(1 + error):.2f} dB). That error can pass for squeezing or for noise: record "
            f"at least {MIN_SHOTS} shots, and better as many as of the signal."
        )
        return [Notice("short_vacuum", message)]


def vacuum_files(vacuum: Paths, signal: Sequence[Path]) -> list[Path]:
    """The files of the vacuum record, after checking that none is a signal file or a copy of one."""
    files = distinct_files(vacuum)
    by_size: dict[int, list[Path]] = {}
    for path in signal:
        by_size.setdefault(path.stat().st_size, []).append(path)
    for path in files:
        for other in by_size.get(path.stat().st_size, []):
            if filecmp.cmp(path, other, shallow=False):
                what = "also one of the signal files" if path.samefile(other) else f"a copy of {other}"
                raise InputError(
                    f"{path}: the `vacuum` is {what}. It must be a record of its own, taken with the signal "
                    "blocked: leave it out of the signal files, or give another"
                )
    return files


def vacuum_tables(signal: TableShots, path: Path) -> TableShots:
    """The reader for a vacuum file such as `path`: like the signal's, but with no need for phases."""
    tables = replace(signal, phases="random")
    table, columns = tables.open(path), signal.form.columns
    if columns:
        try:
            SCAN_ROLES.find(table, columns)
        except InputError:
            # It was recorded without the ramp or the phase. A detector that was named must still be there.
            entries = [entry.partition("=") for entry in columns.split(",")]
            named = [
                name for role, _, name in entries if SCAN_ROLES.of(role) == "quadrature" and name.strip()
            ]
            by_name = named and any(table.names) and not named[0].strip().isdigit()
            return replace(
                tables, form=replace(signal.form, columns=f"quadrature={named[0]}" if by_name else None)
            )
    elif signal.phases == "column" and list(table.names) == ["", ""]:  # Phase, then quadrature.
        return replace(tables, form=replace(signal.form, columns="-,quadrature"))
    return tables


def measure_vacuum(record: Shots) -> VacuumScale:
    """The mean and the variance of a vacuum record's unscaled quadratures.

    Raises:
        InputError: If the record is too short, flat, or not Gaussian.
    """
    return vacuum_scale(np.concatenate([batch["quadrature"] for batch in record]), str(record.paths[0]))


def vacuum_scale(values: Vector, path: str) -> VacuumScale:
    """Like `measure_vacuum`, for values in memory. Messages start with `path`."""
    if len(values) < FEWEST_SHOTS:
        raise InputError(f"{path}: a vacuum record needs at least {FEWEST_SHOTS} shots, not {len(values)}")
    if not (largest := np.abs(values).max()) < 1e50:
        raise InputError(f"{path}: the vacuum record holds {largest:g}, which is too large to be measured")
    mean, deviation = float(values.mean()), float(values.std(ddof=1))
    if deviation <= max(MIN_RELATIVE_NOISE * largest, 1e-50):
        raise InputError(f"{path}: the vacuum record is flat; is this the detector's column?")
    kurtosis = np.mean(np.square(np.square((values - mean) / deviation))) - 3
    if abs(kurtosis) > MAX_EXCESS_KURTOSIS + KURTOSIS_SIGMAS * math.sqrt(24 / len(values)):
        raise InputError(
            f"{path}: the vacuum record is not Gaussian (excess kurtosis {kurtosis:.2f}): is this the "
            "detector's column, was the signal blocked, and was the local oscillator steady?"
        )
    return VacuumScale(mean, deviation**2, len(values))
