"""A register of qubits. Qubit 0 is the first bit of a label and the left tensor factor."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.models.plot_spec import Axis
from tomo_daq.models.spaces.base import Space, bit_strings
from tomo_daq.models.spaces.entanglement import (
    concurrence,
    concurrence_gradient,
    negativity,
    negativity_gradient,
)
from tomo_daq.models.spaces.figures import Figure, Nonlinear
from tomo_daq.models.spaces.named_states import QUBIT_STATES, NamedState
from tomo_daq.models.spaces.parity import parity_figures


@dataclass(frozen=True)
class Qubits(Space):
    """The states of a register of qubits. Qubit 0 is the first bit of a label and the left tensor factor.

    It offers targets such as "ghz" and "bell:psi-", and for two qubits the concurrence and the negativity.

    Args:
        count: The number of qubits. The density matrix has the size 2^`count`.
        reported: The names of those `optional_figures` that every estimate is to report.
    """

    count: int
    reported: tuple[str, ...] = field(default=(), compare=False, repr=False)

    @property
    def dimension(self) -> int:
        return int(2**self.count)

    @property
    def qubits(self) -> int:
        return self.count

    @property
    def factors(self) -> tuple[int, ...]:
        return (2,) * self.count

    @property
    def labels(self) -> list[str]:
        return bit_strings(self.count)

    @property
    def label_coordinates(self) -> list[str]:
        return self.labels

    def named_states(self) -> Mapping[str, NamedState]:
        return QUBIT_STATES

    def rotation_generator(self) -> NDArray[np.int64]:
        """Qubit 0 turns about Z, which changes the phase of a GHZ state and of each Bell state."""
        return np.arange(self.dimension) // (self.dimension // 2)

    def figures(self) -> dict[str, Figure]:
        figures: dict[str, Figure] = {}
        if self.count == 2:
            figures["concurrence"] = Nonlinear(concurrence, (0.0, 1.0), concurrence_gradient)
            figures["negativity"] = self._negativity()
        if self.reported:
            optional = self.optional_figures()
            figures |= {name: optional[name] for name in self.reported}
        return figures

    def optional_figures(self) -> dict[str, Figure]:
        """The figures of a parity scan, and the negativity, which beyond two qubits depends on the cut."""
        return {"negativity": self._negativity(), **parity_figures(self.count)} if self.count > 1 else {}

    def minor_figures(self, rho: Matrix) -> Collection[str]:
        """The figures of a parity scan take the place of those of entanglement, which it does not fix."""
        return ("concurrence", "negativity") if "parity_contrast" in self.reported else ()

    def _negativity(self) -> Nonlinear:
        return Nonlinear(negativity, (0.0, (2 ** (self.count // 2) - 1) / 2), negativity_gradient)

    def basis_axis(self) -> Axis:
        kets = tuple((index, f"|{label}⟩") for index, label in enumerate(self.labels))
        return Axis("", -0.6, self.dimension - 0.4, kets)
