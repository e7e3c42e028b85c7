"""The phase of a scanned local oscillator, from the fringe on an interference monitor."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Vector

_WINDOW = 0.6
"""Radians of scan, before and after a shot, that tell which side of the fringe it is on."""
_TOLERANCE = 0.25
"""How far, in fringe amplitudes, those neighbours may be from where a steady scan would put them."""
_NEAR_EXTREME = 0.2
"""Below this |sin|, the fringe is too flat for its height to give the phase, and its slope does."""
_TOO_SLOW = (
    "the monitor does not pass steadily through a whole fringe within one block: scan over more than one "
    "fringe, scan faster, or take more shots a block"
)


class FringeError(InputError):
    """The monitor does not give the phase of a block of shots."""


@dataclass(frozen=True, eq=False)
class Scan:
    phases: Vector
    """Radians, zero at the top of the fringe and rising along the slow ramp."""
    known: NDArray[np.bool_]
    """False in and next to the fly-back, and at both ends of the block."""
    speed: float
    """The ramp's typical radians per unit of time."""
    noise: float
    """Of one monitor value, in fringe amplitudes."""
    hurried: float
    """The share of the known shots where the scan runs half as fast again as `speed`."""
    breaks: int
    turns: int
    """How many of the breaks in the ramp are a mere change of direction, with no fly-back or jump."""


def recover_phases(monitor: Vector, times: Vector) -> Scan:
    """Each shot's theta from `monitor` = centre + amplitude x cos(theta), for one gapless block.

    The scan is a sawtooth over more than one fringe, with a fly-back at least three times as fast as the
    ramp. Each phase comes from the shot's own monitor value, so no shape of ramp is assumed and drift and
    phase noise are followed; the neighbours only settle the sign. Centre and amplitude come from the block.
    Which shots are `known` depends on the monitor alone, so leaving out the others cannot bias the state.
    """
    cosine, noise = _normalise(monitor)
    speed = _speed(cosine, times)
    count = len(monitor)
    width = max(2, round(min(count, _WINDOW / speed * (count - 1) / (times[-1] - times[0]))))
    if count < 8 * width:
        raise FringeError(_TOO_SLOW)

    inner = slice(width, count - width)
    angle = speed * (times - times[0])
    level, when = _running_mean(cosine, width), _running_mean(angle, width)
    back, ahead = angle[inner] - when[: -width - 1], when[width + 1 :] - angle[inner]
    # cos(theta + d) = cos(theta) (1 - d^2 / 2) - d sin(theta), and a window's mean d^2 is 4/3 mean(d)^2.
    here = cosine[inner]
    rise = level[: -width - 1] - here * (1 - back**2 / 1.5)
    fall = level[width + 1 :] - here * (1 - ahead**2 / 1.5)
    from_slope = (rise - fall) / np.maximum(back + ahead, 1e-9)
    sine = np.copysign(np.sqrt(1 - here**2), from_slope)
    flat = (np.abs(sine) < _NEAR_EXTREME) & (np.abs(from_slope) < 2 * _NEAR_EXTREME)
    sine[flat] = from_slope[flat]

    # The fly-back imitates the ramp for an instant now and then, so a shot is judged with its neighbours.
    unsteady = (np.abs(rise - back * sine) > _TOLERANCE) | (np.abs(fall + ahead * sine) > _TOLERANCE)
    half = (width + 1) // 2
    phases, known = np.zeros(count), np.zeros(count, bool)
    phases[inner] = np.arctan2(sine, here)
    known[inner] = _running_mean(np.pad(unsteady, half), 2 * half + 1) < 0.1
    _require_whole_fringe(phases[known], count)
    hurried = _hurried(phases[::half], known[::half], angle[::half])
    return Scan(phases, known, speed, noise, hurried, *_breaks_and_turns(phases, known, cosine))


