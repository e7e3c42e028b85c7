"""The joint distribution of the counts of detectors that see some of each other's ions.

Given how long each detector's ions are bright in a gate, the counts are independent and Poissonian. Call one
such set of times a history. The distribution for a pattern of bright ions is a weighted sum over histories:
a single one if no ion can jump, and otherwise also those on a grid of times. A jump thus changes the stray
light on other detectors along with the ion's own count.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import gammaln, pdtr

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.ions.readout.bins import Edges
from tomo_daq.measurements.ions.readout.crosstalk import Groups, Shares, contrasts
from tomo_daq.measurements.ions.readout.distributions import DecayReadout, beyond_the_tail, log_poisson

MAX_HISTORIES = 2**15
"""The time to build a likelihood grows in proportion to their number."""
MAX_NEGLECTED = 1e-3
"""Histories with jumps before many detectors at once are left out if they are this share of shots or less."""
_GRID_STEP = 0.25
"""In the square root of the mean count, where a Poisson distribution has a standard deviation of 0.5."""
_FINE_STEPS = 512
_BLOCK_ELEMENTS = 2**18
_TINY = 1e-300


class _Times(NamedTuple):
    """Some of the times for which one detector's ions may be bright, in gates and summed over the ions."""

    times: Vector
    weights: Vector
    """The probability of each, at [time, ions that begin bright]."""


class CoupledDetectors:
    """The counts of detectors with crosstalk, for each pattern of bright ions. Patterns are in C order.

    Args:
        shares: The matrix of crosstalk.
        readouts: Each detector's `PoissonReadout` or `DecayReadout`.
        detectors: The ions of each detector.

    Raises:
        InputError: If jumps are so common that too many histories are needed.
    """

    def __init__(self, shares: Shares, readouts: Sequence[Any], detectors: Groups) -> None:
        sizes = np.array([len(group) for group in detectors])
        self._readouts, self._sizes = readouts, sizes.tolist()
        self._bright = np.indices(tuple(sizes + 1)).reshape(len(sizes), -1)
        stray = np.array(shares) * contrasts(readouts)
        self._stray = stray @ self._bright
        """The mean photons from other ions if none jumps, at [detector, pattern]."""
        times, self._weights = _histories(readouts, self._sizes)
        dark = [each.background + ions * each.dark_mean for each, ions in zip(readouts, sizes, strict=True)]
        # A mean of exactly zero would make one stray photon infinitely unlikely.
        self._means = np.maximum(dark + times @ (np.diag(contrasts(readouts)) + stray).T, 1e-12)
        """At [history, detector]."""

    def log_probabilities(self, photons: NDArray[np.int64]) -> Vector:
        """log P(all counts of a shot) at [shot, pattern], for `photons` at [shot, detector]. It is finite."""
        result = np.empty((len(photons), self._weights.shape[0]))
        log_means, totals = np.log(self._means), self._means.sum(axis=1, keepdims=True)
        step = _BLOCK_ELEMENTS // len(totals)
        for start in range(0, len(photons), step):
            logs = log_means @ photons[start : start + step].T - totals
            peak = logs.max(axis=0)
            # The floor spares the processor the slow arithmetic of numbers close to underflow.
            summed = self._weights @ np.exp(np.maximum(logs - peak, -300))
            result[start : start + step] = (peak + np.log(summed)).T
        return np.asarray(result - gammaln(photons + 1.0).sum(axis=1, keepdims=True))

    @cached_property
    def tables(self) -> list[Vector]:
        """For each detector, P(count) at [count, pattern], as far as counts are at all likely."""
        tables = []
        for means in self._means.T:
            photons = np.arange(beyond_the_tail(means.max()))
            parts = np.array_split(photons, math.ceil(len(photons) * len(means) / _BLOCK_ELEMENTS))
            table = np.hstack([self._weights @ np.exp(log_poisson(part, means)).T for part in parts])
            tables.append(np.maximum(table.T, _TINY))
        return tables

    def averaged_logs(self, detector: int) -> Vector:
        """Like a readout's `log_table`, with every pattern of the other detectors equally likely."""
        members = np.equal.outer(self._bright[detector], np.arange(self._sizes[detector] + 1))
        return np.asarray(np.log(self.tables[detector] @ (members / members.sum(axis=0))))

    def cell_probabilities(self, edges: Sequence[Edges]) -> Vector:
        """P(cell) at [pattern, cell], where a cell is one bin of each detector's `edges`, in C order."""
        cells = np.ones((len(self._means), 1))
        for lowest, means in zip(edges, self._means.T, strict=True):
            bins = np.diff(pdtr(lowest[1:] - 1, means[:, None]), prepend=0, append=1)
            cells = (cells[:, :, None] * np.maximum(bins, 0)[:, None]).reshape(len(cells), -1)
        return np.asarray(self._weights @ cells)

    def log_change(self, detector: int, correction: Vector) -> Vector:
        """How log P changes, at [count, pattern], if `correction` is added to a readout's own `log_table`.

        This serves only to find the effect of a calibration's error, so the stray light is taken as steady
        and as free of that error.
        """
        table, own = self.tables[detector], self._readouts[detector].log_table(self._sizes[detector])
        stray = np.exp(log_poisson(np.arange(len(table)), self._stray[detector])).T

        def with_stray_light(logs: Vector) -> Vector:
            pairs = zip(np.exp(logs).T[self._bright[detector]], stray, strict=True)
            return np.maximum(np.transpose([np.convolve(*pair)[: len(table)] for pair in pairs]), _TINY)

        ratio = with_stray_light(own + correction) / with_stray_light(own)
        return np.asarray(np.log(ratio / (ratio * table).sum(axis=0)))


