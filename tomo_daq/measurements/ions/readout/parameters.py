"""A calibrated readout as a vector of parameters, and how well its references fix them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import NDArray

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.ions.readout.distributions import (
    MAX_HISTOGRAM,
    MAX_MEAN,
    MAX_SWITCHES,
    HistogramReadout,
    Readout,
)

MAX_BINS = 48
"""A histogram has one parameter for each count, or for each of this many bins if it is longer."""
EXACT_SHOTS = 10**10
"""Fitted probabilities are stored as histograms of this many shots, too many for smoothing to matter."""
SMALLEST_EIGENVALUE = 1e-10
"""Of an information matrix with ones on its diagonal. Anything less is rounding."""
SMOOTHED_SHARE = 0.05
"""A joint fit takes this share of the references as smoothed, so that it makes no count impossible. It would
take more for misread shots, and correct the state for them."""
PEAK_MARGIN = 5
"""Two peaks are told apart if they lie this many standard errors of the calibration from each other."""
_RATES = {"dark_mean": MAX_MEAN, "bright_mean": MAX_MEAN}
_JUMPS = {"bright_to_dark": MAX_SWITCHES, "dark_to_bright": MAX_SWITCHES}
_STEP, _SMALL_RATE = 1e-4, 1e-3
"""A derivative is taken over this share of the parameter, or of the small rate if the parameter is zero."""


def reference_runs(readout: Readout) -> tuple[tuple[int, ...], ...]:
    """The histograms of a readout's references, from dark to bright. Empty if it was given as numbers."""
    return readout.references or (readout.histograms if isinstance(readout, HistogramReadout) else ())


def parameters_of(readout: Readout) -> "Parameters":
    """The parameters of a readout that has references."""
    return _Tilts(readout) if isinstance(readout, HistogramReadout) else _MeansAndJumps(readout)