class ScanWatch:
    """What only several blocks together reveal about a scan."""

    def __init__(self) -> None:
        self._blocks = self._longest = self._breaks = self._turns = 0
        self._hurried = 0.0
        self._slowest, self._fastest = np.inf, 0.0

    def notices(self, scan: Scan) -> list[Notice]:
        """Raises `FringeError` for a block that was cut so short that it may hold only the fly-back."""
        self._longest = max(self._longest, len(scan.phases))
        if len(scan.phases) < self._longest / 2 and scan.speed > 2 * self._slowest:
            raise FringeError("a short block fell within the scan's fly-back")
        self._blocks += 1
        noisy = scan.noise > 0.03
        self._hurried += 0 if noisy else scan.hurried
        self._breaks += scan.breaks
        self._turns += scan.turns
        self._slowest, self._fastest = min(self._slowest, scan.speed), max(self._fastest, scan.speed)
        found = {
            "scan_reverses": (
                self._turns > 2 + 0.3 * self._breaks or self._hurried > 0.15 + 0.02 * self._blocks
            )
            and "the scan's ramp cannot be told from its return, which would mix the state with its complex "
            "conjugate: use a fairly even sawtooth with a fly-back at least three times as fast",
            "scan_speed": self._fastest > 2.5 * self._slowest
            and "the scan is much faster in some blocks than in others. If they fell within the fly-back, "
            "their phases have the wrong sign: make a block at least three times as long as the fly-back",
            "monitor_noise": noisy
            and "noise on the monitor is over 3% of its fringe amplitude, which blurs the phase by 0.07 rad "
            "or more: give it more light, a narrower range or a low-pass filter",
        }
        return [Notice(code, message) for code, message in found.items() if message]


def _sample(values: Vector) -> Vector:
    """Enough of `values` for a median."""
    return values[:: max(1, len(values) // 2048)]


def _normalise(monitor: Vector) -> tuple[Vector, float]:
    """cos(theta), and its noise as seen at the extremes, where the phase hardly matters."""
    if len(monitor) < 50:
        raise FringeError(f"{len(monitor)} shots are too few to show a fringe on the monitor")
    bottom, top = np.quantile(_sample(monitor), [0.015, 0.985])
    centre, amplitude = (top + bottom) / 2, (top - bottom) / 2
    early, late = _sample(monitor[:-1]), _sample(monitor[1:])
    steps = np.abs(late - early)
    extreme = np.abs((early + late) / 2 - centre) > 0.9 * amplitude
    if not (np.median(steps) < 0.15 * amplitude and extreme.any()):
        raise FringeError(
            f"the monitor channel shows no fringe, only {amplitude:.2g} V of noise: check its cable, its "
            "light, that the signal is not blocked, and that the phase is being scanned, with at least 40 "
            "shots a fringe"
        )
    return np.clip((monitor - centre) / amplitude, -1, 1), float(np.median(steps[extreme]) / amplitude)


def _speed(cosine: Vector, times: Vector) -> float:
    """The median speed, over a lag long enough to outgrow the noise."""
    lag = 1
    while lag < len(cosine) // 4:
        early, late = np.arccos(_sample(cosine[:-lag])), np.arccos(_sample(cosine[lag:]))
        steps = np.abs(late - early)
        if np.count_nonzero(steps > 0.4) > len(steps) / 2:
            elapsed = _sample(times[lag:]) - _sample(times[:-lag])
            usable = (np.abs(early + late - np.pi) < 2) & (elapsed > 1e-15) & (steps > 0)
            if usable.any():
                return float(np.median(steps[usable] / elapsed[usable]))
        lag *= 2
    raise FringeError(_TOO_SLOW)


def _running_mean(values: NDArray[Any], width: int) -> Vector:
    """Element i is the mean of `values[i : i + width]`."""
    total = np.zeros(len(values) + 1)
    np.cumsum(values, out=total[1:])
    return (total[width:] - total[:-width]) / width


def _require_whole_fringe(phases: Vector, count: int) -> None:
    """Without both extremes passed in full, the centre and amplitude would be wrong."""
    if len(phases) < 0.4 * count:
        raise FringeError(
            f"the monitor follows a steady scan for only {len(phases) / count:.0%} of the shots: "
            "it is too noisy, the ramp is too uneven, or the scan covers less than a fringe"
        )
    if not np.histogram(_sample(phases), 16, (-np.pi, np.pi))[0].all():
        raise FringeError(_TOO_SLOW)


def _hurried(phases: Vector, known: NDArray[np.bool_], angle: Vector) -> float:
    advance = _running_mean((np.diff(phases) + np.pi) % (2 * np.pi) - np.pi, 3)
    unbroken = _running_mean(known, 4) == 1
    return float(
        np.sum(unbroken & (advance > 1.5 * _running_mean(np.diff(angle), 3))) / max(1, unbroken.sum())
    )


def _breaks_and_turns(phases: Vector, known: NDArray[np.bool_], cosine: Vector) -> tuple[int, int]:
    edges = np.flatnonzero(np.diff(known))[1:-1]
    turns = [
        phases[last] * phases[first] < 0 and np.ptp(np.arccos(cosine[last : first + 1])) < 1.2
        for last, first in zip(edges[::2], edges[1::2] + 1, strict=True)
    ]
    return len(turns), int(sum(turns))
