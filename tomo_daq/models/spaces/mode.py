"""One mode of light, in the photon-number basis."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.models.plot_spec import Axis, Panel
from tomo_daq.models.spaces.base import Space
from tomo_daq.models.spaces.figures import Figure, diagonal_figure
from tomo_daq.models.spaces.named_states import LIGHT_STATES, NamedState
from tomo_daq.models.spaces.pictures import Shown, matrix_image, population_chart, wigner_image
from tomo_daq.models.spaces.wigner import wigner


@dataclass(frozen=True)
class Mode(Space):
    """The states of one mode of light, in the photon-number basis.

    It offers targets such as "fock:1", the figures "mean_photon_number" and "wigner_origin", and a picture of
    the Wigner function.

    Args:
        cutoff: The highest photon number. The density matrix has the size `cutoff` + 1.
    """

    cutoff: int
    has_cutoff = True

    @property
    def dimension(self) -> int:
        return self.cutoff + 1

    @property
    def highest_level(self) -> str:
        return f"cutoff {self.cutoff}"

    def named_states(self) -> Mapping[str, NamedState]:
        return LIGHT_STATES

    def resized(self, state: Matrix) -> Matrix:
        """Missing levels are empty, and those above the cutoff are dropped."""
        padded = np.pad(state, (0, max(self.dimension - len(state), 0)))
        return padded[(slice(self.dimension),) * state.ndim]

    def figures(self) -> dict[str, Figure]:
        photons = np.arange(self.dimension)
        return {
            "mean_photon_number": diagonal_figure(photons),
            "wigner_origin": diagonal_figure((-1.0) ** photons / np.pi),
        }

    def wigner_axis(self) -> Vector:
        turning_point = math.sqrt(2 * self.cutoff + 1)
        reach = math.ceil(turning_point + 1.5)
        steps_per_unit = max(10, math.ceil(turning_point))
        return np.arange(-reach * steps_per_unit, reach * steps_per_unit + 1) / steps_per_unit

    def wigner(self, rho: Matrix, x: ArrayLike, p: ArrayLike | None = None) -> Vector:
        return wigner(rho, x, p)

    def basis_axis(self) -> Axis:
        return replace(super().basis_axis(), label="photon number")

    def pictures(self, shown: Shown, data: Sequence[Panel]) -> list[Panel]:
        axis = self.basis_axis()
        numbers = population_chart(shown, axis, "Photon numbers")
        return [wigner_image(shown), numbers, matrix_image(shown, axis), *data]
