"""The measurement: displace a mode of light by a known amplitude, then count its photons."""

from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy.linalg import expm
from scipy.stats import binom

from tomo_daq.models import CountModel, DenseMap, Mode
from tomo_daq.models.spaces.figures import Figure, diagonal_figure

Amplitude = Annotated[float, Field(ge=-3, le=3)]
LEVELS = 120
"""Enough to hold every state up to the highest cutoff after the largest displacement."""


class CountedMode(Mode):
    """A mode of light with one more figure of merit, which every estimate then reports."""

    def figures(self) -> dict[str, Figure]:
        return super().figures() | {"vacuum_probability": diagonal_figure(np.arange(self.dimension) == 0)}


class DisplacedCounting(CountModel):
    """`counts[s, n]` is the number of shots with n clicks after displacement s.

    Anyone who can reach a service can send it a model, so every field has a limit.
    """

    kind: Literal["displaced_counting"] = "displaced_counting"
    cutoff: int = Field(ge=1, le=20)
    displacements: tuple[tuple[Amplitude, Amplitude], ...] = Field(min_length=1, max_length=200)
    """The real and the imaginary part of each amplitude, since JSON has no complex numbers."""
    resolved: int = Field(default=4, ge=1, le=20)
    """The detector tells apart 0 to `resolved` - 1 photons. Its last outcome stands for any more."""
    efficiency: float = Field(default=1.0, gt=0, le=1)

    @property
    def space(self) -> Mode:
        return CountedMode(self.cutoff)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.displacements), self.resolved + 1

    def measurement(self) -> DenseMap:
        return DenseMap(_operators(self))


@lru_cache(maxsize=4)
def _operators(model: DisplacedCounting) -> NDArray[np.complex128]:
    """D^dagger P(n clicks | photons) D for each displacement D and each n, on the levels up to the cutoff."""
    photons = np.arange(LEVELS)
    clicks = binom.pmf(np.arange(model.resolved)[:, None], photons, model.efficiency)
    clicks = np.vstack([clicks, 1 - clicks.sum(axis=0)])
    lowering = np.diag(np.sqrt(photons[1:]), 1)
    operators = []
    for real, imag in model.displacements:
        alpha = complex(real, imag)
        displacement = expm(alpha * lowering.T - alpha.conjugate() * lowering)[:, : model.dimension]
        operators += [displacement.conj().T @ (row[:, None] * displacement) for row in clicks]
    return np.array(operators)
