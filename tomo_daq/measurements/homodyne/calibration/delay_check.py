"""Whether two detectors see the same light, or would see more of it with another delay.

A wrong delay leaves each detector's own shots plausible, and only weakens their correlation. So one
detector's temporal mode is slid along its traces, to find where they correlate best with the other's shots.
"""

from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.calibration.mode import MARGIN
from tomo_daq.measurements.homodyne.calibration.reducer import Warn
from tomo_daq.measurements.homodyne.calibration.traces import Traces
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration

_GROUP = 64
"""The correlation changes sign with the phases, so it is squared within groups of so many shots."""
_MOST_SHOTS = 20_000
"""Only so many shots of a run are examined, so that the check does not slow it down."""
_SHOTS_AT_ONCE, _SAMPLES_AT_ONCE = 2048, 1 << 21
"""The most that one block contributes, so that a stepped run is examined at several phases."""
_SHOTS_TO_FIND, _SHOTS_TO_MISS = 1000, 4000
"""The fewest shots in which a better delay is looked for, and in which a missing correlation is reported."""
_STEPS, _STEPS_IN_MODE = 512, 64
"""The mode is slid so many steps each way. A step is one sample, or 1/64 of a longer mode."""
_CORRELATED_SIGMAS, _BETTER_SIGMAS = 6, 4
"""Standard errors by which a correlation must exceed zero, and exceed that at the present delay."""
_TOLERATED = 0.98
"""A delay is good enough if it keeps this share of the correlation."""


class DelayCheck:
    """Watches the start of a run for the warnings `delay` and `detectors_uncorrelated`."""

    def __init__(self, calibrations: Sequence[HomodyneCalibration], warn: Warn) -> None:
        self._warn, self._shots = warn, 0
        # In unbroken records only the difference of the delays matters, so only the second is varied.
        varied = (0, 1) if calibrations[0].samples_per_shot is None else (1,)
        self._slides = {number: _Slide(calibrations[number]) for number in varied}

    def add(self, signals: Sequence[Traces], quadratures: Sequence[Vector]) -> None:
        """Examine both detectors' traces, and the shots that were made of them."""
        shots = min(len(quadratures[0]), *(slide.most_shots for slide in self._slides.values()))
        shots -= shots % _GROUP
        if self._shots >= _MOST_SHOTS or not shots or signals[0].signal_blocked:
            return
        self._shots += shots
        for number, slide in self._slides.items():
            slide.add(signals[number], quadratures[1 - number][:shots])
        found = [
            f"detector{number}: {text}" for number, slide in self._slides.items() if (text := slide.advice())
        ]
        if found and self._shots >= _SHOTS_TO_FIND:
            self._warn(
                "delay",
                f"{'; '.join(found)}. The estimate understates the entanglement: set that `delay`, give the "
                "temporal mode when you calibrate again, and start a new run",
            )
        if self._shots >= _MOST_SHOTS:
            self.finish()

    def finish(self) -> None:
        """Warn if the shots so far are enough to show a correlation, and show none."""
        if self._shots >= _SHOTS_TO_MISS and not any(slide.is_correlated for slide in self._slides.values()):
            self._warn(
                "detectors_uncorrelated",
                f"{self._shots:,} shots show no correlation between the two detectors, even with a delay "
                f"changed by up to {self._slides[1].reach:.2g} s. That is right for independent or barely "
                "correlated beams. Otherwise check each `delay` and temporal mode, and that both channels "
                "come from the same trigger",
            )


class _Slide:
    """The squared covariance with the other detector, at [power, shift of this detector's mode].

    The powers are the quadratures and their squares. Only the squares are correlated in a NOON state.
    """

    def __init__(self, calibration: HomodyneCalibration) -> None:
        self._calibration, length = calibration, len(calibration.mode.weights)
        self._shifts = max(1, length // _STEPS_IN_MODE) * np.arange(-_STEPS, _STEPS + 1)
        samples = calibration.samples_per_shot or length + 2 * self._shifts[-1]
        self.most_shots = int(np.clip(_SAMPLES_AT_ONCE // samples, _GROUP, _SHOTS_AT_ONCE))
        self._groups = 0
        self._sums = np.zeros((3, 2, len(self._shifts)))
        """Over the groups: that square, its variance for independent detectors, and the square of its
        difference from the one at no shift."""
        self.reach = 0.0
        """The largest shift that was tried, in seconds."""

    def add(self, traces: Traces, other: Vector) -> None:
        values, tried = self._shifted_shots(traces, len(other))
        self.reach = max(self.reach, np.abs(self._shifts[tried]).max() * traces.interval)
        self._groups += len(other) // _GROUP
        other, present = (other - other.mean()).astype(np.float32), np.count_nonzero(tried[:_STEPS])
        for power, (ours, theirs) in enumerate([(values, other), (values**2, other**2)]):
            # The differences of successive shots are free of any slow mean, such as a scan's.
            products = (ours[1::2] - ours[::2]) * (theirs[1::2] - theirs[::2])[:, None]
            products = products.reshape(-1, _GROUP // 2, products.shape[1])
            noise = np.square(products).sum(axis=1).astype(np.float64)
            square = np.square(products.sum(axis=1)) - noise
            terms = square, 2 * noise**2, (square - square[:, [present]]) ** 2
            self._sums[:, power, tried] += np.sum(terms, axis=1)

    @property
    def is_correlated(self) -> bool:
        return bool(self._sigmas().max() > _CORRELATED_SIGMAS)

    def advice(self) -> str:
        """The delay that is clearly better than the present one, in words, or "" if there is none."""
        sigmas = self._sigmas()
        power = int(sigmas.max(axis=1).argmax())
        square, _, scatter = self._sums[:, power]
        best = int(square.argmax())
        gain = square[best] - square[_STEPS]
        # For Gaussian light, the covariance of the squares goes as the square of the quadratures' one.
        kept = (max(square[_STEPS], 0) / square[best]) ** (0.5 / (1 + power)) if gain > 0 else 1
        is_clear = gain**2 > _BETTER_SIGMAS**2 * (scatter[best] - gain**2 / self._groups)
        if not (sigmas[power, best] > _CORRELATED_SIGMAS and is_clear and kept < _TOLERATED):
            return ""
        now = self._calibration.delay
        better = now + self._shifts[best] * self._calibration.mode.interval
        return (
            f"the correlation between the detectors is strongest at a delay of {better:.6g} s, and only "
            f"about {kept:.0%} of it is left at the present {now:.6g} s"
        )

    def _sigmas(self) -> Vector:
        square, variance, _ = self._sums
        return np.divide(square, np.sqrt(variance), out=np.zeros_like(square), where=variance > 0)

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
