"""The arrays from which photon counts are drawn beside what a state predicts for them."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Batch, Matrix, Vector
from tomo_daq.measurements.ions.description import IonDescription
from tomo_daq.measurements.ions.frequencies import (
    cell_edges,
    cell_indices,
    detector_frequencies,
    pattern_probabilities,
)
from tomo_daq.measurements.ions.readout.distributions import Readout

MAX_BINS = 160


def count_histograms(model: IonDescription, table: Batch, rho: Matrix) -> dict[str, NDArray[Any]]:
    """Each detector's counts, over all settings together.

    `photons` (bins,) is the lowest count of each bin; the last bin also holds everything above it.
    `histogram` and `histogram_model` (detectors, bins) are the shots seen and expected.
    """
    top = 0
    for detector in range(len(model.detectors)):
        brightest = np.cumsum(np.exp(model.count_logs(detector)[:, -1]))
        top = max(top, int(np.searchsorted(brightest, 0.9995 * brightest[-1])))
    # Room for counts that are higher than the model expects, but not for a few wild ones.
    highest = table["photons"].max(axis=1, initial=0)
    share = np.cumsum(np.bincount(np.minimum(highest, 4 * top), table["repeats"], 1))
    top = max(top, int(np.searchsorted(share, 0.99 * share[-1]))) + 3
    edges = np.arange(0, top, -(-top // MAX_BINS))
    pairs = [detector_frequencies(model, table, rho, each, edges) for each in range(len(model.detectors))]
    return {
        "photons": edges,
        "histogram": np.array([observed.sum(axis=0) for observed, _ in pairs]),
        "histogram_model": np.array([expected.sum(axis=0) for _, expected in pairs]),
    }


def parity_curve(model: IonDescription, table: Batch, rho: Matrix) -> dict[str, NDArray[Any]]:
    """<Z Z ...> of the pulsed ions against the phase of a pi/2 pulse; nothing if no phase is scanned.

    `parity_phase` (radians, rising), `parity`, its standard error `parity_error`, and `parity_model`, each
    with a value for every setting of the scan that has shots. `parity` does not depend on `rho`.
    """
    scan, detectors = _parity_scan(model)
    shots = np.bincount(table["setting"], table["repeats"], len(model.settings))
    seen = sorted((setting for setting in scan if shots[setting]), key=scan.__getitem__)
    if not seen:
        return {}
    signs = _parity_signs(model, detectors)
    predicted = pattern_probabilities(model, rho).reshape(len(model.settings), -1) @ signs
    if model.coupled:
        cells = model.coupled.cell_probabilities(cell_edges(model))
        scores = _cell_scores(cells, signs)[cell_indices(model, table)[0]]
    else:
        scores = np.full(len(table["setting"]), signs[0])
        for detector in detectors:
            score = _parity_scores(model.readout[detector], len(model.detectors[detector]))
            scores *= score[np.minimum(table["photons"][:, detector], len(score) - 1)]
    mean, square = (
        np.bincount(table["setting"], table["repeats"] * scores**power)[seen] / shots[seen]
        for power in (1, 2)
    )
    return {
        "parity_phase": np.array([scan[setting] for setting in seen]),
        "parity": mean,
        "parity_error": np.sqrt((np.maximum(square - mean**2, 0) + 1 / shots[seen]) / shots[seen]),
        "parity_model": predicted[seen],
    }


def _parity_signs(model: IonDescription, detectors: list[int]) -> Vector:
    """Z Z ... of the ions of these `detectors`, for each pattern of bright ions."""
    sizes = np.array([len(group) for group in model.detectors])
    bright = np.indices(tuple(sizes + 1)).reshape(len(sizes), -1)
    in_state_1 = bright if model.bright_state == 1 else sizes[:, None] - bright
    return np.asarray((-1.0) ** in_state_1[detectors].sum(axis=0))


def _cell_scores(cells: Vector, signs: Vector) -> Vector:
    """The function of the cell whose mean is each pattern's sign, with the least variance.

    `cells` is P(cell) at [pattern, cell]. With crosstalk, no product of a score for each detector would do.
    """
    posterior = (cells / np.maximum(cells.sum(axis=0), 1e-300)).T
    return np.asarray(posterior @ np.linalg.lstsq(cells @ posterior, signs)[0])


def _parity_scan(model: IonDescription) -> tuple[dict[int, float], list[int]]:
    """The phase of each setting of the longest scan, and the detectors whose ions it pulses."""
    scans: dict[frozenset[int], dict[int, float]] = {}
    for index, setting in enumerate(model.settings):
        if setting.unitary is None and len(setting.pulses) == 1:
            (pulse,) = setting.pulses
            if abs(abs(pulse.angle) - np.pi / 2) < 0.1:
                targets = frozenset(pulse.targets(model.ions, model.detectors))
                scans.setdefault(targets, {})[index] = pulse.phase + np.pi * (pulse.angle < 0)
    for targets, scan in sorted(scans.items(), key=lambda item: -len(item[1])):
        detectors = [index for index, group in enumerate(model.detectors) if targets.issuperset(group)]
        if detectors and len(set(scan.values())) >= 3:
            return scan, detectors
    return {}, []


@lru_cache(maxsize=64)
def _parity_scores(readout: Readout, ions: int) -> Vector:
    """The function of the count with mean (-1)^k for k bright ions, and the least variance. No threshold."""
    logs = readout.log_table(ions)
    posterior = np.exp(logs - logs.max(axis=1, keepdims=True))
    posterior /= posterior.sum(axis=1, keepdims=True)
    return posterior @ np.linalg.lstsq(np.exp(logs).T @ posterior, (-1.0) ** np.arange(ions + 1))[0]
