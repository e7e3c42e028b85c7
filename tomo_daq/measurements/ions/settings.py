"""What is done to the ions before and between detections."""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, NonNegativeInt, field_validator, model_validator

from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.measurements.ions.readout.distributions import MAX_IONS
from tomo_daq.models.arrays import complex_array, complex_json
from tomo_daq.models.frozen import Frozen

MAX_PULSES = 256


class Pulse(Frozen):
    """exp(-i angle (X cos phase + Y sin phase) / 2) on each of `ions`. Radians."""

    angle: float
    phase: float = 0.0
    ions: Annotated[tuple[NonNegativeInt, ...], Field(min_length=1)] | None = None
    """None is every ion."""
    after: NonNegativeInt = 0
    """How many detectors have counted before this pulse. It has no effect on the ions that they saw."""

    if TYPE_CHECKING:

        def __init__(
            self, *, angle: float, phase: float = 0.0, ions: Sequence[int] | None = None, after: int = 0
        ) -> None: ...

    @field_validator("ions")
    @classmethod
    def _each_once(cls, ions: tuple[int, ...] | None) -> tuple[int, ...] | None:
        if ions and len(set(ions)) < len(ions):
            raise ValueError("an ion is named twice")
        return ions

    def matrix(self) -> Matrix:
        cos, sin = np.cos(self.angle / 2), -1j * np.sin(self.angle / 2)
        return np.array([[cos, sin * np.exp(-1j * self.phase)], [sin * np.exp(1j * self.phase), cos]])

    def targets(self, ions: int, detectors: Sequence[Sequence[int]]) -> list[int]:
        """The ions whose counts this pulse can change."""
        counted = {ion for group in detectors[: self.after] for ion in group}
        return [ion for ion in self.ions or range(ions) if ion not in counted]


class Unitary(Frozen):
    """A unitary matrix in a form that JSON can hold. Elements rounded to four decimals are good enough."""

    real: tuple[tuple[float, ...], ...]
    imag: tuple[tuple[float, ...], ...]

    @model_validator(mode="after")
    def _is_unitary(self) -> Self:
        size = len(self.real)
        if size == 0 or {len(self.imag), *map(len, self.real + self.imag)} != {size}:
            raise ValueError("it must be a square matrix")
        matrix = np.array(self.real) + 1j * np.array(self.imag)
        if np.abs(matrix).max() > 1.001 or np.abs(matrix @ matrix.conj().T - np.eye(size)).max() > 1e-3:
            raise ValueError("the matrix is not unitary")
        return self

    def matrix(self) -> Matrix:
        """The nearest matrix that is exactly unitary."""
        left, _, right = np.linalg.svd(np.array(self.real) + 1j * np.array(self.imag))
        return left @ right


class Setting(Frozen):
    """The user's `unitary` on all ions, if there is one, and then `pulses` in the order of time.

    `unitary` may be an array or a QuTiP operator; ion 0 is its left tensor factor.
    """

    pulses: Annotated[tuple[Pulse, ...], Field(max_length=MAX_PULSES)] = ()
    unitary: Unitary | None = None
    name: Annotated[str, Field(max_length=80)] = ""

    if TYPE_CHECKING:

        def __init__(self, *, pulses: Sequence[Pulse] = (), unitary: Any = None, name: str = "") -> None: ...

    @field_validator("unitary", mode="before")
    @classmethod
    def _from_array(cls, value: Any) -> Any:
        if value is None or isinstance(value, dict | Unitary):
            return value
        matrix = complex_array(value)
        if matrix.ndim != 2 or max(matrix.shape) > 2**MAX_IONS:
            raise ValueError(
                f"it must be a square matrix on up to {MAX_IONS} ions, not of shape {matrix.shape}"
            )
        return complex_json(matrix)

    @field_validator("pulses")
    @classmethod
    def _in_order(cls, pulses: tuple[Pulse, ...]) -> tuple[Pulse, ...]:
        if any(first.after > second.after for first, second in pairwise(pulses)):
            raise ValueError("pulses go in the order of time, so `after` cannot fall")
        return pulses

    def rotations(self, ions: int, detectors: Sequence[Sequence[int]]) -> Matrix:
        """What the pulses do to each ion before it is detected, shape (ions, 2, 2).

        A pulse on one ion commutes with the detection of another, so it can be thought of as coming first.
        """
        result = np.tile(np.eye(2, dtype=complex), (ions, 1, 1))
        for pulse in self.pulses:
            targets = pulse.targets(ions, detectors)
            result[targets] = pulse.matrix() @ result[targets]
        return result

    def matrix(self, ions: int, detectors: Sequence[Sequence[int]]) -> Matrix:
        """The whole setting as one unitary."""
        pulses = reduce(np.kron, self.rotations(ions, detectors))
        return pulses if self.unitary is None else pulses @ self.unitary.matrix()
