"""Two modes of light, in the photon-number basis."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.measurements.two_mode.space.moments import criteria
from tomo_daq.measurements.two_mode.space.negativity import log_negativity, log_negativity_gradient
from tomo_daq.measurements.two_mode.space.pictures import (
    joint_photon_image,
    mode_wigner_images,
    variance_chart,
)
from tomo_daq.measurements.two_mode.space.states import TWO_MODE_STATES
from tomo_daq.models.plot_spec import Axis, Panel
from tomo_daq.models.spaces.base import Space
from tomo_daq.models.spaces.figures import Figure, Nonlinear, diagonal_figure
from tomo_daq.models.spaces.fock import survival_amplitudes
from tomo_daq.models.spaces.named_states import NamedState
from tomo_daq.models.spaces.pictures import Shown, matrix_image

REPORTED_CRITERIA = ("duan_sum", "reid_product", "duan_sum_at_best_phase")
NOTICEABLE = 0.02
"""A criterion gets a place on the page if it is this close to 1 or below it, and its form at the best phase
if that is lower by this much."""


@dataclass(frozen=True)
class TwoModes(Space):
    """The states of two modes of light. Mode 0 is the left tensor factor.

    Args:
        cutoff: The highest photon number in each mode. The density matrix has the size (`cutoff` + 1)^2.
    """

    cutoff: int
    has_cutoff = is_light = True

    @property
    def dimension(self) -> int:
        return (self.cutoff + 1) ** 2

    @property
    def factors(self) -> tuple[int, ...]:
        return self.cutoff + 1, self.cutoff + 1

    @property
    def labels(self) -> list[str]:
        return [f"{n},{m}" for n, m in np.ndindex(self.factors)]

    @property
    def label_coordinates(self) -> list[str]:
        return self.labels

    @property
    def highest_level(self) -> str:
        return f"cutoff {self.cutoff} in each mode"

    def named_states(self) -> Mapping[str, NamedState]:
        return TWO_MODE_STATES

    def resized(self, state: Matrix) -> Matrix:
        """Missing levels are empty, and those above the cutoff are dropped."""
        levels, axes = math.isqrt(len(state)), 2 * state.ndim
        if levels**2 != len(state):
            raise InputError(
                f"the target has dimension {len(state)}, but one of two modes needs the same number of "
                f"levels in each, such as {self.dimension} for this model"
            )
        padded = np.pad(state.reshape((levels,) * axes), (0, max(self.cutoff + 1 - levels, 0)))
        return padded[(slice(self.cutoff + 1),) * axes].reshape((self.dimension,) * state.ndim)

    def with_loss(self, rho: Matrix, efficiencies: Sequence[float]) -> Matrix:
        levels, tensor = self.cutoff + 1, rho.reshape(self.factors * 2)
        for efficiency in np.broadcast_to(efficiencies, 2):
            amplitudes = survival_amplitudes(levels, efficiency)
            kraus = np.array([np.diag(amplitudes.diagonal(lost), lost) for lost in range(levels)])
            # This also swaps the modes, so the second round acts on mode 1 and swaps them back.
            tensor = np.einsum("kan,nmcd,kbc->madb", kraus, tensor, kraus, optimize=True)
        return tensor.reshape(rho.shape)

    def rotation_generator(self) -> NDArray[np.int64]:
        """The photon number of mode 0, whose rotation changes the phase of every named entangled state."""
        return np.arange(self.dimension) // (self.cutoff + 1)

    def figures(self) -> dict[str, Figure]:
        highest, every = math.log2(self.cutoff + 1), criteria(self.cutoff)
        first, second = np.divmod(np.arange(self.dimension), self.cutoff + 1)
        return {
            "log_negativity": Nonlinear(log_negativity, (0.0, highest), log_negativity_gradient),
            **{name: every[name] for name in REPORTED_CRITERIA},
            "photons_in_mode_0": diagonal_figure(first),
            "photons_in_mode_1": diagonal_figure(second),
        }

    def optional_figures(self) -> dict[str, Figure]:
        return {name: each for name, each in criteria(self.cutoff).items() if name not in REPORTED_CRITERIA}

    def minor_figures(self, rho: Matrix) -> Collection[str]:
        """The criteria see only Gaussian entanglement, so they say nothing of a shared photon."""
        every = criteria(self.cutoff)
        given, best = every["duan_sum"](rho), every["duan_sum_at_best_phase"](rho)
        if best > 1 + NOTICEABLE and log_negativity(rho) > 10 * NOTICEABLE:
            return REPORTED_CRITERIA
        return () if best < given - NOTICEABLE else ("duan_sum_at_best_phase",)

    def followed_figures(self, rho: Matrix) -> Sequence[str]:
        return ("log_negativity",)

    def basis_axis(self) -> Axis:
        kets = tuple((index, f"|{label}⟩") for index, label in enumerate(self.labels))
        return Axis("", -0.6, self.dimension - 0.4, kets[:: 1 if self.cutoff < 3 else self.cutoff + 2])

    def pictures(self, shown: Shown, data: Sequence[Panel]) -> list[Panel]:
        """A chart among `data` gives the measured points of the variances' chart."""
        return [
            variance_chart(shown, data),
            matrix_image(shown, self.basis_axis()),
            joint_photon_image(shown),
            *mode_wigner_images(shown),
        ]
