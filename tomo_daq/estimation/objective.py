"""The function that the solver climbs, in terms of a factor A of the state: rho = A A^dagger."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Curved, Likelihood, Matrix, Vector
from tomo_daq.estimation.linalg import eigh, inner, is_positive, top_eigenvalue
from tomo_daq.estimation.maps import Selected, Transformed

INVISIBLE = 1e-12
"""Directions in which G is smaller than this, relative to its largest eigenvalue, are never detected."""
GAP_ROUNDING = 1e-15
"""The rounding error of the eigenvalues of R, which the quick test of the gap allows for."""
SMALLEST_RATIO = 1e-9
"""A step that shrinks the probability of a seen outcome below this share is taken to make it zero."""


class Change(NamedTuple):
    """What adding a traceless matrix to the state does to each term of the objective."""

    relative: Vector
    """(change of p_j) / p_j."""
    linear: float


class Objective:
    """F(rho) = sum_j f_j log p_j + Tr(S rho), over the outcomes that were seen.

    The sum is the log-likelihood, Eq. (2) of Rehacek et al. (see `diluted`). The matrix S, the `shift`, is
    zero except in the search for the end of a confidence interval.

    Where the operators sum to some G, the paper uses p_j / Tr(G rho), and G^-1 R in the step. The state here
    is then G^(1/2) rho G^(1/2), normalised, for which they sum to the identity. `inward` and `outward`
    convert.
    """

    def __init__(self, likelihood: Likelihood, shift: Matrix | None = None) -> None:
        self.measurement = likelihood.measurement
        self.counts = np.asarray(likelihood.counts, dtype=np.float64)
        seen = np.flatnonzero(self.counts > 0)
        if not len(seen):
            raise InputError("there are no data to fit")
        if len(seen) < len(self.counts):
            self.measurement = Selected(self.measurement, seen, len(self.counts))
            self.counts = self.counts[seen]
        self.shots = float(self.counts.sum())
        self.frequencies = self.counts / self.shots
        self.constant = likelihood.constant
        self.evaluations = 0
        self.shift = shift
        self._whitening: Matrix | None = None
        if likelihood.total is not None:
            values, vectors = eigh(likelihood.total)
            visible = values > INVISIBLE * values[-1]
            self._whitening = vectors[:, visible] / np.sqrt(values[visible])
            self.measurement = Transformed(self.measurement, self._whitening)
            if shift is not None:
                self.shift = self._whitening.conj().T @ shift @ self._whitening
        whole = likelihood.measurement
        self._curved = whole if likelihood.total is None and isinstance(whole, Curved) else None
        self.dimension = self.measurement.dimension
        self.identity = np.eye(self.dimension, dtype=np.complex128)

    @property
    def has_curvature(self) -> bool:
        return self._curved is not None

    def curvature(self, point: "Point") -> Matrix:
        """Minus the second derivative of F / N with respect to rho."""
        assert self._curved is not None
        weights = self.frequencies / point.probabilities**2
        selected = self.measurement
        return self._curved.curvature(selected.spread(weights) if isinstance(selected, Selected) else weights)

    def inward(self, rho: Matrix) -> Matrix:
        """The state that the solver works on, for the physical state `rho`."""
        if self._whitening is None:
            return rho
        return _congruent(np.linalg.pinv(self._whitening).astype(np.complex128), rho)

    def outward(self, rho: Matrix) -> Matrix:
        """The physical state, for a state that the solver works on."""
        return _normalised(rho) if self._whitening is None else _congruent(self._whitening, rho)

    def at(self, factor: Matrix) -> "Point":
        """The point with this factor, its probabilities computed afresh."""
        self.evaluations += 1
        factor = factor / np.sqrt(inner(factor, factor))
        rho = factor @ factor.conj().T
        return Point(self, factor, rho, self.measurement.probabilities(rho), fresh=True)


def _normalised(rho: Matrix) -> Matrix:
    hermitian = rho + rho.conj().T
    return hermitian / hermitian.trace().real


def _congruent(transform: Matrix, rho: Matrix) -> Matrix:
    return _normalised(transform @ rho @ transform.conj().T)


@dataclass(eq=False)
class Point:
    """A state with its probabilities. Everything else is computed when first needed."""

    objective: Objective
    factor: Matrix
    rho: Matrix
    probabilities: Vector
    fresh: bool = False
    """False where the probabilities were updated step by step, and so carry the rounding of each step."""
    # Not functools.cached_property, whose lock in Python 3.11 would make all threads take turns.
    _excess: Matrix | None = None
    _gradient: Matrix | None = None
    _gap: float | None = None

    @property
    def excess(self) -> Matrix:
        """R - I, with the shift included. It is the gradient of F / N with respect to rho.

        R = (1 / N) sum_j (f_j / p_j) P_j is Eq. (4) of Rehacek et al.
        """
        if self._excess is None:
            objective = self.objective
            self._excess = objective.measurement.operator(objective.frequencies / self.probabilities)
            self._excess = self._excess - objective.identity
            if objective.shift is not None:
                mean = inner(objective.shift, self.rho)
                self._excess += (objective.shift - mean * objective.identity) / objective.shots
        return self._excess

    @property
    def gradient(self) -> Matrix:
        """(R - I) A: the gradient of F / 2N with respect to A, and the direction of a diluted step."""
        if self._gradient is None:
            self._gradient = self.excess @ self.factor
        return self._gradient

    @property
    def gap(self) -> float:
        """N (lambda_max(R) - 1), which bounds max F - F (Glancy, Knill and Girard, 2012)."""
        if self._gap is None:
            self._gap = self.objective.shots * max(top_eigenvalue(self.excess), 0.0)
        return self._gap

    def local_gap(self, reach: float) -> float:
        """About the most that F can rise within the trace distance `reach`. From 1 up it is `gap`.

        That much weight moves to the top eigenvector of R, from the lowest ones that have any.
        """
        if reach >= 1:
            return self.gap
        values, vectors = eigh(self.excess)
        weights = (vectors.conj() * (self.rho @ vectors)).sum(axis=0).real
        moved = np.minimum(weights.cumsum(), reach)
        return self.objective.shots * float(moved[:-1] @ (values[1:] - values[:-1]))

    def within(self, gap: float, reach: float = 1.0) -> bool:
        """Whether `local_gap` is at most `gap`. A Cholesky test comes first: it is cheaper than
        eigenvalues."""
        allowed = (gap / reach / self.objective.shots + GAP_ROUNDING) * self.objective.identity
        return is_positive(allowed - self.excess) and self.local_gap(reach) <= gap

    @property
    def log_likelihood(self) -> float:
        return self.objective.constant + float(self.objective.counts @ np.log(self.probabilities))

    def change(self, difference: Matrix) -> Change:
        """The effect of adding the traceless `difference` to rho."""
        objective = self.objective
        objective.evaluations += 1
        relative = objective.measurement.probabilities(difference) / self.probabilities
        return Change(relative, 0.0 if objective.shift is None else inner(objective.shift, difference))

    def gain(self, change: Change) -> float:
        """The rise of F, or -inf if a seen outcome would become impossible.

        It is summed from relative changes: at 1e9 shots a difference of two values of F is all rounding.
        """
        if not change.relative.min() > -1 + SMALLEST_RATIO:
            return -np.inf
        return float(self.objective.counts @ np.log1p(change.relative)) + change.linear

    def step(self, displacement: Matrix) -> tuple["Point", float]:
        """The point with the factor A + `displacement`, normalised, and the rise of F on going there."""
        halfway = self.factor + 0.5 * displacement
        cross = halfway @ displacement.conj().T
        growth = 2 * inner(halfway, displacement)  # of the trace
        shrink = 1 / (1 + growth)
        difference = (cross + cross.conj().T - growth * self.rho) * shrink
        change = self.change(difference)
        factor = (self.factor + displacement) * math.sqrt(shrink)
        probabilities = self.probabilities + self.probabilities * change.relative
        return Point(self.objective, factor, self.rho + difference, probabilities), self.gain(change)
