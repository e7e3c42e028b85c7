"""How many photons a detector counts, given how many of its ions are bright."""

from abc import abstractmethod
from functools import lru_cache, reduce
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator
from scipy.special import gammaln, ive, xlogy

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.models.columns import MAX_COUNT, count_column
from tomo_daq.models.frozen import ADDED_LATER, Frozen

MAX_IONS = 8
MAX_MEAN = 2000
"""Photons from one ion in one gate."""
MAX_HISTOGRAM = 4096
MAX_SWITCHES = 10
"""Mean changes of state in one gate. Beyond this a count says nothing of the state before it."""
_SPARSE_BIN = 5.0
"""A bin of a histogram with fewer shots than this spreads most of them over its neighbours. A full bin must
spread none: that would widen the peaks, so that the readout looks worse than it is and the state better."""

Mean: TypeAlias = Annotated[float, Field(ge=0, le=MAX_MEAN)]
Switches: TypeAlias = Annotated[float, Field(ge=0, le=MAX_SWITCHES)]
Shots: TypeAlias = Annotated[
    tuple[Annotated[int, Field(ge=0, lt=MAX_COUNT)], ...], Field(max_length=MAX_HISTOGRAM)
]
Histogram: TypeAlias = Annotated[Shots, Field(min_length=1)]
MAX_ERRORS = 512
"""No readout has more parameters than this."""


class Readout(Frozen):
    """The distribution of one detector's count, for each number of bright ions before it."""

    references: Annotated[tuple[Shots, ...], Field(max_length=MAX_IONS + 1, repr=False), ADDED_LATER] = ()
    """At [k][n], the reference shots with n photons from k bright ions. They give the readout its error.

    `calibrate_readout` fills this in. A run with some of the ions bright may be empty.
    """
    refined_errors: Annotated[
        tuple[Annotated[tuple[float, ...], Field(max_length=MAX_ERRORS)], ...],
        Field(max_length=MAX_ERRORS, repr=False),
        ADDED_LATER,
    ] = ()
    """Set by `refine_readout`. Each row is one independent error, as a change of every parameter."""

    @model_validator(mode="after")
    def _references_have_shots(self) -> Self:
        runs = self.references
        if runs and not (len(runs) > 1 and any(runs[0]) and any(runs[-1])):
            raise ValueError(
                "references must begin with a dark run and end with a bright one, each with shots"
            )
        if self.refined_errors and not (runs and len(set(map(len, self.refined_errors))) == 1):
            raise ValueError("refined_errors must be rows of equal length, and need the references too")
        return self

    def log_probabilities(self, photons: ArrayLike, ions: int = 1) -> Vector:
        """The natural logarithm of the probability of each count, for each number of bright ions.

        Args:
            photons: A list of photon counts.
            ions: How many ions the detector sees, from 1 to 8.

        Returns:
            log P(photons[i] | k ions are bright) at [i, k], of shape (len(photons), ions + 1). Always finite.

        Raises:
            InputError: If a count is not a whole number from zero up, or the readout does not suit `ions`.
        """
        counts = count_column("photons", photons)
        table = self.log_table(ions)
        beyond = counts >= len(table)
        result = table[np.minimum(counts, len(table) - 1)]
        if beyond.any():
            wild, index = np.unique(counts[beyond], return_inverse=True)
            result[beyond] = self._evaluate(wild, ions)[index]
        return result

    def log_table(self, ions: int = 1) -> Vector:
        """`log_probabilities` of 0, 1, 2, ... photons, as far as counts are at all likely. Read-only."""
        return _table(self, ions)

    def require_ions(self, ions: int) -> None:
        """Raise `InputError` if this readout cannot describe a detector that sees this many `ions`."""

    @abstractmethod
    def _table_length(self, ions: int) -> int:
        """How many counts, from zero up, `log_table` covers."""

    @abstractmethod
    def _evaluate(self, photons: NDArray[np.int64], ions: int) -> Vector:
        """`log_probabilities` of checked counts, worked out without the table."""


@lru_cache(maxsize=64)
def _table(readout: Readout, ions: int) -> Vector:
    if not 1 <= ions <= MAX_IONS:
        raise InputError(f"the number of ions must be from 1 to {MAX_IONS}, not {ions}")
    readout.require_ions(ions)
    table = readout._evaluate(np.arange(readout._table_length(ions)), ions)
    table.setflags(write=False)
    return table


def beyond_the_tail(mean: float) -> int:
    """A count that a Poisson distribution never reaches: nine standard deviations up, and more if dim."""
    return int(mean + 9 * mean**0.5) + 16


def log_poisson(photons: NDArray[np.int64], means: Vector) -> Vector:
    # A mean of exactly zero would make one stray photon infinitely unlikely.
    means = np.maximum(means, 1e-12)
    return xlogy(photons[:, None], means) - means - gammaln(photons[:, None] + 1.0)


