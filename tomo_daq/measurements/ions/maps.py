"""From a state to the probabilities of photon counts, and back, without an operator for each outcome.

The chain is: state -> populations after each setting -> patterns -> counts. A pattern is the number of bright
ions before each detector, numbered in C order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tomo_daq.estimation.likelihood import Matrix, Vector

NEGLIGIBLE = 1e-18
"""Relative to an outcome's likeliest pattern. At the maximum this moves L by under 1e-18 N d nats."""


class ProductSettings:
    """Populations after one rotation per ion, found an ion at a time.

    Settings that agree on their first ions share that part of the work, as the branches of a tree do.
    """

    def __init__(self, rotations: Matrix) -> None:
        """`rotations` has shape (settings, ions, 2, 2)."""
        self.rotations = rotations
        count, self.ions = rotations.shape[:2]
        self.levels: list[tuple[NDArray[np.intp], Matrix]] = []
        self.leaves = np.zeros(count, dtype=np.intp)
        for ion in range(self.ions):
            maps = np.einsum("sbi,sbj->sijb", rotations[:, ion], rotations[:, ion].conj()).reshape(
                count, 4, 2
            )
            keys = np.column_stack([self.leaves, maps[:, :, 0].real, maps[:, :, 0].imag]).round(13)
            _, first, leaves = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            self.levels.append((self.leaves[first], maps[first]))
            self.leaves = leaves.ravel()
        self._children = [
            sparse.csr_array((np.ones(len(parents), dtype=complex), (parents, np.arange(len(parents)))))
            for parents, _ in self.levels
        ]
        self._by_ion = np.arange(2 * self.ions).reshape(2, -1).T.ravel()

    @property
    def size(self) -> int:
        """The number of elements in the largest array that is needed."""
        return max(len(maps) * 2**ion * 4 ** (self.ions - ion) for ion, (_, maps) in enumerate(self.levels))

    def select(self, settings: NDArray[np.intp]) -> "ProductSettings":
        return ProductSettings(self.rotations[settings])

    def populations(self, rho: Matrix) -> Vector:
        state = rho.reshape((2,) * 2 * self.ions).transpose(self._by_ion).reshape(1, -1)
        for parents, maps in self.levels:
            # The ion's two indices leave at the front, and its outcome joins at the back.
            state = state[parents].reshape(len(maps), 4, -1).transpose(0, 2, 1) @ maps
        return state.real.reshape(len(state), -1)[self.leaves]

    def operator(self, weights: Vector) -> Matrix:
        state: NDArray[Any] = np.zeros((len(self.levels[-1][0]), weights.shape[1]))
        np.add.at(state, self.leaves, weights)
        for (_, maps), children in zip(self.levels[::-1], self._children[::-1], strict=True):
            state = maps.conj() @ state.reshape(len(maps), -1, 2).transpose(0, 2, 1)
            if children.shape[0] < len(maps):
                state = children @ state.reshape(len(maps), -1)
        matrix = state.reshape((2,) * 2 * self.ions).transpose(np.argsort(self._by_ion))
        return matrix.reshape(2**self.ions, -1).astype(complex, copy=False)


class DenseSettings:
    """Populations after any unitaries, shape (settings, d, d)."""

    def __init__(self, unitaries: Matrix) -> None:
        self.unitaries = unitaries
        self._rows = unitaries.reshape(-1, unitaries.shape[-1])

    def select(self, settings: NDArray[np.intp]) -> "DenseSettings":
        return DenseSettings(self.unitaries[settings])

    def populations(self, rho: Matrix) -> Vector:
        return np.vecdot(self._rows, self._rows @ rho).real.reshape(len(self.unitaries), -1)

    def operator(self, weights: Vector) -> Matrix:
        return (self._rows.conj().T * weights.ravel()) @ self._rows


@dataclass(frozen=True, eq=False)
class PatternMeasurement:
    """What perfect detectors would measure. Outcome s * patterns + c is pattern c after setting s."""

    settings: ProductSettings | DenseSettings
    patterns: NDArray[np.intp]
    """The pattern of each basis state."""

    @property
    def dimension(self) -> int:
        return len(self.patterns)

    @property
    def pattern_count(self) -> int:
        return int(self.patterns.max()) + 1

    def select(self, settings: NDArray[np.intp]) -> "PatternMeasurement":
        return PatternMeasurement(self.settings.select(settings), self.patterns)

    def probabilities(self, rho: Matrix) -> Vector:
        populations = self.settings.populations(rho)
        index = self.pattern_count * np.arange(len(populations))[:, None] + self.patterns
        return np.bincount(index.ravel(), populations.ravel()).astype(np.float64, copy=False)

    def operator(self, weights: Vector) -> Matrix:
        return self.settings.operator(weights.reshape(-1, self.pattern_count)[:, self.patterns])


class CountMeasurement:
    """Photon counts. Each outcome's operator is scaled so that its largest eigenvalue is 1."""

    def __init__(self, ideal: PatternMeasurement, response: sparse.csr_array) -> None:
        self.ideal, self.response = ideal, response
        self._adjoint = response.T

    @property
    def dimension(self) -> int:
        return self.ideal.dimension

    def probabilities(self, rho: Matrix) -> Vector:
        return self.response @ self.ideal.probabilities(rho)

    def operator(self, weights: Vector) -> Matrix:
        return self.ideal.operator(self._adjoint @ weights)


def response_matrix(settings: NDArray[np.intp], count: int, factors: Sequence[Vector]) -> sparse.csr_array:
    """P(outcome | setting, pattern), from each detector's P(its count | bright ions) for every outcome.

    `settings` gives each outcome's setting, out of `count`.
    """
    patterns = int(np.prod([factor.shape[1] for factor in factors]))

    def block(rows: slice) -> Vector:
        # Outcomes run along the last axis, where NumPy's inner loops are long.
        product = factors[0][rows].T
        for factor in factors[1:]:
            product = (product[:, None] * factor[rows].T).reshape(-1, product.shape[1])
        return product.T

    return sparse_response(settings, count, patterns, block)


def sparse_response(
    settings: NDArray[np.intp], count: int, patterns: int, block: Callable[[slice], Vector]
) -> sparse.csr_array:
    """The same from `block(rows)`, which gives the values for some outcomes, at [outcome, pattern]."""
    step = 2**20 // patterns
    blocks = []
    for start in range(0, len(settings), step):
        rows = slice(start, start + step)
        values = block(rows)
        kept = values > NEGLIGIBLE
        columns = (settings[rows, None] * patterns).astype(np.int32) + np.arange(patterns, dtype=np.int32)
        starts = np.r_[0, np.cumsum(kept.sum(axis=1))].astype(np.int32)
        blocks.append(sparse.csr_array((values[kept], columns[kept], starts), (len(kept), count * patterns)))
    if not blocks:
        return sparse.csr_array((0, count * patterns))
    return blocks[0] if len(blocks) == 1 else sparse.vstack(blocks, format="csr")
