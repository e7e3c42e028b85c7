"""The fields and the columns of a heterodyne measurement. The statistics and the checks need no more."""

from collections.abc import Mapping
from typing import Annotated, Literal

from numpy.typing import ArrayLike
from pydantic import Field

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.measurements.homodyne.description import StandardError
from tomo_daq.models.base import Model
from tomo_daq.models.columns import real_column, require_equal_lengths, require_names
from tomo_daq.models.frozen import memory_limit
from tomo_daq.models.spaces.mode import Mode

MAX_CUTOFF = 100
"""The histogram then has about 330,000 cells."""


class HeterodyneDescription(Model):
    """The part of `Heterodyne` that describes the apparatus and its data."""

    kind: Literal["heterodyne"] = "heterodyne"
    cutoff: Annotated[int, Field(ge=1), memory_limit(MAX_CUTOFF)]
    """The highest photon number."""
    efficiency: float = Field(default=1.0, gt=0, le=1)
    """The detection efficiency, with any added noise counted as loss. The estimate is the state before it."""
    scale_error: StandardError | None = 0.0
    """The relative standard error of the scale that both columns share. None if it is unknown."""
    offset_error: StandardError = 0.0
    """The standard error of each column's zero, at a vacuum variance of 1."""
    balance_error: StandardError = 0.0
    """The relative standard error of the ratio of the arms' gains, and that of their skew in radians."""
    efficiency_error: StandardError = 0.0
    """The absolute standard error of `efficiency`."""

    @property
    def space(self) -> Mode:
        """The Fock space of one mode, up to `cutoff` photons."""
        return Mode(self.cutoff)

    def check(self, columns: Mapping[str, ArrayLike]) -> Batch:
        """Validate one batch of shots.

        Args:
            columns: `x` and `p`, each scaled to a vacuum variance of 1.

        Returns:
            Two arrays of equal length.

        Raises:
            InputError: If a column is missing or unknown, the lengths differ, or a value is not finite.
        """
        return checked_columns(columns)


def checked_columns(columns: Mapping[str, ArrayLike]) -> Batch:
    """The columns `x` and `p`, in any unit, as finite vectors of equal length."""
    require_names(columns, ("x", "p"))
    batch = {name: real_column(name, columns[name]) for name in ("x", "p")}
    for name, column in batch.items():
        if column.ndim != 1:
            raise InputError(f"{name} must be one column, not an array of shape {column.shape}")
    require_equal_lengths(batch)
    return batch
