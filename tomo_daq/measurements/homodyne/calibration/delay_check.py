"""Whether two detectors see the same light, or would see more of it with another delay.

A wrong delay leaves each detector's own shots plausible, and only weakens their correlation. So one
detector's temporal mode is slid along its traces, to find where they correlate best with the other's shots.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.calibration.mode import MARGIN
from tomo_daq.measurements.homodyne.calibration.reducer import Warn
from tomo_daq.measurements.homodyne.calibration.traces import Traces
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration

_HARMONICS = {
    (1, 1): [(1, 1), (1, -1)],
    (1, 2): [(1, 0), (1, 2), (1, -2)],
    (2, 1): [(0, 1), (2, 1), (2, -1)],
    (2, 2): [(0, 0), (2, 2), (2, -2)],
}
"""For powers of the two quadratures, the multiples of their phases with which the covariance turns. The
quadratures themselves need not be correlated: in a NOON state, only their squares are."""
_FIRST_SHOTS, _LATER_BLOCKS = 20_000, 11
"""After so many shots, only one in so many blocks is examined, so that the check does not slow a run down.
The latter is a prime, so that it seldom keeps step with a cycle of phases."""
_SHOTS_AT_ONCE, _SAMPLES_AT_ONCE = 2048, 1 << 21
"""The most that one block contributes, so that a stepped run is examined at several phases."""
_SHOTS_TO_FIND, _SHOTS_TO_MISS = 1000, 4000
"""The fewest shots in which a better delay is looked for, and in which a missing correlation is reported."""
_STEPS, _STEPS_IN_MODE = 512, 64
"""The mode is slid so many steps each way. A step is one sample, or 1/64 of a longer mode."""
_CORRELATED_SIGMAS, _BETTER_SIGMAS = 5.5, 4
"""Standard errors by which a correlation must exceed zero, and exceed that at the present delay."""
_TOLERATED = 0.98
"""A delay is good enough if it keeps this share of the correlation."""


class _Products(NamedTuple):
    """The two detectors' differences between successive shots, multiplied. Those have no slow mean."""

    values: list[NDArray[np.float32]]
    """For each pair of powers, at [pair of shots, shift that was tried]."""
    tried: NDArray[np.bool_]
    """Which shifts stay within a record."""


class DelayCheck:
    """Watches a run for the warnings `delay` and `detectors_uncorrelated`.

    Give it each block's traces with `add`, and then the block's phases with `end_block`.
    """

    def __init__(self, calibrations: Sequence[HomodyneCalibration], warn: Warn) -> None:
        self._warn, self._shots = warn, 0
        # In unbroken records only the difference of the delays matters, so only the second is varied.
        varied = (0, 1) if calibrations[0].samples_per_shot is None else (1,)
        self._slides = {number: _Slide(calibrations[number]) for number in varied}
        self._in_block = self._blocks = 0
        self._waiting: list[tuple[int, int, list[_Products]]] = []
        """The first shot in the block, the number of shots, and each slide's products of them."""

    def add(self, signals: Sequence[Traces], quadratures: Sequence[Vector]) -> None:
        """Examine both detectors' traces, and the shots that were made of them."""
        first, self._in_block = self._in_block, self._in_block + len(quadratures[0])
        room = min(slide.most_shots for slide in self._slides.values()) - first
        shots = min(len(quadratures[0]), room) // 2 * 2
        is_due = self._shots < _FIRST_SHOTS or self._blocks % _LATER_BLOCKS == 0
        if shots > 0 and is_due and not signals[0].signal_blocked:
            products = [
                slide.products(signals[k], quadratures[1 - k][:shots]) for k, slide in self._slides.items()
            ]
            self._waiting.append((first, shots, products))

    def drop_block(self) -> None:
        """Go on to the next block. Call it in place of `end_block` if this one has no phases."""
        self._waiting, self._in_block, self._blocks = [], 0, self._blocks + 1

    def end_block(self, phases: Vector, known: NDArray[np.bool_]) -> None:
        """Take the block's phases, at [shot, detector], and which shots have them. Warn if that is due."""
        if self._waiting:
            for first, shots, products in self._waiting:
                usable = known[first : first + shots : 2] & known[first + 1 : first + shots : 2]
                self._shots += 2 * int(np.count_nonzero(usable))
                for (number, slide), each in zip(self._slides.items(), products, strict=True):
                    slide.add(each, phases[first : first + shots : 2, [number, 1 - number]], usable)
            self._judge()
        self.drop_block()

    def _judge(self) -> None:
        found = [
            f"detector{number}: {text}" for number, slide in self._slides.items() if (text := slide.advice())
        ]
        if found and self._shots >= _SHOTS_TO_FIND:
            self._warn(
                "delay",
                f"{'; '.join(found)}. The estimate is missing some of the correlation: set that `delay`, "
                "calibrate again, and start a new run",
            )
        if self._shots >= _FIRST_SHOTS:
            self.finish()

    def finish(self) -> None:
        """Warn if the shots so far are enough to show a correlation, and show none."""
        if self._shots >= _SHOTS_TO_MISS and not any(slide.is_correlated for slide in self._slides.values()):
            self._warn(
                "detectors_uncorrelated",
                f"{self._shots:,} shots show no correlation between the two detectors, even with a delay "
                f"changed by up to {self._slides[1].reach:.2g} s. That is right for independent or barely "
                "correlated beams. Otherwise check each `delay` and temporal mode, that both channels come "
                "from the same trigger, and that the phases are right",
            )