class _Rates(Readout):
    bright_mean: Mean
    """Photons in a gate from one ion that stays bright."""
    dark_mean: Mean
    """Photons in a gate from one ion that stays dark."""
    background: Mean = 0.0
    """Photons in a gate that come from no ion, unless they are already shared out among the means."""

    @model_validator(mode="after")
    def _bright_exceeds_dark(self) -> Self:
        if self.bright_mean <= self.dark_mean:
            raise ValueError(
                f"bright_mean ({self.bright_mean:g}) must exceed dark_mean ({self.dark_mean:g}); "
                "if |0> is the dark state, say so with bright_state=1"
            )
        return self

    def __str__(self) -> str:
        fields = self.model_dump(exclude={"references", "refined_errors"})
        return f"{fields.pop('kind')} readout: " + ", ".join(f"{k} {v:.4g}" for k, v in fields.items())

    def _means(self, bright: ArrayLike, ions: int) -> Vector:
        contrast = self.bright_mean - self.dark_mean
        return self.background + ions * self.dark_mean + contrast * np.asarray(bright, dtype=np.float64)

    def _table_length(self, ions: int) -> int:
        most = float(self._means(ions, ions))
        return beyond_the_tail(most)


class PoissonReadout(_Rates):
    """Photon counts with a Poisson distribution, from ions that keep their state while they are detected.

    With k of n ions bright, the mean is k bright_mean + (n - k) dark_mean + background.

    Args:
        bright_mean: The mean photons in a detection gate from one ion that stays bright, up to 2000.
        dark_mean: The same from one ion that stays dark.
        background: The mean photons in a gate that come from no ion, unless the two means include them.
        references: The histograms of the reference runs, from dark to bright, which give the readout its
            error. `calibrate_readout` fills them in. Without them the error is unknown.

    Raises:
        InputError: If a value is negative or too large, or `bright_mean` does not exceed `dark_mean`.

    Example:
        `PoissonReadout(bright_mean=20, dark_mean=0.5)`
    """

    kind: Literal["poisson"] = "poisson"

    def _evaluate(self, photons: NDArray[np.int64], ions: int) -> Vector:
        return log_poisson(photons, self._means(np.arange(ions + 1), ions))


