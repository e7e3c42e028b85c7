"""Fit a state to phased shots, and tabulate its quadrature distributions against the phase."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tomo_daq.estimation.accelerated import Curvature
from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.estimation.solver import SolverOptions, solve
from tomo_daq.measurements.homodyne.cutoff import suggest_cutoff
from tomo_daq.measurements.homodyne.histogram import Grid
from tomo_daq.measurements.homodyne.model import Homodyne
from tomo_daq.measurements.homodyne.recovery.record import Indices, Mask
from tomo_daq.measurements.homodyne.recovery.survey import ScanSurvey, quantiles
from tomo_daq.models.spaces.fock import wave_functions

PHASES = 512
ANGLES = np.arange(PHASES) * (2 * np.pi / PHASES)
FLOOR = 1e-4
"""Added to every probability density, so that no single shot in the tails can decide a phase."""
WORKING_FIT = SolverOptions(gap=3.0, max_iterations=60)
"""The working state only has to be close: the user's own fit comes afterwards."""


def nearest_row(phase: Vector) -> Indices:
    """The row of a table that is nearest to each phase, in radians."""
    return np.rint(phase * (PHASES / (2 * np.pi))).astype(np.intp) & (PHASES - 1)


@dataclass(frozen=True, eq=False)
class Densities:
    """The probability density of the quadrature, at [phase, quadrature bin]."""

    values: Vector
    grid: Grid

    @cached_property
    def score(self) -> Vector:
        """The derivative of the log-density with respect to the phase."""
        change = np.roll(self.values, -1, axis=0) - np.roll(self.values, 1, axis=0)
        return change / ((self.values + FLOOR) * (2 * ANGLES[1]))

    @cached_property
    def information(self) -> Vector:
        """At each phase, the Fisher information of one shot about the phase, in 1 / radian^2."""
        return np.einsum("px,px,px->p", self.values, self.score, self.score) * self.grid.quadrature_width

    def moment(self, power: int) -> Vector:
        """At each phase, the mean of the quadrature raised to `power`."""
        return self.values @ self.grid.quadrature_centres**power * self.grid.quadrature_width

    def signal_angle(self, phase: Vector, harmonic: int) -> Vector:
        """The angle whose cosine the mean (`harmonic` 1) or the mean square (2) follows, at these phases."""
        return harmonic * phase - float(np.angle(self.moment(harmonic) @ np.exp(1j * harmonic * ANGLES)))


class WorkingState:
    """The detected state of one record, refitted each time that its phases improve.

    Raises:
        InputError: If the quadratures are too large for any cutoff.
    """

    def __init__(self, quadrature: Vector, start: Matrix | None = None) -> None:
        self._quadrature = quadrature
        size = np.abs(quadrature)
        bulk, tail = quantiles(size, 0.8, 0.99)
        self.ordinary: Mask = size < tail + 2 * (tail - bulk) + 1
        """False for a glitch: a shot so far beyond the others that no state of light explains it."""
        self._model = Homodyne(cutoff=suggest_cutoff([{"quadrature": quadrature[self.ordinary]}]))
        self._curvature = Curvature()
        self.grid = grid = Grid.for_cutoff(self._model.cutoff)
        self._waves = wave_functions(self._model.dimension, grid.quadrature_centres)
        position = (quadrature + grid.reach) / grid.quadrature_width
        self.bins: Indices = np.clip(position, 0, grid.quadratures - 1).astype(np.intp)
        """The quadrature bin of each shot."""
        dimension = self._model.dimension
        self.rho = resized(np.eye(dimension, dtype=complex) if start is None else start, dimension)

    def fit(self, phase: Vector, shots: Mask) -> None:
        """Refit to the chosen `shots`, given the phases of all."""
        statistics = self._model.statistics()
        statistics.add({"phase": phase[shots], "quadrature": self._quadrature[shots]})
        self.rho = solve(statistics.likelihood(), WORKING_FIT, start=self.rho, curvature=self._curvature).rho

    def densities(self) -> Densities:
        """Those of the present state."""
        waves, size = self._waves, len(self._waves)
        terms = np.array([self.rho.diagonal(k) @ (waves[: size - k] * waves[k:]) for k in range(size)])
        terms[1:] *= 2  # each diagonal above the main one also stands for its conjugate below
        turns = np.outer(ANGLES, np.arange(size))
        values = np.cos(turns) @ terms.real.copy() - np.sin(turns) @ terms.imag.copy()
        return Densities(np.maximum(values, 0), self.grid)


def gaussian_guess(found: ScanSurvey, grid: Grid) -> Densities:
    """The densities of a Gaussian state with the leading swing that the survey found."""
    mean, variance = np.zeros(PHASES), np.full(PHASES, found.variance)
    if found.harmonics[0] == 1:
        mean = found.mean_swing.amplitude * np.cos(ANGLES)
    else:
        variance -= min(found.variance_swing.amplitude, 0.9 * found.variance) * np.cos(2 * ANGLES)
    exponent = (grid.quadrature_centres - mean[:, None]) ** 2 / (2 * variance[:, None])
    return Densities(np.exp(-exponent) / np.sqrt(2 * np.pi * variance[:, None]), grid)


def resized(rho: Matrix, dimension: int) -> Matrix:
    """The state cut or padded to `dimension` levels, with trace 1."""
    result = np.pad(rho[:dimension, :dimension], (0, max(dimension - len(rho), 0)))
    return np.asarray(result / result.trace().real)
