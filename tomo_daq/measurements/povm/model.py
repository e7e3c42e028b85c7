"""Any measurement, given by its operators."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike
from pydantic import field_validator

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch, Likelihood, Matrix, Statistics, Vector
from tomo_daq.estimation.linalg import is_hermitian
from tomo_daq.measurements.povm.rates import CountsOrRates
from tomo_daq.models.arrays import ComplexArray
from tomo_daq.models.base import MAX_DIMENSION
from tomo_daq.models.columns import require
from tomo_daq.models.dense import DenseMap
from tomo_daq.models.evidence import Check, Evidence
from tomo_daq.models.measured_subspace import (
    MeasuredSubspace,
    least_squares_residual,
    measures_trace,
    rank_of_operators,
)
from tomo_daq.models.spaces.levels import Levels

TOLERANCE = 1e-9
"""How far, relative to its size, rounding may have taken an operator from being Hermitian and positive."""
_SCALE_LIMIT = 1e100
"""The largest element must be within this factor of 1, so that products neither overflow nor vanish."""
_ROUNDING = 1e-14
"""A sum of operators that is this close to a multiple of the identity is taken to be one."""


class Povm(CountsOrRates):
    """Any measurement, given by the operator of each outcome.

    Batches have the column `counts`, of shape (m,). The operators need not sum to the identity. With G their
    sum, outcome j has the probability Tr(P_j rho) / Tr(G rho), so all must have been counted for equally
    long, or be scaled by their exposure.

    Args:
        operators: Positive matrices, as an array of shape (m, d, d) or as a list of QuTiP operators.
        rates: `counts` holds rates or probabilities. They give a state, but no intervals and no test of fit.

    Raises:
        InputError: If an operator is not positive, or if d exceeds 1024.

    Example:
        `Povm([np.diag([1, 0]), np.diag([0, 0.5])])` misses half of the events in |1>.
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
        if not 1 / _SCALE_LIMIT < size.max() < _SCALE_LIMIT:
            raise InputError(f"the largest element is {size.max():g}: scale them to about 1")
        for index, operator in enumerate(operators):
            if not is_hermitian(operator, TOLERANCE):
                raise InputError(f"operator {index} is not Hermitian, and so not positive")
        lowest = np.linalg.eigvalsh(operators)[:, 0]
        if (bad := np.flatnonzero(lowest < -TOLERANCE * size)).size:
            raise InputError(f"operator {bad[0]} is not positive: it has the eigenvalue {lowest[bad[0]]:.3g}")
        return operators

    def __eq__(self, other: object) -> bool:
        same_kind = isinstance(other, Povm) and other.rates == self.rates
        return same_kind and np.array_equal(self.operators, cast(Povm, other).operators)

    def __hash__(self) -> int:
        return hash((self.operators + 0).tobytes())  # adding zero turns -0.0 into 0.0

    def __repr_args__(self) -> list[tuple[str | None, Any]]:
        rates = [("rates", True)] if self.rates else []
        return [("outcomes", len(self.operators)), ("dimension", self.dimension), *rates]

    @property
    def space(self) -> Levels:
        """Plain levels, as many as an operator has rows."""
        return Levels(self.operators.shape[1])

    @property
    def shape(self) -> tuple[int]:
        """The shape of `counts`: one count for each operator."""
        return (len(self.operators),)

    def check(self, columns: Mapping[str, ArrayLike]) -> Batch:
        """Check a batch's one column, `counts`, and return it as an int64 array, or with `rates` as float64.

        Raises:
            InputError: Unless there is a whole number from zero up for each operator, and 0 for a zero one.
        """
        batch = super().check(columns)
        possible = np.trace(self.operators, axis1=1, axis2=2).real > 0
        require("counts", batch["counts"], possible | (batch["counts"] == 0), "its operator is zero")
        return batch

    def likelihood(self, counts: Vector) -> Likelihood:
        """The likelihood of `counts`, allowing for operators that do not sum to the identity."""
        measurement, settings = DenseMap(self.operators), np.zeros(len(counts), dtype=np.intp)
        total = self.operators.sum(axis=0)
        scale = total.trace().real / self.dimension
        if np.abs(total / scale - np.eye(self.dimension)).max() < _ROUNDING:
            return Likelihood(measurement, counts, settings, constant=float(-counts.sum() * np.log(scale)))
        return Likelihood(measurement, counts, settings, total=total)

    def measured_subspace(self, statistics: Statistics | None) -> MeasuredSubspace:
        """What the operators can see. All are included, since a count of zero is also a measurement."""
        return _subspace(self)

    def diagnostics(self, evidence: Evidence, standard: Mapping[str, Check]) -> Mapping[str, Check]:
        """The `standard` checks, without that for drift.

        A POVM does not say which outcomes share a setting, so measuring them in turn would look like drift.
        """
        return {
            code: check for code, check in super().diagnostics(evidence, standard).items() if code != "drift"
        }

    def advice(self, code: str) -> str:
        """What to do about the warning whose `code` is "misfit" or "incomplete"."""
        if code == "incomplete":
            return f"The whole state needs {self.dimension**2:,} independent `operators`"
        return (
            "Check the outcomes' labels and operators, and whether the source, the counting times and the "
            "detectors' efficiencies were the same throughout"
        )


@lru_cache(maxsize=4)
def _subspace(model: Povm) -> MeasuredSubspace:
    return MeasuredSubspace(rank_of_operators(model.operators), partial(_unmeasured, model.operators))


def _unmeasured(operators: Matrix, observable: Matrix) -> Matrix:
    norms = np.linalg.norm(operators, axis=(1, 2), keepdims=True)
    measurement = DenseMap(operators / np.maximum(norms, 1e-300))
    return least_squares_residual(measurement, observable) if measures_trace(measurement) else observable
