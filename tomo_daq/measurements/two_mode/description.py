"""The fields and the columns of a two-mode measurement. The statistics and the checks need no more of it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.measurements.homodyne.description import MAX_PHASE
from tomo_daq.measurements.homodyne.model import Homodyne
from tomo_daq.measurements.two_mode.averaging import SIGNS, KnownPhases
from tomo_daq.measurements.two_mode.space.two_modes import TwoModes
from tomo_daq.models.base import Model
from tomo_daq.models.columns import real_column, require, require_equal_lengths, require_names
from tomo_daq.models.frozen import memory_limit

MAX_CUTOFF = 15
"""The density matrix is then 256 by 256, the most that the stream takes."""
MODES = (0, 1)
ERROR_FIELDS = ("scale_error", "offset_error", "efficiency_error", "electronic_noise", "dark_error")

ForEachMode: TypeAlias = float | tuple[float, float]
MaybeForEachMode: TypeAlias = float | tuple[float | None, float | None] | None


class TwoModeDescription(Model):
    """The part of `TwoModeHomodyne` that describes the apparatus and its data."""

    kind: Literal["two-mode"] = "two-mode"
    cutoff: Annotated[int, Field(ge=1), memory_limit(MAX_CUTOFF)]
    """The highest photon number in each mode."""
    efficiency: ForEachMode = 1.0
    """The detection efficiency. The estimate is the state before this loss."""
    phase_mode: KnownPhases = "known"
    """Whether both phases are known, or only their sum or their difference."""
    scale_error: MaybeForEachMode = 0.0
    offset_error: ForEachMode = 0.0
    efficiency_error: ForEachMode = 0.0
    electronic_noise: ForEachMode = 0.0
    dark_error: MaybeForEachMode = 0.0

    @field_validator("efficiency", *ERROR_FIELDS, mode="before")
    @classmethod
    def _one_or_two(cls, value: Any) -> Any:
        if isinstance(value, list | tuple | np.ndarray) and np.shape(np.array(value, object)) not in (
            (),
            (2,),
        ):
            raise InputError("give one number, or a pair with one for each mode")
        return value.tolist() if isinstance(value, np.ndarray) else value

    @model_validator(mode="after")
    def _each_mode_is_valid(self) -> "TwoModeDescription":
        for mode in MODES:
            self.of_mode(mode)
        return self

    @property
    def space(self) -> TwoModes:
        """The Fock space of two modes, with up to `cutoff` photons in each."""
        return TwoModes(self.cutoff)

    def of_mode(self, mode: int) -> Homodyne:
        """The measurement that one of the two detectors makes, if the other is ignored."""
        values = {name: getattr(self, name) for name in ("efficiency", *ERROR_FIELDS)}
        return Homodyne(
            cutoff=self.cutoff,
            phase_mode="known" if self.phase_mode == "known" else "random",
            **{name: value[mode] if isinstance(value, tuple) else value for name, value in values.items()},
        )

    def shots_of_mode(self, batch: Batch, mode: int) -> Batch:
        """The columns of a checked batch that the model `of_mode` takes."""
        names = ("phase", "quadrature") if self.phase_mode == "known" else ("quadrature",)
        return {name: np.ascontiguousarray(batch[name][:, mode]) for name in names}

    def check(self, columns: Mapping[str, ArrayLike]) -> Batch:
        """Validate one batch of shots.

        Args:
            columns: `quadrature` at a vacuum variance of 1/2, and `phase` in radians, both of the shape
                (shots, 2). `TwoModeHomodyne` gives the other shapes that `phase` can have.

        Returns:
            Two arrays of that shape. If only the phases' sum or difference is known, it is the first column
            of `phase`, and the second is zero.

        Raises:
            InputError: If a column is missing or unknown, has another shape, or a value is not finite.
        """
        require_names(columns, ("phase", "quadrature"))
        quadrature = real_column("quadrature", columns["quadrature"])
        if quadrature.ndim != 2 or quadrature.shape[1] != 2:
            raise _shape_error("quadrature", quadrature)
        phase = real_column("phase", columns["phase"])
        if phase.size and max(phase.max(), -phase.min()) > MAX_PHASE:
            require("phase", phase, np.abs(phase) <= MAX_PHASE, "that is too large for an angle in radians")
        if self.phase_mode != "known":
            phase = self._known_phase(phase, np.ndim(columns["phase"]) == 0, len(quadrature))
        elif phase.shape == (2,):
            phase = np.tile(phase, (len(quadrature), 1))
        elif phase.ndim != 2 or phase.shape[1] != 2:
            raise _shape_error("phase", phase)
        require_equal_lengths(batch := {"phase": phase, "quadrature": quadrature})
        return batch

    def _known_phase(self, phase: Vector, one_for_all: bool, shots: int) -> Vector:
        if phase.ndim == 2 and phase.shape[1] == 2:
            phase = phase[:, 0] + SIGNS[self.phase_mode] * phase[:, 1]
        elif phase.ndim != 1:
            raise _shape_error("phase", phase)
        phase = np.full(shots, phase[0]) if one_for_all else phase
        return np.stack([phase, np.zeros(len(phase))], axis=1)


def _shape_error(name: str, column: Vector) -> InputError:
    advice = ""
    if column.ndim == 2 and len(column) == 2:
        advice = ": transpose it"
    elif name == "phase" and column.ndim == 1:
        advice = (
            '. If only the sum or the difference of the phases is known, set `phase_mode` to "sum" or '
            '"difference"'
        )
    return InputError(
        f"{name} must have the shape (shots, 2), with a column for each mode, not {column.shape}{advice}"
    )
