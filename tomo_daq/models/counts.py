"""What the models share whose batch is a table of counts."""

import copy
from abc import abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch, Likelihood, Matrix, Measurement, Statistics, Vector
from tomo_daq.models.base import Model
from tomo_daq.models.columns import count_column, require_names
from tomo_daq.models.measured_subspace import MeasuredSubspace, subspace_of


class CountModel(Model):
    """A model whose batches have one column, `counts`, of a fixed shape. Batches add up.

    A subclass supplies `kind`, `space`, `shape` and `measurement`.
    """

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """Of the table: (settings, outcomes), or (outcomes,) if there is only one setting."""

    def measurement(self) -> Measurement:
        """The map from a state to the probability of each cell, row after row, such as a `DenseMap`.

        The operators of each row must sum to the identity. If they do not, override `likelihood` instead.
        """
        raise NotImplementedError(f"{type(self).__name__} must have a method `measurement`")

    def likelihood(self, counts: Vector) -> Likelihood:
        """The likelihood of a table of counts."""
        return Likelihood(self.measurement(), counts.ravel(), np.arange(counts.size) // self.shape[-1])

    def check(self, columns: Mapping[str, ArrayLike]) -> Batch:
        require_names(columns, ("counts",))
        counts = count_column("counts", columns["counts"])
        if counts.shape != self.shape:
            raise InputError(f"counts must have shape {self.shape} for this model, not {counts.shape}")
        return {"counts": counts}

    def statistics(self) -> "CountStatistics":
        return CountStatistics(self)

    def shots(self, batch: Batch) -> int:
        return int(batch["counts"].sum(dtype=np.float64))

    def split(self, batch: Batch, shots: int) -> None:
        return None

    def table_shots(self, table: Batch, numbers: NDArray[np.int64]) -> Batch:
        cells = table["counts"].cumsum().searchsorted(numbers, "right")
        return dict(zip(("setting", "outcome"), np.divmod(cells, self.shape[-1]), strict=True))

    def settings_seen(self, statistics: Statistics | None) -> bytes:
        """A flag for each row of the table, which says whether it has shots. For None, all have."""
        counts = np.ones(self.shape) if statistics is None else cast(CountStatistics, statistics).counts
        return counts.reshape(-1, self.shape[-1]).any(axis=1).tobytes()

    def measured_subspace(self, statistics: Statistics | None) -> MeasuredSubspace:
        return _subspace(type(self), self.model_dump_json(), self.settings_seen(statistics))


@lru_cache(maxsize=16)
def _subspace(kind: type[CountModel], description: str, seen: bytes) -> MeasuredSubspace:
    """The model comes as its JSON, since one with a list among its fields cannot be the key of a cache."""
    model = kind.model_validate_json(description)
    counts = np.repeat(np.frombuffer(seen, dtype=bool), model.shape[-1]).reshape(model.shape)
    return subspace_of(model.likelihood(counts.astype(np.float64)), ladder=model.space.has_cutoff)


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
