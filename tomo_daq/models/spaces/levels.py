"""Plain levels, of which nothing more is known."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tomo_daq.models.spaces.base import Space, qubit_count
from tomo_daq.models.spaces.figures import Figure
from tomo_daq.models.spaces.named_states import LIGHT_STATES, QUBIT_STATES, NamedState
from tomo_daq.models.spaces.qubits import Qubits


@dataclass(frozen=True)
class Levels(Space):
    """The states of `count` levels.

    They may be photon numbers, so the names of states of light are accepted as targets. If `count` is a power
    of two they may also be qubits, and get the targets and the entanglement figures of those.

    Args:
        count: The number of levels, which is the size of the density matrix.
    """

    count: int

    @property
    def dimension(self) -> int:
        return self.count

    @property
    def qubits(self) -> int:
        return qubit_count(self.count)

    def named_states(self) -> Mapping[str, NamedState]:
        return LIGHT_STATES | (QUBIT_STATES if self.qubits else {})

    def rotation_generator(self) -> NDArray[np.int64]:
        """That of qubits if the levels can be read as qubits, and otherwise that of light."""
        return Qubits(self.qubits).rotation_generator() if self.qubits else np.arange(self.count)

    def figures(self) -> dict[str, Figure]:
        return Qubits(self.qubits).figures()

    def optional_figures(self) -> dict[str, Figure]:
        return Qubits(self.qubits).optional_figures()
