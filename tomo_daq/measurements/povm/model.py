"""Any measurement, given by its operators."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import field_validator

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch, Likelihood, Matrix, Vector
from tomo_daq.models.arrays import ComplexArray
from tomo_daq.models.base import MAX_DIMENSION
from tomo_daq.models.columns import require
from tomo_daq.models.counts import CountModel

TOLERANCE = 1e-9
"""How far, relative to its size, rounding may have taken an operator from being Hermitian and positive."""


class Povm(CountModel):
    """Positive `operators` of shape (m, d, d). Batches have the column `counts`, of shape (m,).

    The operators need not sum to the identity. With G their sum, outcome j has the probability
    Tr(P_j rho) / Tr(G rho), so all must have been counted for equally long, or be scaled by their exposure.
    """

    kind: Literal["povm"] = "povm"
    operators: ComplexArray

    def __init__(self, operators: Any = None, **fields: Any) -> None:
        super().__init__(**fields | {"operators": operators})

    @field_validator("operators")
    @classmethod
    def _positive(cls, operators: Matrix) -> Matrix:
        if operators.ndim != 3 or operators.shape[1] != operators.shape[2] or not operators.size:
            raise InputError(f"must have shape (outcomes, d, d), not {operators.shape}")
        if operators.shape[1] > MAX_DIMENSION:
            raise InputError(f"dimension {operators.shape[1]} is too large: the limit is {MAX_DIMENSION}")
        size = np.abs(operators).max(axis=(1, 2))
        if not 1e-100 < size.max() < 1e100:
            raise InputError(f"the largest element is {size.max():g}: scale them to about 1")
        skew = np.abs(operators - operators.conj().transpose(0, 2, 1)).max(axis=(1, 2))
        if (bad := np.flatnonzero(skew > TOLERANCE * size)).size:
            raise InputError(f"operator {bad[0]} is not Hermitian, and so not positive")
        lowest = np.linalg.eigvalsh(operators)[:, 0]
        if (bad := np.flatnonzero(lowest < -TOLERANCE * size)).size:
            raise InputError(f"operator {bad[0]} is not positive: it has the eigenvalue {lowest[bad[0]]:.3g}")
        return operators

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Povm) and np.array_equal(self.operators, other.operators)

    def __hash__(self) -> int:
        return hash((self.operators + 0).tobytes())  # adding zero turns -0.0 into 0.0

    def __repr_args__(self) -> list[tuple[str, Any]]:
        return [("outcomes", len(self.operators)), ("dimension", self.dimension)]

    @property
    def dimension(self) -> int:
        return int(self.operators.shape[1])

    @property
    def shape(self) -> tuple[int]:
        return (len(self.operators),)

    def check(self, columns: Mapping[str, ArrayLike]) -> Batch:
        batch = super().check(columns)
        possible = np.trace(self.operators, axis1=1, axis2=2).real > 0
        require("counts", batch["counts"], possible | (batch["counts"] == 0), "its operator is zero")
        return batch

    def likelihood(self, counts: Vector) -> Likelihood:
        measurement, settings = DenseMap(self.operators), np.zeros(len(counts), dtype=np.intp)
        total = self.operators.sum(axis=0)
        scale = total.trace().real / self.dimension
        if np.abs(total / scale - np.eye(self.dimension)).max() < 1e-14:
            return Likelihood(measurement, counts, settings, constant=float(-counts.sum() * np.log(scale)))
        return Likelihood(measurement, counts, settings, total=total)


@dataclass(frozen=True, eq=False)
class DenseMap:
    """One matrix for each outcome. For Hermitian matrices, Tr(P rho) is a real dot product."""

    operators: Matrix

    @property
    def dimension(self) -> int:
        return int(self.operators.shape[1])

    @property
    def _rows(self) -> Vector:
        return self.operators.reshape(len(self.operators), -1).view(np.float64)

    def probabilities(self, rho: Matrix) -> Vector:
        return self._rows @ np.ascontiguousarray(rho, np.complex128).reshape(-1).view(np.float64)

    def operator(self, weights: Vector) -> Matrix:
        return (weights @ self._rows).view(np.complex128).reshape(self.dimension, self.dimension)
