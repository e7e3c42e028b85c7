"""The covariance matrix of (x0, p0, x1, p1), and the criteria of entanglement that need nothing else.

The moments are normally ordered, so they are exact even for a state that fills its highest levels.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import TypeAlias

import numpy as np

from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.models.spaces.figures import Figure, Nonlinear

X0, P0, X1, P1 = range(4)
ALL_PAIRS = [(i, j) for i in range(4) for j in range(i, 4)]
LIKE_PAIRS = [(i, j) for i, j in ALL_PAIRS if i % 2 == j % 2]
"""The elements of the covariance matrix that measuring x on both modes, and then p on both, gives."""
SIDES = np.array([[1.0], [-1.0]])
"""The rows of an array of joint variances: the quadratures' sum, and their difference."""

Criterion: TypeAlias = Callable[[Vector], tuple[float, Vector]]
"""From the covariance matrix to a value, and its derivative with respect to each element."""


@lru_cache(maxsize=4)
def _observables(dimension: int) -> tuple[Matrix, Matrix]:
    """The four quadratures, and at [i, j] their normally ordered products."""
    levels = math.isqrt(dimension)
    lowering, identity = np.diag(np.sqrt(np.arange(1, levels)), 1), np.eye(levels)
    modes = np.kron(lowering, identity), np.kron(identity, lowering)
    # Each quadrature is one of these plus its adjoint.
    halves = np.array([factor * mode / math.sqrt(2) for mode in modes for factor in (1, -1j)])
    quadratures = halves + halves.conj().mT
    products = quadratures[:, None] @ halves
    products += halves.conj().mT @ quadratures[:, None]
    return quadratures, products


def moments(rho: Matrix) -> tuple[Vector, Vector]:
    """The means of (x0, p0, x1, p1), and their covariance matrix. The vacuum's is half the identity."""
    flat = rho.T.reshape(-1)
    mean, square = ((each.reshape(-1, len(flat)) @ flat).real for each in _observables(len(rho)))
    return mean, square.reshape(4, 4) - np.outer(mean, mean) + np.eye(4) / 2


def correlation(covariance: Vector, sign: int) -> complex:
    """The C for which the covariance of the two quadratures has the term Re(C exp(-i (a + sign b))).

    Here a and b are their phases. C is <a0 a1> for the sign 1 and <a0 a1^dagger> for -1, without the means.
    """
    c = covariance
    return complex(c[X0, X1] - sign * c[P0, P1], c[P0, X1] + sign * c[X0, P1]) / 2


def leading_sign(covariance: Vector) -> int:
    """1 if the correlation follows mainly the sum of the phases, and -1 if mainly their difference."""
    return max((1, -1), key=lambda sign: abs(correlation(covariance, sign)))


def predicted_variances(covariance: Vector, sign: int, phase: Vector) -> Vector:
    """Of (x +- y) / sqrt(2), at [side, phase]. `phase` is that of mode 0 plus `sign` times that of mode 1."""
    return np.asarray(
        covariance.trace() / 4 + SIDES * (correlation(covariance, sign) * np.exp(-1j * phase)).real
    )


def _duan(covariance: Vector, *, at_best_phase: bool) -> tuple[float, Vector]:
    """Half of Var(x0 - x1) + Var(p0 + p1), after mode 0 is turned by 0 or pi, or else by any angle."""
    pairs = correlation(covariance, 1)
    direction = np.exp(1j * np.angle(pairs if at_best_phase else pairs.real))
    slope = np.eye(4) / 2
    slope[:2, 2:] = -np.array([[direction.real, direction.imag], [direction.imag, -direction.real]])
    return float(np.vdot(slope, covariance)), slope


def _inferred(covariance: Vector, wanted: list[int], given: list[int]) -> tuple[float, Vector]:
    """The determinant of the covariance of the `wanted` quadratures, once the `given` ones are known."""
    value, slope = 1.0, np.zeros((4, 4))
    for rows, power in ((wanted + given, 1), (given, -1)):
        block = np.ix_(rows, rows)
        value *= np.linalg.det(covariance[block]) ** power
        slope[block] += power * np.linalg.inv(covariance[block])
    return value, value * slope


def _reid(covariance: Vector, *, inferred: Sequence[int], at_best_phase: bool) -> tuple[float, Vector]:
    """4 Var(x | x') Var(p | p') for the best of the `inferred` modes, given the other's x' and p'."""
    results = []
    for mode in inferred:
        own, other = [2 * mode, 2 * mode + 1], [2 - 2 * mode, 3 - 2 * mode]
        if at_best_phase:
            value, slope = _inferred(covariance, own, other)
        else:
            (x, x_slope), (p, p_slope) = (_inferred(covariance, [own[i]], [other[i]]) for i in (0, 1))
            value, slope = x * p, p * x_slope + x * p_slope
        results.append((4 * value, 4 * slope))
    return min(results, key=lambda result: result[0])


def _value(criterion: Criterion, rho: Matrix) -> float:
    return float(criterion(moments(rho)[1])[0])


def _gradient(criterion: Criterion, rho: Matrix) -> Matrix:
    (quadratures, products), (mean, covariance) = _observables(len(rho)), moments(rho)
    slope = criterion(covariance)[1]
    return np.tensordot(slope, products) - np.tensordot((slope + slope.T) @ mean, quadratures, 1)


def _needed(dimension: int, pairs: list[tuple[int, int]]) -> list[Matrix]:
    quadratures, products = _observables(dimension)
    return [*quadratures, *(products[pair] for pair in pairs)]


def criteria(cutoff: int) -> dict[str, Figure]:
    """Duan's sum and Reid's product in each of their forms. A value below 1 shows entanglement."""
    widest = 2.0 * cutoff + 1  # The most that Var(x) + Var(p) of one mode can be.

    def figure(criterion: Criterion, highest: float, at_best_phase: bool) -> Nonlinear:
        needed = partial(_needed, (cutoff + 1) ** 2, ALL_PAIRS if at_best_phase else LIKE_PAIRS)
        return Nonlinear(
            partial(_value, criterion), (0.0, highest), partial(_gradient, criterion), depends_on=needed
        )

    figures: dict[str, Figure] = {}
    for best, ending in ((False, ""), (True, "_at_best_phase")):
        figures[f"duan_sum{ending}"] = figure(partial(_duan, at_best_phase=best), widest, best)
        for modes, name in (((0, 1), ""), ((0,), "_of_mode_0"), ((1,), "_of_mode_1")):
            reid = partial(_reid, inferred=modes, at_best_phase=best)
            figures[f"reid_product{name}{ending}"] = figure(reid, widest**2, best)
    return figures