class DecayReadout(_Rates):
    """Photon counts from ions that may jump between bright and dark while they are detected.

    The count is Poissonian given the time that the ions spend bright, and that time is integrated over.
    Each ion may jump any number of times.

    Args:
        bright_mean: The mean photons in a detection gate from one ion that stays bright, up to 2000.
        dark_mean: The same from one ion that stays dark.
        background: The mean photons in a gate that come from no ion, unless the two means include them.
        bright_to_dark: The rate at which a bright ion is pumped dark, times the gate's length. Up to 10.
        dark_to_bright: The same for a dark ion that turns bright: the gate's length over its lifetime.
        references: As for `PoissonReadout`.

    Raises:
        InputError: If a value is negative or too large, or `bright_mean` does not exceed `dark_mean`.

    Example:
        `DecayReadout(bright_mean=20, dark_mean=0.5, dark_to_bright=1e-3)` is a 1 ms gate and a 1 s lifetime.
    """

    kind: Literal["decay"] = "decay"
    bright_to_dark: Switches = 0.0
    """The rate at which a bright ion is pumped dark, times the length of the gate."""
    dark_to_bright: Switches = 0.0
    """The rate at which a dark ion turns bright, times the length of the gate: gate / lifetime."""

    def bright_time(self, ions: int, steps: int) -> Vector:
        """At [i, k], the probability that `ions` are bright for i / `steps` gates in all if k begin so.

        `steps` must be even.
        """
        dark = _time_unchanged(self.dark_to_bright, self.bright_to_dark, steps)[::-1]
        bright = _time_unchanged(self.bright_to_dark, self.dark_to_bright, steps)
        return np.transpose(
            [_distribution_of_sum([bright] * k + [dark] * (ions - k)) for k in range(ions + 1)]
        )

    def _evaluate(self, photons: NDArray[np.int64], ions: int) -> Vector:
        # Steps of an eighth of a photon, except where that many would take too long.
        steps = min(128 * int(np.ceil(self.bright_mean / 16)), 2048 // ions // 2 * 2)
        weights = self.bright_time(ions, steps)
        means = self._means(np.arange(ions * steps + 1) / steps, ions)
        parts = []
        for start in range(0, len(photons), 512):
            logs = log_poisson(photons[start : start + 512], means)
            peak = logs.max(axis=1, keepdims=True)
            parts.append(peak + np.log(np.maximum(np.exp(logs - peak) @ weights, 1e-300)))
        return np.concatenate(parts)


def _time_unchanged(leave: float, back: float, steps: int) -> Vector:
    """Simpson weights, at t = 0, 1/steps .. 1, of the fraction of the gate spent in the initial state.

    For a two-state Markov process its density is exp(-a t - b (1 - t)) [a I0(z) + a b t 2 I1(z) / z],
    with z = 2 sqrt(a b t (1 - t)), beside a probability exp(-a) of never leaving.
    """
    t = np.linspace(0, 1, steps + 1)
    z = np.maximum(2 * np.sqrt(leave * back * t * (1 - t)), 1e-30)
    density = np.exp(z - leave * t - back * (1 - t)) * (ive(0, z) + 2 * back * t * ive(1, z) / z)
    weights = density * np.r_[1, np.tile([4, 2], steps // 2)[:-1], 1]
    weights *= -np.expm1(-leave) / weights.sum()
    weights[-1] += np.exp(-leave)
    return weights


def _distribution_of_sum(distributions: list[Vector]) -> Vector:
    return reduce(np.convolve, distributions)


class HistogramReadout(Readout):
    """Photon counts that follow the histograms of reference runs, smoothed so that none is impossible.

    A bin with h shots spreads the share exp(-h / 5) of them as a Poisson distribution around itself, so full
    bins stay as measured and sparse tails are filled in. Half a shot more is spread over all counts as a
    geometric distribution.

    Args:
        histograms: At [k][n], the number of shots with n photons when k ions were bright, for n below 4096.
            A pair, (dark, bright), describes one ion, and is convolved for a detector that sees several.

    Raises:
        InputError: If a histogram has no shots, or their means do not rise from dark to bright.

    Example:
        `HistogramReadout(histograms=[np.bincount(dark_counts), np.bincount(bright_counts)])`
    """

    kind: Literal["histogram"] = "histogram"
    histograms: Annotated[tuple[Histogram, ...], Field(min_length=2, max_length=MAX_IONS + 1)]
    """histograms[k][n] is the number of shots with n photons when k ions were bright.

    A pair, (dark, bright), describes one ion. For several ions it is convolved, its background included.
    """

    @model_validator(mode="after")
    def _brighter_in_turn(self) -> Self:
        if not all(any(histogram) for histogram in self.histograms):
            raise ValueError("every histogram needs at least one shot")
        means = self._means()
        if np.any(np.diff(means) <= 0):
            raise ValueError(f"histograms go from dark to bright, but their means are {means.round(2)}")
        return self

    def require_ions(self, ions: int) -> None:
        """Raise `InputError` unless the histograms are of one ion, or of this many `ions`."""
        if len(self.histograms) not in (2, ions + 1):
            raise InputError(
                f"the histograms are of {len(self.histograms) - 1} ions, but the detector sees {ions}"
            )

    def __str__(self) -> str:
        return f"histogram readout: means {', '.join(f'{mean:.4g}' for mean in self._means())}"

    def _means(self) -> Vector:
        return np.array([np.average(np.arange(len(shots)), weights=shots) for shots in self.histograms])

    def _table_length(self, ions: int) -> int:
        longest = max(map(len, self.histograms)) * (ions if len(self.histograms) == 2 else 1)
        return beyond_the_tail(longest)

    def _evaluate(self, photons: NDArray[np.int64], ions: int) -> Vector:
        size = self._table_length(ions)
        log_ratio = -np.log1p(1 / (self._means()[-1] + 1))
        smooth = [_smoothed(np.array(shots, dtype=float), size, log_ratio) for shots in self.histograms]
        if len(smooth) != ions + 1:
            dark, bright = smooth
            smooth = [
                reduce(lambda a, b: np.convolve(a, b)[:size], [bright] * k + [dark] * (ions - k))
                for k in range(ions + 1)
            ]
        inside = np.minimum(photons, size - 1)
        return (
            np.log(np.maximum(np.transpose(smooth), 1e-300))[inside] + log_ratio * (photons - inside)[:, None]
        )


def _smoothed(shots: Vector, size: int, log_ratio: float) -> Vector:
    photons = np.arange(size)
    spread = shots * np.exp(-shots / _SPARSE_BIN)
    result = -0.5 * np.expm1(log_ratio) * np.exp(log_ratio * photons)
    result[: len(shots)] += shots - spread
    for count in np.flatnonzero(shots):
        end = beyond_the_tail(int(count))
        near = slice(max(2 * count - end, 0), end)
        result[near] += spread[count] * np.exp(log_poisson(photons[near], np.array([float(count)]))[:, 0])
    return result / (shots.sum() + 0.5)


AnyReadout: TypeAlias = Annotated[
    PoissonReadout | DecayReadout | HistogramReadout, Field(discriminator="kind")
]