def _histories(readouts: Sequence[Any], sizes: Sequence[int]) -> tuple[Vector, sparse.csr_array]:
    """The bright times at [history, detector], and their probabilities at [pattern, history].

    Histories with no jump come first, then those with jumps before one detector, two, and so on.
    """
    steady, jumped = zip(*map(_bright_times, readouts, sizes), strict=True)
    can_jump = [detector for detector, each in enumerate(jumped) if len(each.times)]
    times: list[Vector] = []
    weights = []
    covered = np.zeros(math.prod(ions + 1 for ions in sizes))
    for count in range(len(can_jump) + 1):
        # Single jumps are always included, however rare: without them they would look like wild counts.
        if count > 1 and covered.min() >= 1 - MAX_NEGLECTED:
            break
        for chosen in itertools.combinations(can_jump, count):
            parts = [jumped[each] if each in chosen else steady[each] for each in range(len(sizes))]
            if sum(map(len, times)) + math.prod(len(part.times) for part in parts) > MAX_HISTORIES:
                raise InputError(
                    f"crosstalk: {len(sizes)} detectors with these rates of jumps and this much light need "
                    f"more than {MAX_HISTORIES:,} combinations of jump times: shorten the gate, or use the "
                    'kind "poisson", which leaves the jumps uncorrected'
                )
            grids = np.meshgrid(*(part.times for part in parts), indexing="ij")
            times.append(np.reshape(grids, (len(sizes), -1)).T)
            factors = [sparse.csr_array(part.weights.T) for part in parts]
            weights.append(reduce(lambda left, right: sparse.kron(left, right, "csr"), factors))
            covered += weights[-1].sum(axis=1)
    return np.concatenate(times), sparse.csr_array(sparse.diags_array(1 / covered) @ sparse.hstack(weights))


def _bright_times(readout: Any, ions: int) -> tuple[_Times, _Times]:
    """One detector's times if none of its ions jumps, and those if some do."""
    bright = np.arange(ions + 1.0)
    if not isinstance(readout, DecayReadout) or readout.bright_to_dark == readout.dark_to_bright == 0:
        return _Times(bright, np.eye(ions + 1)), _Times(np.empty(0), np.empty((0, ions + 1)))
    unchanged = np.exp(-bright * readout.bright_to_dark - (ions - bright) * readout.dark_to_bright)
    fine = readout.bright_time(ions, _FINE_STEPS)
    fine[::_FINE_STEPS] -= np.diag(unchanged)
    # The grid is finest at short times, where the count is lowest and its distribution narrowest.
    steps = math.ceil(math.sqrt(ions * (readout.bright_mean - readout.dark_mean)) / _GRID_STEP)
    grid = ions * np.linspace(0, 1, steps + 1) ** 2
    # Each fine time is shared between the two nearest on the grid, which keeps the mean.
    shares = [np.interp(np.arange(len(fine)) / _FINE_STEPS, grid, node) for node in np.eye(len(grid))]
    return _Times(bright, np.diag(unchanged)), _Times(grid, np.array(shares) @ np.maximum(fine, 0))
