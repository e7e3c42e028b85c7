"""What the models share whose batch is a table of counts."""

import copy
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch, Likelihood, Matrix, Vector
from tomo_daq.models.base import Model
from tomo_daq.models.columns import count_column, require_names


class CountModel(Model):
    """A model whose batches have one column, `counts`, of a fixed shape. Batches add up."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    @abstractmethod
    def likelihood(self, counts: Vector) -> Likelihood: ...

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


class CountStatistics:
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
