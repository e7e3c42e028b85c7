"""How far the figures move when a calibration is wrong by its error.

The data are fitted again with each parameter of the calibration moved up, and then down. Two things make
that quick, and safe near the boundary of state space:

- An estimate on the boundary is pressed against it by the likelihood's slope. A small change of calibration
  would then not move it at all, although the true state may well lie inside. So every fit here has that
  slope subtracted, which leaves the estimate where it is but free to move.
- The fits start at the estimate, and need to find the move only to a few percent.

A calibration with many parameters would take too many fits. The figure is then pushed instead, in one fit.
Second derivatives are symmetric, so the work that each parameter's force does along that move tells how far
the parameter would move the figure.

Some calibrations, if wrong, themselves press the state against the boundary. A heralded photon whose
quadratures are scaled too large shows two-photon events, and scaled too small it fits no state. Its fidelity
falls either way, with a peak at the true scale. The move towards the peak may pass over it, so only the move
away from it shows the slope. For such a `peaked` calibration the slope of the likelihood is left in, and each
move of the state also counts in the opposite direction.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tomo_daq.estimation.likelihood import Likelihood, Matrix, Statistics, Vector
from tomo_daq.estimation.linalg import inner, top_eigenvalue
from tomo_daq.estimation.solver import SolverOptions, solve
from tomo_daq.models.calibration_error import CalibrationUncertainty
from tomo_daq.models.spaces.figures import Figure, Linear

LEADING = 2
"""This many parameters of a calibration are always moved both ways, which follows the boundary exactly."""
GAP_SHARE, MIN_GAP = 0.002, 0.02
"""A fit stops at this share of the gap at which it began, or at this many nats. With ten times the share, the
move of the squeezing is up to 15% off, by an amount that depends on the processor's rounding."""


@dataclass(eq=False)
class Response:
    """The moves of the state `rho`, which fits `likelihood` best, for errors of `z` standard errors."""

    statistics: Statistics
    likelihood: Likelihood
    rho: Matrix
    z: float
    _pushes: dict[str, Matrix] = field(default_factory=dict)

    def moves(
        self, error: CalibrationUncertainty, figures: Mapping[str, Figure], widths: Mapping[str, float]
    ) -> dict[str, Vector]:
        """How far `error` can move each figure, as (down, up). `widths` are those from the shots alone."""
        assert error.shifted is not None
        if error.peaked:
            return self._mirrored_moves(error, figures)
        shifts = self.z * np.eye(error.parameters)
        smooth = all(isinstance(each, Linear) or each.gradient is not None for each in figures.values())
        pushing = smooth and 2 * (len(shifts) - LEADING) > len(figures.keys() - self._pushes.keys())
        fitted = LEADING if pushing else len(shifts)
        squares = {name: np.zeros(2) for name in figures}
        for shift in shifts[:fitted]:
            shifted = [error.shifted(self.statistics, sign * shift) for sign in (-1, 1)]
            states = [self._fit(likelihood) for likelihood in shifted]
            if error.refit:
                states += [solve(likelihood, start=self.rho).rho for likelihood in shifted]
            for name, figure in figures.items():
                changes = [_change(figure, self.rho, state) for state in states]
                squares[name] += np.square([min(*changes, 0), max(*changes, 0)])
        for shift in shifts[fitted:] / self.z:
            force = _slope(error.shifted(self.statistics, shift), self.rho) - self._pressure
            for name, figure in figures.items():
                if name not in self._pushes:
                    self._pushes[name] = self._push(figure, widths[name])
                squares[name] += (self.z * inner(force, self._pushes[name])) ** 2
        return {name: np.sqrt(square) for name, square in squares.items()}

    def _mirrored_moves(
        self, error: CalibrationUncertainty, figures: Mapping[str, Figure]
    ) -> dict[str, Vector]:
        assert error.shifted is not None
        squares = {name: np.zeros(2) for name in figures}
        for shift in self.z * np.eye(error.parameters):
            # A push that equals the pressure makes these plain fits.
            states = [
                self._fit(error.shifted(self.statistics, each), self._pressure) for each in (-shift, shift)
            ]
            for name, figure in figures.items():
                changes = [each for state in states for each in _both_ways(figure, self._best, state)]
                squares[name] += np.square([min(*changes, 0), max(*changes, 0)])
        return {name: np.sqrt(square) for name, square in squares.items()}

    @cached_property
    def _best(self) -> Matrix:
        """The estimate, fitted as closely as the moved states, so that its gap is not taken for a move."""
        return solve(self.likelihood, SolverOptions(gap=MIN_GAP), start=self.rho).rho

    @cached_property
    def _pressure(self) -> Matrix:
        return _slope(self.likelihood, self.rho)

    def _fit(self, likelihood: Likelihood, push: Matrix | float = 0.0) -> Matrix:
        shift = push - self._pressure
        gap = GAP_SHARE * top_eigenvalue(_slope(likelihood, self.rho) + shift)
        options = SolverOptions(gap=max(gap, MIN_GAP) if math.isfinite(gap) else MIN_GAP)
        return solve(likelihood, options, start=self.rho, shift=shift * _detected(likelihood, self.rho)).rho

    def _push(self, figure: Figure, width: float) -> Matrix:
        """The move of the state for each unit of force on `figure`, away from its nearer limit."""
        gradient = _gradient(figure, self.rho)
        # The boundary can make `width` tiny. A force to match that would throw the freed state much too far.
        error = max(width / (2 * self.z), float(np.abs(gradient).max()) / (4 * self.statistics.shots) ** 0.5)
        if error == 0:
            return np.zeros_like(self.rho)
        force = self.z / error if figure(self.rho) < sum(figure.limits) / 2 else -self.z / error
        return (self._fit(self.likelihood, force * gradient) - self.rho) / force


def _detected(likelihood: Likelihood, rho: Matrix) -> float:
    return 1.0 if likelihood.total is None else inner(likelihood.total, rho)


def _slope(likelihood: Likelihood, rho: Matrix) -> Matrix:
    """The gradient of the log-likelihood at `rho`. Its expectation in `rho` is zero."""
    counts, probabilities = likelihood.counts, likelihood.measurement.probabilities(rho)
    weights = np.divide(counts, probabilities, out=np.zeros(len(counts)), where=probabilities > 0)
    total = np.eye(len(rho)) if likelihood.total is None else likelihood.total / _detected(likelihood, rho)
    return np.asarray(likelihood.measurement.operator(weights) - counts.sum() * total)


def _gradient(figure: Figure, rho: Matrix) -> Matrix:
    """The gradient of `figure` at `rho`. Its expectation in `rho` is zero."""
    identity = np.eye(len(rho))
    if isinstance(figure, Linear):
        given = identity if figure.given is None else figure.given
        return (figure.observable - figure(rho) * given) / figure.weight(rho)
    assert figure.gradient is not None
    gradient = np.asarray(figure.gradient(rho), dtype=np.complex128)
    return gradient - inner(gradient, rho) * identity


def _both_ways(figure: Figure, before: Matrix, after: Matrix) -> tuple[float, float]:
    """The change of `figure` between two states, and its change for an equal move the opposite way.

    That move could leave state space, so it is read off a parabola through both states and their mean.
    """
    whole, half = _change(figure, before, after), _change(figure, before, (before + after) / 2)
    return whole, 3 * whole - 8 * half


def _change(figure: Figure, before: Matrix, after: Matrix) -> float:
    """The change of `figure` between two states; for an angle, the shorter way round."""
    change = figure(after) - figure(before)
    if isinstance(figure, Linear) or figure.period is None:
        return change
    return math.remainder(change, figure.period)
