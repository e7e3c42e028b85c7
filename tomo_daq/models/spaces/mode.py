"""One mode of light, in the photon-number basis."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.models.plot_spec import Axis, Chart, Panel
from tomo_daq.models.spaces.base import Space
from tomo_daq.models.spaces.figures import Figure, diagonal_figure
from tomo_daq.models.spaces.fock import Loss, survival_amplitudes
from tomo_daq.models.spaces.named_states import LIGHT_STATES, NamedState
from tomo_daq.models.spaces.pictures import Shown, matrix_image, variance_chart, wigner_image
from tomo_daq.models.spaces.squeezing import looks_like_squeezed_light, squeezing_figures
from tomo_daq.models.spaces.wigner import wigner


@dataclass(frozen=True)
class Mode(Space):
    """The states of one mode of light, in the photon-number basis.

    It offers targets such as "fock:1", a picture of the Wigner function, and the figures
    "mean_photon_number", "wigner_origin", "squeezing_db", "antisqueezing_db" and "squeezing_angle".

    Args:
        cutoff: The highest photon number. The density matrix has the size `cutoff` + 1.
    """

    cutoff: int
    has_cutoff = is_light = True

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

    def with_loss(self, rho: Matrix, efficiencies: Sequence[float]) -> Matrix:
        (efficiency,) = efficiencies
        return Loss(survival_amplitudes(self.dimension, efficiency)).apply(rho)

    def rotation_generator(self) -> NDArray[np.int64]:
        """The photon number, so that a rotation turns the Wigner function anticlockwise."""
        return np.arange(self.dimension)

    def figures(self) -> dict[str, Figure]:
        photons = np.arange(self.dimension)
        return {
            "mean_photon_number": diagonal_figure(photons),
            "wigner_origin": diagonal_figure((-1.0) ** photons / np.pi),
            **squeezing_figures(self.dimension),
        }

    def minor_figures(self, rho: Matrix) -> Collection[str]:
        if not looks_like_squeezed_light(rho):
            return squeezing_figures(self.dimension).keys()
        return () if self.figures()["wigner_origin"](rho) < 0 else ("wigner_origin",)

    def followed_figures(self, rho: Matrix) -> Sequence[str]:
        if looks_like_squeezed_light(rho):
            return ("squeezing_db", "antisqueezing_db")
        return super().followed_figures(rho)

    def wigner_axis(self) -> Vector:
        turning_point = math.sqrt(2 * self.cutoff + 1)
        reach = math.ceil(turning_point + 1.5)
        steps_per_unit = max(10, math.ceil(turning_point))
        return np.arange(-reach * steps_per_unit, reach * steps_per_unit + 1) / steps_per_unit

    def wigner(self, rho: Matrix, x: ArrayLike, p: ArrayLike | None = None) -> Vector:
        return wigner(rho, x, p)

    def basis_axis(self) -> Axis:
        return replace(super().basis_axis(), label="photon number", typeset="Photon number $n$")

    def pictures(self, shown: Shown, data: Sequence[Panel]) -> list[Panel]:
        """A chart with the key "variance" among `data` gives the measured points of the variance's chart."""
        numbers, measured = self.population_picture(shown), _measured_variance(data)
        noise = [variance_chart(shown, measured)] if looks_like_squeezed_light(shown.rho) else []
        others = [each for each in data if each is not measured]
        return [wigner_image(shown), *noise, numbers, matrix_image(shown, self.basis_axis()), *others]

    def optional_pictures(self, shown: Shown, data: Sequence[Panel]) -> list[Panel]:
        return [variance_chart(shown, _measured_variance(data)), *super().optional_pictures(shown, data)]

    def population_picture(self, shown: Shown, title: str = "Photon numbers") -> Chart:
        return super().population_picture(shown, title)


def _measured_variance(data: Sequence[Panel]) -> Chart | None:
    return next((each for each in data if each.key == "variance" and isinstance(each, Chart)), None)
