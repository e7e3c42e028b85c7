"""Two modes and heterodyne detection, as cases for the tests that should hold for either."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tomo_daq import Heterodyne, Model, TwoModeHomodyne
from tomo_daq_simulators.heterodyne import sample_heterodyne
from tomo_daq_simulators.two_modes import sample_two_modes


@dataclass(frozen=True)
class Light:
    model: Model
    state: np.ndarray
    shots: Callable
    """Takes a number of shots, a seed, and the radians by which the phase has slipped unnoticed."""
    figure: str
    value: float
    """That of `figure` in the true state."""


PAIR = np.array([0.6, 0.0, 0.48j, 0.64 * np.exp(0.7j)])
"""Entangled, with more light in mode 0. Its logarithmic negativity is log2(1 + 2 |ad - bc|)."""
SINGLE = np.array([0.6, 0.64j, 0.48 * np.exp(0.7j)])


def two_mode_shots(shots, seed=0, slip=0.0):
    rng = np.random.default_rng(seed)
    phase = rng.integers(4, size=(shots, 2)) * np.pi / 2 + rng.integers(2, size=(shots, 2)) * np.pi / 4
    values = sample_two_modes(PAIR, np.add(phase, [slip, 0]), efficiency=(0.9, 0.7), rng=rng)
    return {"phase": phase, "quadrature": values}


def heterodyne_shots(shots, seed=0, slip=0.0):
    turned = SINGLE * np.exp(-1j * slip * np.arange(3))
    x, p = sample_heterodyne(turned, shots, efficiency=0.8, rng=np.random.default_rng(seed))
    return {"x": x, "p": p}


TWO_MODES = Light(
    TwoModeHomodyne(2, (0.9, 0.7)), PAIR, two_mode_shots, "log_negativity", np.log2(1 + 2 * 0.6 * 0.64)
)
HETERODYNE = Light(Heterodyne(4, 0.8), SINGLE, heterodyne_shots, "mean_photon_number", 0.64**2 + 2 * 0.48**2)
LIGHTS = {"two-mode": TWO_MODES, "heterodyne": HETERODYNE}
