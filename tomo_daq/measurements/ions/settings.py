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
from tomo_daq.models.spaces.parity import OSCILLATION, POPULATION, resolves_oscillation

MAX_PULSES = 256
_UNITARY_TOLERANCE = 1e-3
"""How far an element of U U^dagger may be from the identity's, so that a rounded matrix passes."""
_NEARLY_HALF_PI = 0.1
"""Radians. A pulse this close to pi/2 counts as the analysis pulse of a parity scan."""


class Pulse(Frozen):
    """A rotation of some ions before detection: exp(-i angle (X cos phase + Y sin phase) / 2) on each.

    Args:
        angle: The angle of rotation, in radians.
        phase: The direction of the axis, in radians: 0 is X and pi/2 is Y.
        ions: The ions that it turns, numbered from 0. By default, all.
        after: How many detectors have counted before this pulse. It has no effect on the ions that they saw.

    Raises:
        InputError: If an angle is not finite, or an ion is negative or named twice.

    Example:
        `Pulse(angle=np.pi / 2, phase=-np.pi / 2, ions=[0])` turns |+> of ion 0 into |0>.
    """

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
        """The pulse's 2 x 2 unitary on one ion, in the basis |0>, |1>."""
        cos, sin = np.cos(self.angle / 2), -1j * np.sin(self.angle / 2)
        return np.array([[cos, sin * np.exp(-1j * self.phase)], [sin * np.exp(1j * self.phase), cos]])

    def targets(self, ions: int, detectors: Sequence[Sequence[int]]) -> list[int]:
        """The ions whose counts this pulse can change: those that it turns and that are not yet detected.

        Args:
            ions: The number of ions in the trap.
            detectors: The ions that each detector sees, in the order of detection.
        """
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
        # Huge elements are refused first, since their product would overflow.
        if (
            np.abs(matrix).max() > 1 + _UNITARY_TOLERANCE
            or np.abs(matrix @ matrix.conj().T - np.eye(size)).max() > _UNITARY_TOLERANCE
        ):
            raise ValueError("the matrix is not unitary")
        return self

    def matrix(self) -> Matrix:
        """The nearest matrix that is exactly unitary."""
        left, _, right = np.linalg.svd(np.array(self.real) + 1j * np.array(self.imag))
        return left @ right


class Setting(Frozen):
    """What is done to the ions before one kind of shot: first `unitary`, if there is one, and then `pulses`.

    Args:
        pulses: Up to 256 pulses, in the order of time. With none, the ions are detected as they are.
        unitary: A gate on all n ions, as a 2^n x 2^n array or a QuTiP operator. Ion 0 is the left tensor
            factor. Elements may be rounded to four decimals.
        name: A label of up to 80 characters, which a data file may use in place of the setting's index.

    Raises:
        InputError: If the matrix is not unitary, or the pulses' `after` are out of order.

    Example:
        `Setting(pulses=[Pulse(angle=np.pi / 2)], name="Y")` measures every ion in the Y basis.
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
            raise ValueError("pulses go in the order of time, so 'after' cannot fall")
        return pulses

    def rotations(self, ions: int, detectors: Sequence[Sequence[int]]) -> Matrix:
        """What the pulses do to each ion before it is detected, as unitaries of shape (ions, 2, 2).

        A pulse on one ion commutes with the detection of another, so it can be thought of as coming first.

        Args:
            ions: The number of ions in the trap.
            detectors: The ions that each detector sees, in the order of detection.
        """
        result = np.tile(np.eye(2, dtype=complex), (ions, 1, 1))
        for pulse in self.pulses:
            targets = pulse.targets(ions, detectors)
            result[targets] = pulse.matrix() @ result[targets]
        return result

    def matrix(self, ions: int, detectors: Sequence[Sequence[int]]) -> Matrix:
        """The whole setting as one unitary, of shape (2^ions, 2^ions).

        Args:
            ions: The number of ions in the trap.
            detectors: The ions that each detector sees, in the order of detection.
        """
        pulses = reduce(np.kron, self.rotations(ions, detectors))
        return pulses if self.unitary is None else pulses @ self.unitary.matrix()


def scanned_figures(
    settings: Sequence[Setting], ions: int, detectors: Sequence[Sequence[int]]
) -> tuple[str, ...]:
    """The names of the figures that a parity scan of all ions among `settings` fixes. Maybe none.

    Args:
        settings: The experiment's settings.
        ions: The number of ions in the trap.
        detectors: The ions that each detector sees, in the order of detection.
    """
    plain = [[each for each in setting.pulses if each.angle] for setting in settings if not setting.unitary]
    phases = [
        pulses[0].phase
        for pulses in plain
        if len(pulses) == 1
        and abs(abs(pulses[0].angle) - np.pi / 2) < _NEARLY_HALF_PI
        and len(pulses[0].targets(ions, detectors)) == ions
    ]
    if not (phases and 1 < ions == sum(map(len, detectors)) and resolves_oscillation(phases, ions)):
        return ()
    return (*OSCILLATION, POPULATION) if [] in plain else OSCILLATION
