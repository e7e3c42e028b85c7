"""What every space of states provides."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.models.plot_spec import Axis, Chart, Panel
from tomo_daq.models.spaces.figures import Figure
from tomo_daq.models.spaces.named_states import NamedState
from tomo_daq.models.spaces.pictures import Shown, eigenvalue_chart, matrix_image, population_chart


class Space(ABC):
    """The states that a measurement acts on, with all that depends on the state alone.

    A model usually names one of `Mode`, `Qubits` and `Levels`. A space of your own needs only `dimension`;
    override the other members to give it named targets, figures of merit and pictures.
    """

    has_cutoff = False
    """Whether the space is only the lowest part of an endless one, as it is for light."""
    is_light = False
    """Whether its states are those of light, and so have `with_loss`."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The size of the density matrix."""

    @property
    def qubits(self) -> int:
        """The number of qubits that the states can be read as, or 0."""
        return 0

    @property
    def factors(self) -> tuple[int, ...]:
        """The dimension of each tensor factor, from the left."""
        return (self.dimension,)

    @property
    def labels(self) -> list[str]:
        """The name of each basis state."""
        return [str(index) for index in range(self.dimension)]

    @property
    def label_coordinates(self) -> Sequence[int] | Sequence[str]:
        """What an export calls the rows of the density matrix: numbers, where the labels only count."""
        return range(self.dimension)

    @property
    def highest_level(self) -> str:
        """Where the space ends, in words that can follow "above"."""
        return f"level {self.dimension - 1}"

    def named_states(self) -> Mapping[str, NamedState]:
        """The targets that can be given by name, under the name's first word."""
        return {}

    def resized(self, state: Matrix) -> Matrix:
        """A ket or density matrix at this space's dimension, or an `InputError` if it cannot be."""
        if len(state) != self.dimension:
            raise InputError(f"the target has dimension {len(state)}, but the model has {self.dimension}")
        return state

    def with_loss(self, rho: Matrix, efficiencies: Sequence[float]) -> Matrix:
        """The state after each photon has survived with its mode's efficiency, if the space `is_light`."""
        raise InputError("only light can lose photons")

    def rotation_generator(self) -> NDArray[np.int64] | None:
        """The rotation that `best_phase` tries on a target, or None if the space has none.

        Returns:
            A whole number n for each basis state. A rotation multiplies that state by exp(i n angle).
        """
        return None

    def figures(self) -> dict[str, Figure]:
        """The figures of merit that every estimate reports, besides "purity" and "fidelity".

        Returns:
            A `Linear` or a `Nonlinear` for each name, such as `{"spin": Linear(np.diag([1, 0, -1]))}`.
        """
        return {}

    def optional_figures(self) -> dict[str, Figure]:
        """Figures that are worked out only when they are asked for by name."""
        return {}

    def minor_figures(self, rho: Matrix) -> Collection[str]:
        """The metrics that say little about a state like `rho`. The page and the plots leave them out."""
        return ()

    def followed_figures(self, rho: Matrix) -> Sequence[str]:
        """The metrics, all of one unit, that the history follows for such a state if it has no target."""
        return ("purity",)

    def wigner_axis(self) -> Vector | None:
        """Values of x or p that cover and resolve the Wigner function of every state; None if it has none."""
        return None

    def wigner(self, rho: Matrix, x: ArrayLike, p: ArrayLike | None = None) -> Vector:
        """The Wigner function at [p index, x index], for a space that has a `wigner_axis`."""
        raise InputError("only a mode of light has a Wigner function")

    def basis_axis(self) -> Axis:
        """The axis along which a picture lays out the basis states."""
        return Axis(
            "basis state", -0.6, self.dimension - 0.4, ticks="whole", most=8, typeset="Basis state $n$"
        )

    def pictures(self, shown: Shown, data: Sequence[Panel]) -> list[Panel]:
        """The pictures of a state, the main one first, with the model's pictures of its `data` among them."""
        matrix = matrix_image(shown, self.basis_axis())
        populations = self.population_picture(shown)
        if not data:
            return [matrix, populations, eigenvalue_chart(shown)]
        return [matrix, *data, *([populations] if shown.determined else [])]

    def optional_pictures(self, shown: Shown, data: Sequence[Panel]) -> list[Panel]:
        """Pictures that can be asked for by their keys, even where `pictures` leaves them out."""
        return [self.population_picture(shown), eigenvalue_chart(shown)]

    def population_picture(self, shown: Shown, title: str = "Populations") -> Chart:
        """The populations of this space's basis states, which can be drawn with their intervals."""
        labels = bit_strings(self.qubits) if self.qubits else self.labels
        return population_chart(shown, self.basis_axis(), title, [f"population:{label}" for label in labels])


def qubit_count(dimension: int) -> int:
    """n if the dimension is 2^n, and otherwise 0."""
    return 0 if dimension & (dimension - 1) else dimension.bit_length() - 1


def bit_strings(qubits: int) -> list[str]:
    """The basis states of qubits in their order, with qubit 0 as the first bit."""
    return [f"{index:0{qubits}b}" for index in range(2**qubits)]
