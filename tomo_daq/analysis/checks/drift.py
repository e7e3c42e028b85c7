"""`drift`: the later shots of a run disagree with the earlier ones.

The run's record is split at some eighty places, and the two sides are compared at equal phase or setting, so
the order in which these are visited does not matter. No fitted state enters. Each comparison gives its
evidence as minus the logarithm of a bound on its p-value.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlog1py, xlogy

from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.measurements.homodyne.checks.harmonics import fitted, harmonic_bases, inverse_gram
from tomo_daq.measurements.homodyne.histogram import Grid
from tomo_daq.measurements.homodyne.model import Homodyne
from tomo_daq.measurements.ions import Ions
from tomo_daq.measurements.ions.frequencies import cell_edges
from tomo_daq.measurements.qubits.model import Pauli
from tomo_daq.models.base import Model

Indices: TypeAlias = NDArray[np.intp]
Comparison: TypeAlias = Callable[[Indices], Vector]
"""From the starts of consecutive blocks of shots, the evidence of a change at each start but the first."""

EVIDENCE = 15.0
"""That is p < 3e-7. It allows for every split and every update of a run: since the record thins out as the
run grows, the number of distinct comparisons grows only with the logarithm of its length."""
MIN_SHOTS = 32
"""Of the record, on either side of a split."""
MAX_CELLS = 1024
"""Settings times outcomes, in the comparison that takes each setting on its own."""
SECTORS = 16


def check_drift(model: Model, sample: Batch) -> Notice | None:
    if not sample:
        return None
    if isinstance(model, Homodyne):
        tame = np.abs(sample["quadrature"]) < Grid.for_cutoff(model.cutoff).reach
        sample = sample if tame.all() else {name: column[tame] for name, column in sample.items()}
    size = len(sample["shot"])
    if size < 2 * MIN_SHOTS:
        return None
    starts = _candidates(size)
    scans = [(comparison(starts), comparison) for comparison in _comparisons(model, sample)]
    evidence, comparison = max(scans, key=lambda scan: scan[0].max())
    if not evidence.max() > EVIDENCE:
        return None
    best = int(evidence.argmax())
    low, high = np.append(starts, size - 1)[[best, best + 2]]
    finer = np.unique(np.append(0, np.linspace(low, high, 64).astype(np.intp)))
    onset = int(sample["shot"][finer[1 + comparison(finer).argmax()]])
    causes = (
        "Check that the phases are the true ones (not times or voltages), and then the phase lock, the "
        "optical power and the detector's offset"
        if isinstance(model, Homodyne)
        else "Check for a lost or dark ion, and the pulses' frequency and phase"
    )
    return Notice(
        "drift",
        f"From about shot {onset} on, the shots no longer agree with the earlier ones, so the estimate is an "
        f"average over different states. {causes}. Then start a new run.",
    )


def _candidates(size: int) -> Indices:
    """Evenly spread, and closer towards both ends so that a fresh change is not diluted."""
    near = MIN_SHOTS * 1.5 ** np.arange(12)
    splits = np.concatenate([np.linspace(0, size, 49), near, size - near]).astype(np.intp)
    return np.append(0, np.unique(splits[(splits >= MIN_SHOTS) & (splits <= size - MIN_SHOTS)]))


def _comparisons(model: Model, sample: Batch) -> list[Comparison]:
    if isinstance(model, Homodyne):
        first, second = harmonic_bases(sample["phase"])
        sector = (
            np.arctan2(second[2], second[1], dtype=np.float32) * (SECTORS / 6.2832) + SECTORS / 2
        ).astype(np.intp)
        deviation = sample["quadrature"] - fitted(first, sample["quadrature"])
        square = deviation * deviation
        return [
            partial(_compare_harmonics, first, deviation, sector),
            partial(_compare_harmonics, second, square - fitted(second, square), sector),
        ]
    if isinstance(model, Ions):
        levels, bright = [], []
        detectors = zip(model.readout, model.detectors, cell_edges(model), sample["photons"].T, strict=True)
        for readout, group, edges, photons in detectors:
            levels.append(edges.searchsorted(photons, "right") - 1)
            bright.append(readout.log_probabilities(edges, len(group)).argmax(axis=1)[levels[-1]])
    else:
        assert isinstance(model, Pauli)
        levels = bright = [sample["outcome"] >> qubit & 1 for qubit in range(model.qubits)]
    setting = _renumbered(sample["setting"])
    comparisons: list[Comparison] = [partial(_compare_levels, setting, levels)]
    pattern = np.ravel_multi_index(bright, [int(each.max()) + 1 for each in bright])
    for outcome in (_renumbered(pattern), np.sum(bright, axis=0) % 2):
        if (setting.max() + 1) * (outcome.max() + 1) <= MAX_CELLS:
            return [*comparisons, partial(_compare_tables, setting, outcome)]
    return comparisons


def _renumbered(labels: Indices) -> Indices:
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def _table(rows: Indices, columns: Indices, width: int | None = None) -> Vector:
    height, width = int(rows.max()) + 1, width or int(columns.max()) + 1
    return np.bincount(rows * width + columns, minlength=height * width).reshape(height, width).astype(float)


def _block_numbers(starts: Indices, size: int) -> Indices:
    return np.repeat(np.arange(len(starts)), np.diff(starts, append=size))


def _sides(blocks: Vector) -> tuple[Vector, Vector]:
    """From sums over blocks, those before each split and those from it on."""
    return blocks.cumsum(axis=0)[:-1], blocks[::-1].cumsum(axis=0)[-2::-1]


def _chi_square_evidence(statistic: Vector, freedom: Vector | float) -> Vector:
    """Chernoff's bound."""
    ratio = np.maximum(statistic / np.maximum(freedom, 1), 1)
    return np.asarray(freedom * (ratio - 1 - np.log(ratio)) / 2)


