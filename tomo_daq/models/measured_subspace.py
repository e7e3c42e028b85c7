"""The part of a state that a measurement can see.

The data depend on rho only through its part in the span of the outcomes' operators. `subspace_of` finds that
span for any measurement. The built-in models know their own structure, and find it faster.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy
from scipy.linalg.lapack import dpstrf

from tomo_daq.estimation.likelihood import Likelihood, Matrix, Measurement, Vector
from tomo_daq.estimation.linalg import inner
from tomo_daq.estimation.maps import Selected, Transformed
from tomo_daq.models.dense import DenseMap

WEAK = 1e-6
"""A direction that would take over 1 / WEAK times the shots of the others counts as not measured."""
MAX_ELEMENTS = 2**23
"""The most numbers in a table of operators that is built to find a rank."""
MAX_EXACT_DIMENSION = 32
"""Beyond this, the d^2 by d^2 eigenvalue problem of `subspace_of` would take seconds."""
MAX_STEPS = 150
"""The most steps of the least-squares iteration. Stopping early can only make less count as measured."""
PROBES = 5
"""The random matrices that must all be fitted before a large measurement counts as complete. One alone
overlooks a single missing direction once in 40 times, and five do so once in 1e8."""


@dataclass(frozen=True, eq=False)
class MeasuredSubspace:
    """The span of the operators that were measured."""

    rank: int
    """Its dimension, the identity included."""
    unmeasured: Callable[[Matrix], Matrix]
    """Takes from a Hermitian matrix the nearest element of the span that can be found quickly."""
    truncated: Callable[[int], Measurement] | None = None
    """For a mode of light, gives the same measurement on only the first so many Fock states."""
    fixes_state: Callable[[Matrix], bool] | None = None
    """Says whether a state is the only one with its data, although the span is not complete."""


def subspace_of(likelihood: Likelihood, *, has_cutoff: bool = False) -> MeasuredSubspace:
    """The span of all outcomes of the settings that have shots, found from the measurement's map alone.

    `has_cutoff` says that the levels are photon numbers, so that a state leaves the highest ones empty.
    """
    outcomes = np.flatnonzero(np.isin(likelihood.settings, likelihood.settings[likelihood.counts > 0]))
    measurement: Measurement = Selected(likelihood.measurement, outcomes, len(likelihood.counts))
    d = measurement.dimension
    if d <= MAX_EXACT_DIMENSION and len(outcomes) * d * d <= MAX_ELEMENTS:
        basis = _orthonormal_basis(measurement, with_identity=likelihood.total is None)
        measurement, rank = DenseMap(basis), len(basis)
    else:
        rank = _estimated_rank(measurement)
    if likelihood.total is not None and not measures_trace(measurement):
        return MeasuredSubspace(rank, np.copy)
    truncated = partial(_on_lowest_levels, measurement) if has_cutoff else None
    return MeasuredSubspace(rank, partial(least_squares_residual, measurement), truncated)


def measures_trace(measurement: Measurement) -> bool:
    """Whether the span holds the identity. If not, ratios of counts do not give any expectation value."""
    identity = np.eye(measurement.dimension, dtype=np.complex128)
    return bool(np.abs(least_squares_residual(measurement, identity)).max() <= WEAK**0.5)


def rank_of_rows(rows: Vector) -> int:
    """The number of independent rows, each of about unit length. `WEAK` directions do not count."""
    gram = rows @ rows.T if rows.shape[0] < rows.shape[1] else rows.T @ rows
    scale = np.einsum("ij,ij->i", rows, rows).max(initial=0)
    # Rows that are all far shorter than that hold nothing but rounding.
    return int(dpstrf(gram, tol=WEAK * max(scale, 1))[2]) if scale > WEAK else 0


def rank_of_operators(operators: Matrix) -> int:
    """The number of independent ones among Hermitian matrices, whatever their sizes."""
    rows = (operators.real + operators.imag).reshape(len(operators), -1)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    return rank_of_rows(rows)


def least_squares_residual(measurement: Measurement, observable: Matrix) -> Matrix:
    """`observable` less its least-squares fit by the measurement's operators.

    If the iteration stops early, a part of the span stays in the result. Bounds drawn from it still hold.
    """
    d = measurement.dimension
    flat = np.ascontiguousarray(observable).view(np.float64).ravel()
    operator = scipy.sparse.linalg.LinearOperator(
        (len(flat), len(measurement.probabilities(observable))),
        matvec=lambda weights: np.ascontiguousarray(measurement.operator(weights)).view(np.float64).ravel(),
        rmatvec=lambda vector: measurement.probabilities(vector.view(np.complex128).reshape(d, d)),
        dtype=np.float64,
    )
    solution = scipy.sparse.linalg.lsqr(operator, flat, atol=1e-6, btol=1e-6, conlim=1e5, iter_lim=MAX_STEPS)
    return observable - measurement.operator(solution[0])


def _hermitian(real: Vector) -> Matrix:
    """The Hermitian matrices whose real and imaginary parts add up to `real`. This keeps inner products."""
    return np.asarray((real + real.mT) / 2 + 0.5j * (real - real.mT))


def _orthonormal_basis(measurement: Measurement, with_identity: bool) -> Matrix:
    d = measurement.dimension
    units = _hermitian(np.eye(d * d).reshape(-1, d, d))
    rows = np.transpose([measurement.probabilities(unit) for unit in units])
    rows /= np.linalg.norm(rows, axis=1).max()
    if with_identity:
        rows = np.vstack([rows, np.eye(d).ravel() / np.sqrt(d)])
    values, vectors = np.linalg.eigh(rows.T @ rows)
    return np.ascontiguousarray(_hermitian(vectors.T[values > WEAK].reshape(-1, d, d)))


def _estimated_rank(measurement: Measurement) -> int:
    """Estimate the dimension of the span from how much of a random matrix the operators can fit.

    On average a random matrix has an equal share in each of the d^2 directions, so the share that is left
    over counts the directions that are missing.
    """
    d, rng = measurement.dimension, np.random.default_rng(0)
    for _ in range(PROBES):
        probe = _hermitian(rng.normal(size=(d, d)))
        rest = least_squares_residual(measurement, probe)
        missing = inner(rest, rest) * d * d / inner(probe, probe)
        if not missing < WEAK**0.5:
            return max(d * d - int(np.ceil(missing)), 1)
    return d * d


def _on_lowest_levels(measurement: Measurement, levels: int) -> Measurement:
    return Transformed(measurement, np.eye(measurement.dimension, levels, dtype=np.complex128))
