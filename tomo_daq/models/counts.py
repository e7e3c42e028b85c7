"""What the models share whose batch is a table of counts."""

import copy
import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch, Likelihood, Matrix, Measurement, Statistics, Vector
from tomo_daq.estimation.linalg import is_hermitian
from tomo_daq.models.base import Model
from tomo_daq.models.columns import count_column, require_names
from tomo_daq.models.measured_subspace import MeasuredSubspace, subspace_of

MAP_TOLERANCE = 1e-6
"""A relative error in the operators that is taken for rounding. It would need 1e12 shots to show."""


class CountModel(Model):
    """The base class of a measurement whose data are a table of counts, with a row for each setting.

    A subclass supplies the field `kind`, the properties `space` and `shape`, and the method `measurement`.
    Its batches have one column, `counts`, and they add up. A row of zeros is a setting that was not measured.

    Example:
        For a qubit measured along Z alone, `space` is `Qubits(1)`, `shape` is (1, 2), and `measurement`
        returns `DenseMap([np.diag([1, 0]), np.diag([0, 1])])`.
    """

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of the table: (settings, outcomes), or (outcomes,) if there is only one setting."""

    def measurement(self) -> Measurement:
        """The map from a state to the probability of each cell, row after row, such as a `DenseMap`.

        The operators of each row must sum to the identity. If they do not, override `likelihood` instead.
        """
        raise NotImplementedError(f"{type(self).__name__} must have a method `measurement`")

    def likelihood(self, counts: Vector) -> Likelihood:
        """Build the likelihood of `counts`, a table of the model's `shape`.

        Override this if some outcomes go unseen, and give the sum of the operators that were measured as the
        likelihood's `total`. Outcomes whose counts can be compared with one another must share a setting.

        Raises:
            InputError: If `measurement` does not suit the space or the table, or a row lacks an outcome.
        """
        measurement = self.measurement()
        _check_map(self, measurement)
        return Likelihood(measurement, counts.ravel(), np.arange(counts.size) // self.shape[-1])

    def check(self, columns: Mapping[str, ArrayLike]) -> Batch:
        """The column `counts` as int64. `InputError` if it has the wrong shape or holds no whole counts."""
        require_names(columns, ("counts",))
        counts = count_column("counts", columns["counts"])
        if counts.shape != self.shape:
            raise InputError(f"counts must have shape {self.shape} for this model, not {counts.shape}")
        return {"counts": counts}

    def statistics(self) -> "CountStatistics":
        """New statistics, with a table of zeros."""
        return CountStatistics(self)

    def shots(self, batch: Batch) -> int:
        """The sum of the table."""
        return int(batch["counts"].sum(dtype=np.float64))

    def split(self, batch: Batch, shots: int) -> None:
        """None, since a table does not record the order of its shots."""
        return

    def table_shots(self, table: Batch, numbers: NDArray[np.int64]) -> Batch:
        """The `setting` and `outcome` of the shots `numbers`, counted through the table row after row."""
        cells = table["counts"].cumsum().searchsorted(numbers, "right")
        return dict(zip(("setting", "outcome"), np.divmod(cells, self.shape[-1]), strict=True))

    def settings_seen(self, statistics: Statistics | None) -> bytes:
        """A flag for each row of the table, which says whether it has shots. For None, all have."""
        counts = np.ones(self.shape) if statistics is None else cast(CountStatistics, statistics).counts
        return counts.reshape(-1, self.shape[-1]).any(axis=1).tobytes()

    def measured_subspace(self, statistics: Statistics | None) -> MeasuredSubspace:
        """What the rows that have shots can see, or for None, what all rows can."""
        return _subspace(type(self), self.model_dump_json(), self.settings_seen(statistics))


def _check_map(model: CountModel, measurement: Measurement) -> None:
    """Refuse a map that does not describe the model's table, since the fit would converge to a wrong state.

    The map is tried on a random state, which shows a fault without building every operator.
    """
    name, d, cells = f"the measurement of {type(model).__name__}", model.dimension, math.prod(model.shape)
    if measurement.dimension != d:
        raise InputError(f"{name} has dimension {measurement.dimension}, but its space has {d}")
    rng = np.random.default_rng(0)
    ket = rng.normal(size=d) + 1j * rng.normal(size=d)
    pure = measurement.probabilities(np.outer(ket, ket.conj()) / np.vdot(ket, ket).real)
    if pure.shape != (cells,):
        raise InputError(f"{name} gives probabilities of shape {pure.shape}, but its table has {cells} cells")
    hermitian = is_hermitian(measurement.operator(rng.random(cells)), MAP_TOLERANCE)
    if not hermitian or pure.min() < -MAP_TOLERANCE * pure.max():
        raise InputError(f"{name} has an operator that is not Hermitian and positive")
    mixed = measurement.probabilities(np.eye(d, dtype=np.complex128) / d)
    sums = [each.reshape(-1, model.shape[-1]).sum(axis=1) for each in (pure, mixed)]
    if (rows := np.flatnonzero(~np.isclose(sums[0], sums[1], rtol=MAP_TOLERANCE, atol=0))).size:
        raise InputError(
            f"in {name}, the operators of row {rows[0]} do not sum to the identity. Add the missing outcome, "
            "or override the method likelihood() and give the operators' sum as its total"
        )


@lru_cache(maxsize=16)
def _subspace(kind: type[CountModel], description: str, seen: bytes) -> MeasuredSubspace:
    """The model comes as its JSON, since one with a list among its fields cannot be the key of a cache."""
    model = kind.model_validate_json(description)
    counts = np.repeat(np.frombuffer(seen, dtype=bool), model.shape[-1]).reshape(model.shape)
    return subspace_of(model.likelihood(counts.astype(np.float64)), has_cutoff=model.space.has_cutoff)


class CountStatistics:
    """The sum of all tables so far."""

    def __init__(self, model: CountModel) -> None:
        self.model = model
        self.counts = np.zeros(model.shape)
        self.shots = 0

    def add(self, batch: Batch) -> None:
        # Never in place: copies and likelihoods share the table.
        self.counts = self.counts + batch["counts"]
        self.shots += self.model.shots(batch)

    def merge(self, other: Self) -> None:
        self.add({"counts": other.counts})

    def copy(self) -> Self:
        return copy.copy(self)

    def likelihood(self) -> Likelihood:
        return self.model.likelihood(self.counts)

    def warnings(self) -> list[Notice]:
        return []

    def overview(self, rho: Matrix) -> dict[str, NDArray[Any]]:
        return {}
