"""The span of each model's operators, found from its structure instead of a matrix for each outcome."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpstrf
from scipy.sparse.linalg import LinearOperator, lsqr

from tomo_daq.estimation.likelihood import Matrix, Measurement, Vector
from tomo_daq.measurements.homodyne.maps import BinnedMap, expansion, harmonics
from tomo_daq.measurements.ions.maps import DenseSettings, PatternMeasurement
from tomo_daq.measurements.povm.model import DenseMap, Povm
from tomo_daq.measurements.qubits.model import PAULI

WEAK = 1e-6
"""A direction that would take over 1 / WEAK times the shots of the others counts as not measured."""
MAX_ELEMENTS = 2**23
"""With more settings than fit in this, the rank is that of an even selection of them: a lower bound."""
MAX_STEPS = 150


@dataclass(frozen=True, eq=False)
class Span:
    rank: int
    """Its dimension, the identity included."""
    unmeasured: Callable[[Matrix], Matrix]
    """A Hermitian matrix less an element of the span that is as near to it as can be found quickly."""
    truncated: Callable[[int], Measurement] | None = None
    """For a mode of light, the same measurement on only the first so many Fock states."""


def _rank(rows: Vector) -> int:
    gram = rows @ rows.T if rows.shape[0] < rows.shape[1] else rows.T @ rows
    scale = np.einsum("ij,ij->i", rows, rows).max(initial=0)
    # Rows are of about unit length, unless rounding is all that there is in them.
    return int(dpstrf(gram, tol=WEAK * max(scale, 1))[2]) if scale > WEAK else 0


def _rank_of_operators(operators: Matrix) -> int:
    rows = (operators.real + operators.imag).reshape(len(operators), -1)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    return _rank(rows)


def _residual(measurement: Measurement, observable: Matrix) -> Matrix:
    """By least squares. Stopping early leaves a part of the span in the result, so bounds from it hold."""
    d = measurement.dimension
    flat = np.ascontiguousarray(observable).view(np.float64).ravel()
    operator = LinearOperator(
        (len(flat), len(measurement.probabilities(observable))),
        matvec=lambda weights: np.ascontiguousarray(measurement.operator(weights)).view(np.float64).ravel(),
        rmatvec=lambda vector: measurement.probabilities(vector.view(np.complex128).reshape(d, d)),
        dtype=np.float64,
    )
    weights = lsqr(operator, flat, atol=1e-6, btol=1e-6, conlim=1e5, iter_lim=MAX_STEPS)[0]
    return observable - measurement.operator(weights)


def of_phases(dimension: int, phases: Sequence[float]) -> Span:
    """m different phases in [0, pi) span m (2d - m) dimensions up to m = d, whatever the efficiency.

    A phase gives the normally ordered powers of its quadrature. The j-th holds the terms of order j in
    a^dagger and a, of which at most d survive the cutoff, with the weights exp(2 i l phase).
    """
    angles = np.array(phases)
    frequencies = 2 * np.arange(dimension) - (dimension - 1)
    waves = np.outer(angles, frequencies)
    m = _rank((np.cos(waves) + np.sin(waves)) / np.sqrt(dimension))

    if m == 0:
        return Span(1, np.copy)
    return Span(
        m * (2 * dimension - m),
        lambda observable: _residual(_at_phases(angles, dimension), observable),
        partial(_at_phases, angles),
    )


def _at_phases(angles: Vector, dimension: int) -> Measurement:
    series = expansion(dimension, 1.0)
    rows = series.coefficients.reshape(-1, 2 * dimension - 1)
    gram = 2 * rows.T @ rows - series.coefficients[0].T @ series.coefficients[0]
    # In the place of bins, functions whose operators are orthonormal at each phase.
    basis = np.linalg.inv(np.linalg.cholesky(gram)).T
    return BinnedMap(series, harmonics(dimension, angles, 0 * angles), basis)


def of_povm(model: Povm) -> Span:
    """Every operator counts, since to see none of an outcome is also a measurement."""
    norms = np.linalg.norm(model.operators, axis=(1, 2))

    def unmeasured(observable: Matrix) -> Matrix:
        measurement = DenseMap(model.operators / np.maximum(norms, 1e-300)[:, None, None])
        # Only ratios of probabilities are seen. They give expectation values only if the trace is measured.
        if np.abs(_residual(measurement, np.eye(model.dimension, dtype=np.complex128))).max() > 1e-3:
            return observable
        return _residual(measurement, observable)

    return Span(_rank_of_operators(model.operators), unmeasured)


def of_pauli(qubits: int, seen: bytes, detected: Sequence[int] | None = None) -> Span:
    """`seen` has a flag for each of the 3^n settings. Each fixes the 2^n products of its letters and I."""
    letters = [
        np.vstack([np.ones(3), np.eye(3) * (detected is None or q in detected)]) for q in range(qubits)
    ]
    fixed = _each_qubit(letters, np.frombuffer(seen, dtype=bool)) > 0
    fixed[0] = True

    def unmeasured(observable: Matrix) -> Matrix:
        order = np.arange(2 * qubits).reshape(2, -1).T.ravel()
        paired = observable.reshape((2,) * 2 * qubits).transpose(order)
        coefficients = _each_qubit([PAULI.reshape(4, 4).conj() / 2] * qubits, paired) * ~fixed
        rest = _each_qubit([PAULI.reshape(4, 4).T] * qubits, coefficients)
        return rest.reshape(paired.shape).transpose(np.argsort(order)).reshape(observable.shape)

    return Span(int(fixed.sum()), unmeasured)


def _each_qubit(matrices: Sequence[NDArray[Any]], tensor: NDArray[Any]) -> NDArray[Any]:
    return reduce(lambda result, m: result.reshape(m.shape[1], -1).T @ m.T, matrices, tensor).ravel()


def of_ions(ideal: PatternMeasurement, detectors: Sequence[Sequence[int]], seen: bytes) -> Span:
    """The counts span the same operators as the numbers of bright ions behind them."""
    chosen = np.flatnonzero(np.frombuffer(seen, dtype=bool))
    if len(chosen) == 0:
        return Span(1, np.copy)
    measured, d = ideal.select(chosen), ideal.dimension
    if isinstance(measured.settings, DenseSettings):
        unitaries = _thinned(measured.settings.unitaries, ideal.pattern_count * d * d)
        rows = [unitaries[:, ideal.patterns == pattern] for pattern in range(ideal.pattern_count)]
        rank = _rank_of_operators(np.concatenate([part.conj().mT @ part for part in rows]))
        return Span(rank, partial(_residual, measured))

    ions, detected = measured.settings.ions, [ion for group in detectors for ion in group]
    bright = measured.settings.rotations[:, :, 0]
    axes = np.einsum("sia,pab,sib->sip", bright, PAULI[1:], bright.conj()).real
    axes[:, np.setdiff1d(np.arange(ions), detected)] = 0
    if len(detected) == len(detectors) and np.abs(axes[:, detected]).max(axis=2).min() > 1 - 1e-12:
        flags = np.zeros((3,) * ions, dtype=bool)
        flags[tuple(np.abs(axes).argmax(axis=2).T)] = True
        return of_pauli(ions, flags.tobytes(), detected)
    return Span(_rank_of_axes(_thinned(axes, d * d), detectors), partial(_residual, measured))


def _thinned(settings: NDArray[Any], elements_each: int) -> NDArray[Any]:
    room = max(MAX_ELEMENTS // elements_each, 1)
    return settings[np.linspace(0, len(settings) - 1, min(room, len(settings))).round().astype(int)]


def _rank_of_axes(axes: Vector, detectors: Sequence[Sequence[int]]) -> int:
    """`axes` (settings, ions, 3) is the direction on the Bloch sphere along which each ion is measured.

    A setting gives one operator for each choice of how many ions of each detector are not the identity,
    and different choices share no Pauli string, so their ranks add.
    """
    count, ions = axes.shape[:2]
    strings = np.ones((count, 1))
    for ion in range(ions):
        strings = (strings[:, :, None] * np.c_[np.ones(count), axes[:, ion]][:, None]).reshape(count, -1)
    active = np.indices((4,) * ions, dtype=np.int8).reshape(ions, -1) > 0
    degrees = tuple(active[list(group)].sum(axis=0) for group in detectors)
    choice = np.ravel_multi_index(degrees, [len(group) + 1 for group in detectors])
    used = np.abs(strings).max(axis=0) > 1e-12
    return sum(_rank(strings[:, used & (choice == each)]) for each in np.unique(choice[used]))