class _Slide:
    """The covariance with the other detector, for each shift of this detector's mode."""

    def __init__(self, calibration: HomodyneCalibration) -> None:
        self._calibration, length = calibration, len(calibration.mode.weights)
        self._shifts = max(1, length // _STEPS_IN_MODE) * np.arange(-_STEPS, _STEPS + 1)
        samples = calibration.samples_per_shot or length + 2 * self._shifts[-1]
        self.most_shots = int(np.clip(_SAMPLES_AT_ONCE // samples, 2, _SHOTS_AT_ONCE))
        self._powers = np.array([powers for powers, harmonics in _HARMONICS.items() for _ in harmonics])
        self._sums = np.zeros((len(self._powers), len(self._shifts)), complex)
        """Of the products, turned back by the phases, at [harmonic, shift]."""
        self._variances, self._covariances = np.zeros((2, *self._sums.shape))
        """Those of the sums, at most, and their covariances with the sum at no shift."""
        self.reach = 0.0
        """The largest shift that was tried, in seconds."""

    def products(self, traces: Traces, other: Vector) -> _Products:
        ours, tried = self._shifted_shots(traces, len(other))
        theirs = (other - other.mean()).astype(np.float32)[:, None]
        self.reach = max(self.reach, np.abs(self._shifts[tried]).max() * traces.interval)
        one, two = (
            {1: each[1::2] - each[::2], 2: np.square(each[1::2]) - np.square(each[::2])}
            for each in (ours, theirs)
        )
        return _Products([one[first] * two[second] for first, second in _HARMONICS], tried)

    def add(self, products: _Products, phases: Vector, usable: NDArray[np.bool_]) -> None:
        """Add the usable pairs of shots, given this detector's phase and then the other's for each."""
        present = np.count_nonzero(products.tried[:_STEPS])
        for (powers, harmonics), every in zip(_HARMONICS.items(), products.values, strict=True):
            values, place = every[usable], np.ix_((self._powers == powers).all(axis=1), products.tried)
            self._sums[place] += np.exp(1j * (harmonics @ phases[usable].T)).astype(np.complex64) @ values
            self._variances[place] += np.square(values).sum(axis=0)
            self._covariances[place] += values[:, present] @ values

    @property
    def is_correlated(self) -> bool:
        return bool(self._sigmas().max() > _CORRELATED_SIGMAS)

    def advice(self) -> str:
        """The delay that is clearly better than the present one, in words, or "" if there is none."""
        sigmas = self._sigmas()
        row = int(sigmas.max(axis=1).argmax())
        sums, best = self._sums[row], int(np.abs(self._sums[row]).argmax())
        if sigmas[row, best] <= _CORRELATED_SIGMAS:
            return ""
        # For Gaussian light, the covariance of a square goes as the square of the modes' overlap.
        kept = abs(sums[_STEPS] / sums[best]) ** (1 / self._powers[row, 0])
        shared = np.cos(np.angle(sums[_STEPS] / sums[best])) * self._covariances[row, best]
        variance = self._variances[row, best] + self._variances[row, _STEPS] - 2 * shared
        if kept >= _TOLERATED or (abs(sums[best]) - abs(sums[_STEPS])) ** 2 <= _BETTER_SIGMAS**2 * variance:
            return ""
        now = self._calibration.delay
        better = now + self._shifts[best] * self._calibration.mode.interval
        return (
            f"the correlation between the detectors is strongest at a delay of {better:.6g} s, and only "
            f"about {kept:.0%} of it is left at the present {now:.6g} s"
        )

    def _sigmas(self) -> Vector:
        spread = np.sqrt(self._variances)
        return np.divide(np.abs(self._sums), spread, out=np.zeros_like(spread), where=spread > 0)

    def _shifted_shots(self, traces: Traces, shots: int) -> tuple[Vector, NDArray[np.bool_]]:
        """The first shots at [shot, shift], about their mean, and which shifts stay within a record."""
        calibration, shifts = self._calibration, self._shifts
        mode, length = calibration.mode, calibration.samples_per_shot
        if length is None:
            starts = np.array([round((mode.start - traces.starts[0]) / mode.interval)])
        else:
            count = min(shots, (traces.samples - 2 * MARGIN) // length)
            starts = MARGIN + round(mode.start / mode.interval) + length * np.arange(count)
        first = max(0, starts[0] + shifts[0])
        codes = traces.codes[: -(-shots // len(starts)), first : starts[-1] + shifts[-1] + len(mode.weights)]
        codes = codes.astype(np.float32) - np.float32(codes.mean())
        weights = np.array(mode.weights[::-1], np.float32) * np.float32(
            traces.gain / calibration.vacuum_noise
        )
        filtered = scipy.signal.fftconvolve(codes, weights[None], axes=1)
        ends = starts[:, None] - first + len(mode.weights) - 1 + shifts
        inside = (ends >= 0) & (ends < filtered.shape[1])
        tried = inside.any(axis=0)
        values = filtered[:, np.where(inside, ends, 0)[:, tried]] * inside[:, tried]
        values = values.reshape(-1, values.shape[2])[:shots]
        return values - values.mean(axis=0), tried