def root_of_inverse(information: Vector) -> Vector:
    """Independent errors, one in each row, whose covariance is the inverse of `information`."""
    scale = np.sqrt(np.maximum(information.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    return np.asarray(vectors.T / np.sqrt(np.maximum(values, SMALLEST_EIGENVALUE))[:, None] / scale)


class Parameters(ABC):
    """The parameters of `readout` that its references determine."""

    def __init__(self, readout: Readout) -> None:
        self.readout, self.runs = readout, reference_runs(readout)
        self.ions = len(self.runs) - 1
        self.shots = np.array([float(sum(run)) for run in self.runs])
        self._slopes: dict[int, Vector] = {}

    def slopes(self, ions: int) -> Vector:
        """The derivative of P(n photons | k of `ions` are bright) by each parameter, at [parameter, n, k]."""
        if ions not in self._slopes:
            self._slopes[ions] = self._differentiate(ions)
        return self._slopes[ions]

    @abstractmethod
    def _differentiate(self, ions: int) -> Vector: ...

    @abstractmethod
    def moved(self, step: Vector) -> Readout:
        """The readout with `step` added to its parameters, as far as their limits allow."""

    @property
    def at_zero(self) -> NDArray[np.bool_]:
        """Which parameters cannot fall any further."""
        return np.zeros(len(self.slopes(self.ions)), dtype=bool)

    @cached_property
    def observed(self) -> Vector:
        """The reference shots at [photons, bright ions], with the shape of the readout's table."""
        return _padded(self.runs, len(self._table))

    @cached_property
    def _table(self) -> Vector:
        return np.maximum(np.exp(self.readout.log_table(self.ions)), 1e-100)

    def log_likelihood(self) -> float:
        """The log-likelihood of the references."""
        return float(np.vdot(self.observed, np.log(self._table)))

    def score(self) -> Vector:
        """The gradient of `log_likelihood`."""
        return np.tensordot(self.slopes(self.ions), self.observed / self._table)

    def information(self, cautious: bool = True) -> Vector:
        """The Fisher information of the references.

        References that saw no misread shot do not show that there can be none. So with `cautious`, each has
        the variance of one more shot, spread evenly over the counts that occur.
        """
        variance = self.shots * self._table + cautious / max(map(len, self.runs))
        weights = self.shots / np.sqrt(np.maximum(variance, 1e-100))
        scaled = (self.slopes(self.ions) * weights).reshape(-1, variance.size)
        return np.asarray(scaled @ scaled.T)

    def tells_peaks_apart(self, ions: int) -> bool:
        """Whether the references rule out that the peak of all `ions` bright is really that of one fewer."""
        table = np.exp(self.readout.log_table(ions))
        photons = np.arange(len(table))
        errors = root_of_inverse(self.information()) @ self.slopes(ions)[:, :, -1] @ photons
        return ions == 1 or bool(
            PEAK_MARGIN * np.linalg.norm(errors) < photons @ (table[:, -1] - table[:, -2])
        )

    def errors(self) -> Vector:
        """The independent errors of the parameters, one in each row."""
        if not self.readout.refined_errors:
            return root_of_inverse(self.information())
        errors = np.array(self.readout.refined_errors)
        if errors.shape[1] != len(self.slopes(self.ions)):
            raise InputError(
                "a readout's refined_errors do not suit its kind and references: refine it again"
            )
        return errors


class _MeansAndJumps(Parameters):
    """The means and the rates of jumps. The background cannot be told from them, so it is not varied."""

    @cached_property
    def _limits(self) -> dict[str, int]:
        return {name: top for name, top in (_RATES | _JUMPS).items() if hasattr(self.readout, name)}

    @cached_property
    def _values(self) -> Vector:
        return np.array([getattr(self.readout, name) for name in self._limits])

    @property
    def at_zero(self) -> NDArray[np.bool_]:
        return self._values <= 0

    def moved(self, step: Vector) -> Readout:
        values = np.clip(self._values + step, 0, list(self._limits.values()))
        values[0] = min(values[0], values[1] * (1 - 1e-9))
        return self.readout.replace(**dict(zip(self._limits, values.tolist(), strict=True)))

    def _differentiate(self, ions: int) -> Vector:
        table = np.exp(self.readout.log_table(ions))
        steps = _STEP * (self._values + _SMALL_RATE)
        steps[self._values + steps > list(self._limits.values())] *= -1
        photons = np.arange(len(table))
        moved = [np.exp(self.moved(step).log_probabilities(photons, ions)) for step in np.diag(steps)]
        return np.asarray((np.array(moved) - table) / steps[:, None, None])


class _Tilts(Parameters):
    """The logarithm of the weight of each bin of each histogram, relative to that histogram's fullest bin."""

    @cached_property
    def _smoothed(self) -> Vector:
        """The probabilities that the references give on their own."""
        return np.exp(HistogramReadout(histograms=self.runs).log_table(self.ions))[:MAX_HISTOGRAM]

    @cached_property
    def observed(self) -> Vector:
        raw, smoothed = (_padded(runs, len(self._table)) for runs in (self.runs, self._smoothed.T.tolist()))
        return raw + SMOOTHED_SHARE * (smoothed * self.shots - raw)

    @cached_property
    def _members(self) -> NDArray[np.bool_]:
        """At [parameter, n, k], whether the parameter raises P(n photons | k bright)."""
        span = max(map(len, self.runs))
        bins = np.minimum(np.arange(len(self._table)), span - 1) * min(span, MAX_BINS) // span
        fullest = bins[self._smoothed.argmax(axis=0)]
        return np.array(
            [
                np.outer(bins == chosen, np.arange(self.ions + 1) == bright)
                for bright in range(self.ions + 1)
                for chosen in range(bins[-1] + 1)
                if chosen != fullest[bright]
            ]
        )

    def moved(self, step: Vector) -> Readout:
        table = (self._table * np.exp(np.tensordot(step, self._members, 1)))[: len(self._smoothed)]
        histograms = np.rint(EXACT_SHOTS * table / table.sum(axis=0)).astype(np.int64)
        return self.readout.replace(histograms=histograms.T.tolist(), references=self.runs)

    def _differentiate(self, ions: int) -> Vector:
        if ions == self.ions:
            raised = self._members * self._table
            return np.asarray(raised - raised.sum(axis=1, keepdims=True) * self._table)
        # One ion's histograms are convolved. Their transforms multiply: bright^k dark^(ions - k).
        length = len(self.readout.log_table(ions))
        size = scipy.fft.next_fast_len(ions * len(self._table), real=True)
        dark, bright = np.fft.rfft(self._table, size, axis=0).T
        by_dark, by_bright = np.fft.rfft(self.slopes(1), size, axis=1).transpose(2, 0, 1)
        slopes = np.empty((len(by_dark), length, ions + 1))
        for k in range(ions + 1):
            product = k * by_bright * bright ** max(k - 1, 0) * dark ** (ions - k)
            product += (ions - k) * by_dark * bright**k * dark ** max(ions - k - 1, 0)
            slopes[:, :, k] = np.fft.irfft(product, size)[:, :length]
        return slopes


def _padded(runs: Sequence[Sequence[float]], length: int) -> Vector:
    """Histograms as the columns of one array, cut or filled with zeros to `length` rows."""
    table = np.zeros((length, len(runs)))
    for column, run in zip(table.T, runs, strict=True):
        column[: len(run)] = run[:length]
    return table
