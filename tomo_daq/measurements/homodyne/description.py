"""The fields and the columns of a homodyne measurement. The statistics and the checks need no more of it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.models.base import Model
from tomo_daq.models.columns import count_column, real_column, require, require_equal_lengths, require_names
from tomo_daq.models.frozen import ADDED_LATER, memory_limit
from tomo_daq.models.spaces.mode import Mode

MAX_CUTOFF = 200
MAX_PHASE = 1e12
"""Radians. Beyond it a float64 no longer resolves a ten-thousandth of a radian."""

ModelPhaseMode: TypeAlias = Literal["known", "recover", "random"]
StandardError: TypeAlias = Annotated[float, Field(ge=0, le=0.5)]
"""The limit catches an error that was given in percent."""
_COLUMNS = {
    "known": (("phase", "quadrature"), ()),
    "recover": (("phase", "quadrature"), ("phased", "stretch", "phase_error")),
    "random": (("quadrature",), ("phase",)),
}
"""For each phase mode, the columns that a batch must have and those that it may have."""


class HomodyneDescription(Model):
    """The part of `Homodyne` that describes the apparatus and its data."""

    kind: Literal["homodyne"] = "homodyne"
    cutoff: Annotated[int, Field(ge=1), memory_limit(MAX_CUTOFF)]
    """The highest photon number."""
    efficiency: float = Field(default=1.0, gt=0, le=1)
    """The detection efficiency. The estimate is the state before this loss."""
    exact: bool = False
    """Keep every sample instead of a histogram. Time and memory then grow with the shots."""
    phase_mode: Annotated[ModelPhaseMode, ADDED_LATER] = "known"
    """Whether the phases were measured, were recovered from the quadratures, or are unknown and random."""
    scale_error: Annotated[StandardError | None, ADDED_LATER] = 0.0
    """The relative standard error of the quadratures' scale. None if it is unknown."""
    offset_error: Annotated[StandardError, ADDED_LATER] = 0.0
    """The standard error of the quadratures' zero, at a vacuum variance of 1/2."""
    efficiency_error: Annotated[StandardError, ADDED_LATER] = 0.0
    """The absolute standard error of `efficiency`, apart from that of the electronic noise."""
    electronic_noise: Annotated[float, Field(ge=0, lt=1), ADDED_LATER] = 0.0
    """The dark variance over the vacuum variance. It serves only the errors: `efficiency` includes it."""
    dark_error: Annotated[StandardError | None, ADDED_LATER] = 0.0
    """The relative standard error of the dark noise's standard deviation. None if it is unknown."""

    @property
    def space(self) -> Mode:
        """The Fock space of one mode, up to `cutoff` photons."""
        return Mode(self.cutoff)

    def check(self, columns: Mapping[str, ArrayLike]) -> Batch:
        """Validate one batch of shots.

        Args:
            columns: `quadrature`, at a vacuum variance of 1/2, and `phase` in radians (or one for all).
                `Homodyne` says how the columns differ with `phase_mode`.

        Returns:
            Arrays of equal length. Batches of one phase mode all have the same columns.

        Raises:
            InputError: If a column is missing or unknown, the lengths differ, or a value is not finite.
        """
        require_names(columns, *_COLUMNS[self.phase_mode])
        batch: dict[str, NDArray[Any]] = (
            {} if self.phase_mode == "random" else {"phase": real_column("phase", columns["phase"])}
        )
        batch["quadrature"] = real_column("quadrature", columns["quadrature"])
        if self.phase_mode == "recover":
            batch["phased"] = _flag_column("phased", columns.get("phased", 1))
            batch["stretch"] = count_column("stretch", columns.get("stretch", 0))
            batch["phase_error"] = error = real_column("phase_error", columns.get("phase_error", 0.0))
            require("phase_error", error, (error >= 0) & (error <= np.pi), "it must be from 0 to pi radians")
        for name, column in batch.items():
            if column.ndim != 1:
                raise InputError(f"{name} must be one column, not an array of shape {column.shape}")
        phase = batch.get("phase", np.empty(0))
        if len(phase) and max(phase.max(), -phase.min()) > MAX_PHASE:
            require("phase", phase, np.abs(phase) <= MAX_PHASE, "that is too large for an angle in radians")
        for name, column in batch.items():
            if name != "quadrature" and len(column) == 1 and np.ndim(columns.get(name, 0)) == 0:
                batch[name] = np.full(len(batch["quadrature"]), column[0])
        require_equal_lengths(batch)
        return batch


def phased_shots(batch: Batch) -> Batch:
    """The batch without the shots whose phase could not be recovered."""
    if "phased" not in batch or batch["phased"].all():
        return batch
    kept = np.flatnonzero(batch["phased"])
    return {name: column[kept] for name, column in batch.items()}


def _flag_column(name: str, values: ArrayLike) -> NDArray[np.int64]:
    if isinstance(values, np.ndarray) and values.dtype == np.bool_:
        values = values.astype(np.int64)
    flags = count_column(name, values)
    require(name, flags, flags <= 1, "it must be 0 or 1")
    return flags