def _compare_harmonics(basis: Vector, residual: Vector, sector: Indices, starts: Indices) -> Vector:
    """A score test that one regression holds on both sides of a split.

    A shot's variance is taken partly from its own residual and partly from the others at its phase. Either
    alone gives one heavy tail, since squared quadratures are skewed.
    """
    square = residual * residual
    usual = (np.bincount(sector, square) + 8 * square.mean()) / (np.bincount(sector) + 8)
    weighted = np.vstack([basis, basis * (square + 2 * usual[sector]) / 3, residual])
    bounds = zip(starts, [*starts[1:], len(residual)], strict=True)
    before, after = _sides(np.array([weighted[:, a:b] @ basis[:, a:b].T for a, b in bounds]))
    inverse = inverse_gram(before[0, :3] + after[0, :3])
    early, late = before[:, :3] @ inverse, after[:, :3] @ inverse
    variance = early @ after[:, 3:6] @ early.mT + late @ before[:, 3:6] @ late.mT
    # Where the two sides share no information, both the score and its variance are only rounding.
    variance += (1e-10 * np.trace(before[0, 3:6] + after[0, 3:6]) + 1e-20) * np.eye(3)
    score = after[:, 6, :, None]
    return _chi_square_evidence((score * np.linalg.solve(variance, score)).sum(axis=(1, 2)), 3)


def _compare_levels(setting: Indices, levels: Sequence[Indices], starts: Indices) -> Vector:
    """Whether a detector passes some threshold more often, or less often, over all settings together.

    Given each setting's totals, the number of passes after a split is a sum of hypergeometric counts, to
    which Bennett's inequality applies however rare they are.
    """
    block = _block_numbers(starts, len(setting))

    def passes(rows: Indices) -> Vector:
        return np.hstack([_table(rows, level).cumsum(axis=1) for level in levels])

    before, after = _sides(_table(block, setting))
    shots = before[0] + after[0]
    share = passes(setting) / shots[:, None]
    excess = np.abs(_sides(passes(block))[1] - after @ share)
    variance = (before * after / np.maximum(shots - 1, 1)) @ (share * (1 - share)) + 1e-6
    evidence = xlog1py(variance + excess, excess / variance) - excess
    return np.asarray(evidence.max(axis=1) - np.log(share.shape[1]))


def _compare_tables(setting: Indices, outcome: Indices, starts: Indices) -> Vector:
    """A G-test for each setting, summed, which sees changes whose sign depends on the setting.

    Counts are moved half a shot towards what is expected, which keeps sparse cells from adding evidence.
    """
    settings, outcomes = int(setting.max()) + 1, int(outcome.max()) + 1
    cells = _table(_block_numbers(starts, len(setting)), setting * outcomes + outcome, settings * outcomes)
    sides = np.array(_sides(cells)).reshape(2, -1, settings, outcomes)
    total, shots = sides[:, 0].sum(axis=0), sides.sum(axis=3, keepdims=True)
    expected = shots * (total / total.sum(axis=1, keepdims=True))
    observed = sides - np.clip(sides - expected, -0.5, 0.5)
    deviance = 2 * (xlogy(observed, observed / np.maximum(expected, 1e-300)) - observed + expected)
    freedom = (shots[..., 0] > 0).all(axis=0) @ (np.count_nonzero(total, axis=1) - 1)
    return _chi_square_evidence(deviance.sum(axis=(0, 2, 3)), freedom)
