"""`drift`: the later shots of a run disagree with the earlier ones.

A sample of the run's shots is split at some eighty places. The two sides are compared at equal phase or
setting, so the order in which these are visited does not matter. No fitted state enters. Each comparison
gives its evidence as minus the logarithm of a bound on its p-value.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlog1py, xlogy

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch, Vector

Indices: TypeAlias = NDArray[np.intp]
Comparison: TypeAlias = Callable[[Indices], Vector]
"""From the starts of consecutive blocks of shots, the evidence of a change at each start but the first."""

EVIDENCE = 15.0
"""Drift is reported above this evidence, which is p < 3e-7. It is so strict because every split is tried at
every update. The sample thins out, so the distinct comparisons grow only with the log of a run's length."""
MIN_SHOTS = 32
"""The fewest shots of the sample on either side of a split."""
MAX_CELLS = 1024
"""The most settings times outcomes for which each setting is compared on its own. More are too sparse."""
EVEN_SPLITS = 49
"""The evenly spaced places at which the sample is split."""
END_SPLITS, END_SPLIT_RATIO = 12, 1.5
"""Further splits near each end of the sample, each this factor farther from the end than the last."""
ONSET_SPLITS = 64
"""Once drift is found, this many splits around the best one locate its start."""
MIN_VARIANCE = 1e-6
"""Avoids a division by zero for a threshold that every shot, or none, passes."""


def check_drift(sample: Batch, compare: Callable[[Batch], list[Comparison]], advice: str) -> Notice | None:
    """Look for the split of `sample` at which one of the comparisons that `compare` makes of it fails."""
    if not sample:
        return None
    size = len(sample["shot"])
    if size < 2 * MIN_SHOTS:
        return None
    starts = _candidates(size)
    scans = [(comparison(starts), comparison) for comparison in compare(sample)]
    evidence, comparison = max(scans, key=lambda scan: scan[0].max())
    if not evidence.max() > EVIDENCE:
        return None
    best = int(evidence.argmax())
    low, high = np.append(starts, size - 1)[[best, best + 2]]
    finer = np.unique(np.append(0, np.linspace(low, high, ONSET_SPLITS).astype(np.intp)))
    onset = int(sample["shot"][finer[1 + comparison(finer).argmax()]])
    return Notice(
        "drift",
        f"From about shot {onset} on, the shots no longer agree with the earlier ones, so the estimate is an "
        f"average over different states. {advice}. Then start a new run.",
    )


def _candidates(size: int) -> Indices:
    """The shots at which to split: evenly spread, and denser near the ends, to catch a recent change."""
    near = MIN_SHOTS * END_SPLIT_RATIO ** np.arange(END_SPLITS)
    splits = np.concatenate([np.linspace(0, size, EVEN_SPLITS), near, size - near]).astype(np.intp)
    return np.append(0, np.unique(splits[(splits >= MIN_SHOTS) & (splits <= size - MIN_SHOTS)]))


def table_comparisons(sample: Batch) -> list[Comparison]:
    """For any model whose shots have the columns `setting` and `outcome`, as those of a table do."""
    if not {"setting", "outcome"} <= sample.keys():
        raise InputError("it needs a setting and an outcome for each shot, or a check of the model's own")
    return count_comparisons(sample["setting"], [sample["outcome"]], [sample["outcome"]])


def count_comparisons(
    setting: Indices, levels: Sequence[Indices], coarse: Sequence[Indices]
) -> list[Comparison]:
    """Comparisons for shots with whole-numbered results.

    Args:
        setting: The setting of each shot.
        levels: For each detector, its result in each shot.
        coarse: The same in so few classes that all detectors can be tabulated together.
    """
    setting = _renumbered(setting)
    comparisons: list[Comparison] = [partial(_compare_levels, setting, levels)]
    pattern = np.ravel_multi_index(tuple(coarse), [int(each.max()) + 1 for each in coarse])
    # Where the joint results would make too large a table, their parity still shows a change of phase.
    for outcome in (_renumbered(pattern), np.sum(coarse, axis=0) % 2):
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


def sides_of_splits(blocks: Vector) -> tuple[Vector, Vector]:
    """From sums over blocks, those before each split and those from it on."""
    return blocks.cumsum(axis=0)[:-1], blocks[::-1].cumsum(axis=0)[-2::-1]


def chi_square_evidence(statistic: Vector, freedom: Vector | float) -> Vector:
    """Minus the logarithm of Chernoff's bound on the p-value of a chi-square statistic."""
    ratio = np.maximum(statistic / np.maximum(freedom, 1), 1)
    return np.asarray(freedom * (ratio - 1 - np.log(ratio)) / 2)


def _compare_levels(setting: Indices, levels: Sequence[Indices], starts: Indices) -> Vector:
    """Whether a detector passes some threshold more often, or less often, over all settings together.

    Given each setting's totals, the number of passes after a split is a sum of hypergeometric counts, to
    which Bennett's inequality applies however rare they are.
    """
    block = _block_numbers(starts, len(setting))

    def passes(rows: Indices) -> Vector:
        return np.hstack([_table(rows, level).cumsum(axis=1) for level in levels])

    before, after = sides_of_splits(_table(block, setting))
    shots = before[0] + after[0]
    share = passes(setting) / shots[:, None]
    excess = np.abs(sides_of_splits(passes(block))[1] - after @ share)
    variance = (before * after / np.maximum(shots - 1, 1)) @ (share * (1 - share)) + MIN_VARIANCE
    evidence = xlog1py(variance + excess, excess / variance) - excess
    return np.asarray(evidence.max(axis=1) - np.log(share.shape[1]))


def _compare_tables(setting: Indices, outcome: Indices, starts: Indices) -> Vector:
    """A G-test for each setting, summed, which sees changes whose sign depends on the setting.

    Counts are moved half a shot towards what is expected, which keeps sparse cells from adding evidence.
    """
    settings, outcomes = int(setting.max()) + 1, int(outcome.max()) + 1
    cells = _table(_block_numbers(starts, len(setting)), setting * outcomes + outcome, settings * outcomes)
    sides = np.array(sides_of_splits(cells)).reshape(2, -1, settings, outcomes)
    total, shots = sides[:, 0].sum(axis=0), sides.sum(axis=3, keepdims=True)
    expected = shots * (total / total.sum(axis=1, keepdims=True))
    observed = sides - np.clip(sides - expected, -0.5, 0.5)
    deviance = 2 * (xlogy(observed, observed / np.maximum(expected, 1e-300)) - observed + expected)
    freedom = (shots[..., 0] > 0).all(axis=0) @ (np.count_nonzero(total, axis=1) - 1)
    return chi_square_evidence(deviance.sum(axis=(0, 2, 3)), freedom)
