"""The statistical errors of the readouts, in the form in which intervals take them."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from tomo_daq.estimation.likelihood import Likelihood, Vector
from tomo_daq.measurements.ions.readout.distributions import HistogramReadout, Readout
from tomo_daq.measurements.ions.readout.parameters import (
    Parameters,
    parameters_of,
    reference_runs,
    root_of_inverse,
)
from tomo_daq.models.calibration_error import CalibrationUncertainty

KEPT_VARIANCE = 0.99
"""The least errors are left out, as long as the rest give this share of the variance of every population."""
RARE = 0.02
"""A state may all but lack some number of bright ions. Errors are also judged with that number this rare."""
MANY_SHOTS, WORTHWHILE = 50, 0.5
"""A joint fit is suggested if so many times the reference shots would cut the variance to this share."""
REFINE = "The ions' own counts would fix this readout better than its references do: use `refine_readout`."


def sharing_detectors(readouts: Sequence[Readout]) -> list[list[int]]:
    """The detectors, grouped by their calibration. Those with no references form one group."""
    groups: dict[object, list[int]] = {}
    for detector, readout in enumerate(readouts):
        runs = reference_runs(readout)
        groups.setdefault(runs and (type(readout), runs, readout.refined_errors), []).append(detector)
    return list(groups.values())


def readout_name(detectors: Sequence[int], total: int) -> str:
    """What the error budget calls the readout of these `detectors`, out of `total`."""
    if len(detectors) == total:
        return "readout"
    return f"readout of detector{'s' * (len(detectors) > 1)} {', '.join(map(str, detectors))}"


@lru_cache(maxsize=8)
def readout_errors(
    readouts: tuple[Readout, ...], sizes: tuple[int, ...]
) -> tuple[CalibrationUncertainty, ...]:
    """One error for each calibration among the `readouts` of detectors that see `sizes` ions."""
    errors = []
    for detectors in sharing_detectors(readouts):
        name, first = readout_name(detectors, len(readouts)), readouts[detectors[0]]
        if not reference_runs(first):
            errors.append(CalibrationUncertainty(name, None))
            continue
        fits = {readout: parameters_of(readout) for readout in {readouts[each] for each in detectors}}
        seen = [(fits[readouts[each]], sizes[each]) for each in detectors]
        rows = leading_errors(fits[first].errors(), seen)
        changes = {
            detector: (np.exp(fit.readout.log_table(ions)), np.tensordot(rows, fit.slopes(ions), 1))
            for detector, (fit, ions) in zip(detectors, seen, strict=True)
        }
        # Refining a histogram gains little, and biases it.
        suitable = not first.refined_errors and not isinstance(first, HistogramReadout)
        advice = REFINE if suitable and _own_counts_help(*seen[0]) else ""
        shots = round(fits[first].shots.sum())
        errors.append(CalibrationUncertainty(name, partial(_shifted, changes), len(rows), shots, advice))
    return tuple(errors)


def leading_errors(errors: Vector, seen: Sequence[tuple[Parameters, int]]) -> Vector:
    """`errors` recombined so that those that change the populations most come first, without the least.

    `seen` has the parameters of each detector that shares them, and its number of ions.
    """
    effects = errors @ np.hstack([_effects(fit, ions) for fit, ions in dict.fromkeys(seen)])
    combinations = np.linalg.svd(effects, full_matrices=False)[0].T
    variances = np.cumsum((combinations @ effects) ** 2, axis=0)
    # Misreading one ion as two or more is too rare to matter, and is not held to the share.
    enough = variances[-1] - variances <= (1 - KEPT_VARIANCE) * np.maximum(
        variances[-1], variances[-1].mean()
    )
    return np.asarray(combinations[: int(enough.all(axis=1).argmax()) + 1] @ errors)


def _effects(fit: Parameters, ions: int) -> Vector:
    """For each parameter, how much of each number of bright ions a fit then takes for each other number."""
    table, effects = np.exp(fit.readout.log_table(ions)), []
    for weights in (np.ones(ions + 1), *(1 - (1 - RARE) * np.eye(ions + 1))):
        ratios = table / np.maximum(table @ weights, 1e-100)[:, None]
        estimators = np.linalg.pinv(ratios.T @ table) @ ratios.T
        effects.append(estimators @ fit.slopes(ions) * weights)
    return np.stack(effects, axis=1).reshape(len(effects[0]), -1)


def _own_counts_help(fit: Parameters, ions: int) -> bool:
    """Whether a long run in which all numbers of bright ions are equally common would narrow the errors."""
    table = np.exp(fit.readout.log_table(ions))
    noise = np.sqrt(np.maximum(table.mean(axis=1), 1e-20))[:, None]
    slopes, populations = fit.slopes(ions).mean(axis=2).T / noise, table / noise
    unexplained = slopes - populations @ np.linalg.lstsq(populations, slopes)[0]
    own = MANY_SHOTS * fit.shots.sum() * unexplained.T @ unexplained
    effects, information = _effects(fit, ions), fit.information()
    before, after = (
        np.sum((root_of_inverse(each) @ effects) ** 2) for each in (information, information + own)
    )
    return bool(after < WORTHWHILE * before) and fit.tells_peaks_apart(ions)


def _shifted(changes: Mapping[int, tuple[Vector, Vector]], statistics: Any, shift: Vector) -> Likelihood:
    """The likelihood with each detector's table of probabilities moved by `shift` times its errors."""
    corrections = {}
    for detector, (table, errors) in changes.items():
        relative = np.tensordot(shift, errors, 1) / np.maximum(table, 1e-100)
        # A rise is linear. A fall begins at the same rate, but never reaches zero.
        logs = np.sign(relative) * np.log1p(np.abs(relative))
        corrections[detector] = logs - np.log((table * np.exp(logs)).sum(axis=0))
    likelihood: Likelihood = statistics.likelihood(corrections)
    return likelihood
