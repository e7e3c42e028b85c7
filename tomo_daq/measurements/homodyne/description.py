"""The fields and the columns of a homodyne measurement. The statistics and the checks need no more of it."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.models.base import Model
from tomo_daq.models.columns import real_column, require, require_equal_lengths, require_names
from tomo_daq.models.frozen import memory_limit
from tomo_daq.models.spaces.mode import Mode

MAX_CUTOFF = 200
MAX_PHASE = 1e12
"""Radians. Beyond it a float64 no longer resolves a ten-thousandth of a radian."""


class HomodyneDescription(Model):
    """The part of `Homodyne` that describes the apparatus and its data."""

    kind: Literal["homodyne"] = "homodyne"
    cutoff: Annotated[int, Field(ge=1), memory_limit(MAX_CUTOFF)]
    """The highest photon number."""
    efficiency: float = Field(default=1.0, gt=0, le=1)
    """The detection efficiency. The estimate is the state before this loss."""
    exact: bool = False
    """Keep every sample instead of a histogram. Time and memory then grow with the shots."""

    @property
    def space(self) -> Mode:
        """The Fock space of one mode, up to `cutoff` photons."""
        return Mode(self.cutoff)

    def check(self, columns: Mapping[str, ArrayLike]) -> Batch:
        """Validate one batch of shots.

        Args:
            columns: `quadrature`, at a vacuum variance of 1/2, and `phase` in radians (or one for all).

        Returns:
            Both columns as float arrays of equal length.

        Raises:
            InputError: If a column is missing or unknown, the lengths differ, or a value is not finite.
        """
        require_names(columns, ("phase", "quadrature"))
        batch = {name: real_column(name, columns[name]) for name in ("phase", "quadrature")}
        for name, column in batch.items():
            if column.ndim != 1:
                raise InputError(f"{name} must be one column, not an array of shape {column.shape}")
        phase = batch["phase"]
        if len(phase) and max(phase.max(), -phase.min()) > MAX_PHASE:
            require("phase", phase, np.abs(phase) <= MAX_PHASE, "that is too large for an angle in radians")
        if len(phase) == 1 and np.ndim(columns["phase"]) == 0:
            batch["phase"] = np.full(len(batch["quadrature"]), phase[0])
        require_equal_lengths(batch)
        return batch
