"""The phase of a scanned local oscillator, from the fringe on an interference monitor."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector

_WINDOW = 0.6
"""Radians of scan, before and after a shot, that tell which side of the fringe it is on."""
_TOLERANCE = 0.25
"""How far, in fringe amplitudes, those neighbours may be from where a steady scan would put them."""
_NEAR_EXTREME = 0.2
"""Below this |sin|, the fringe is too flat for its height to give the phase, and its slope does."""


class FringeError(InputError):
    """The monitor does not give the phase of a block of shots."""


@dataclass(frozen=True, eq=False)
class ScanPhases:
    phases: Vector
    """Radians, zero at the top of the fringe and rising along the slow ramp."""
    known: NDArray[np.bool_]
    """False in and next to the fly-back, and at both ends of the block."""
    reverses: bool
    """Whether the scan seems to turn round at full speed, as a triangle wave does."""


def recover_phases(monitor: Vector, times: Vector) -> ScanPhases:
    """Each shot's theta from `monitor` = centre + amplitude x cos(theta), for one gapless block.

    The scan is a sawtooth over more than one fringe, with a fly-back at least three times as fast as the
    ramp. Each phase comes from the shot's own monitor value, so no shape of ramp is assumed and drift and
    phase noise are followed; the neighbours only settle the sign. Centre and amplitude come from the block.
    Which shots are `known` depends on the monitor alone, so leaving out the others cannot bias the state.
    """
    cosine = _normalise(monitor)
    folded = np.arccos(cosine)
    speed = _speed(folded, times)
    count = len(monitor)
    width = max(2, round(_WINDOW / speed * (count - 1) / (times[-1] - times[0])))
    if count < 8 * width:
        raise FringeError(_TOO_SLOW)

    inner = slice(width, count - width)
    level, when = _running_mean(cosine, width), _running_mean(times - times[0], width) + times[0]
    before, after = level[: -width - 1], level[width + 1 :]
    back, ahead = speed * (times[inner] - when[: -width - 1]), speed * (when[width + 1 :] - times[inner])
    # cos(theta + d) = cos(theta) (1 - d^2 / 2) - d sin(theta), and a window's mean d^2 is 4/3 mean(d)^2.
    here = cosine[inner]
    rise, fall = before - here * (1 - back**2 / 1.5), after - here * (1 - ahead**2 / 1.5)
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
    return ScanPhases(phases, known, _reverses(phases, known, folded))


_TOO_SLOW = (
    "the monitor does not pass steadily through a whole fringe within one block: scan over more than one "
    "fringe, scan faster, or take more shots a block"
)


def _sample(values: Vector) -> Vector:
    """Enough of `values` for a median."""
    return values[:: max(1, len(values) // 2048)]


def _normalise(monitor: Vector) -> Vector:
    if len(monitor) < 50:
        raise FringeError(f"{len(monitor)} shots are too few to show a fringe on the monitor")
    bottom, top = np.quantile(_sample(monitor), [0.015, 0.985])
    amplitude = (top - bottom) / 2
    if not np.median(np.abs(_sample(np.diff(monitor)))) < 0.15 * amplitude:
        raise FringeError(
            f"the monitor channel shows no fringe, only {amplitude:.2g} V of noise: check its cable, its "
            "light and that the phase is being scanned, with at least 40 shots a fringe"
        )
    return np.clip((monitor - (top + bottom) / 2) / amplitude, -1, 1)


def _speed(folded: Vector, times: Vector) -> float:
    """The ramp's typical radians per unit of time, over a lag long enough to outgrow the noise."""
    lag = 1
    while lag < len(folded) // 4:
        early, late = _sample(folded[:-lag]), _sample(folded[lag:])
        steps = np.abs(late - early)
        if np.median(steps) > 0.4:
            elapsed = _sample(times[lag:]) - _sample(times[:-lag])
            unfolded = (np.abs(early + late - np.pi) < 2) & (elapsed > 0)
            speed = np.median(steps[unfolded] / elapsed[unfolded]) if unfolded.any() else 0
            if speed > 0 and times[-1] > times[0]:
                return float(speed)
        lag *= 2
    raise FringeError(_TOO_SLOW)


def _running_mean(values: NDArray[np.generic], width: int) -> Vector:
    """Element i is the mean of `values[i : i + width]`."""
    total = np.concatenate([[0.0], np.cumsum(values)])
    return (total[width:] - total[:-width]) / width


def _require_whole_fringe(phases: Vector, count: int) -> None:
    """Without both extremes passed in full, the centre and amplitude would be wrong."""
    if len(phases) < 0.4 * count:
        raise FringeError(
            f"the monitor follows a steady scan for only {len(phases) / count:.0%} of the shots: "
            "it is too noisy, the ramp is too uneven, or the scan covers less than a fringe"
        )
    if not np.histogram(_sample(phases), 8, (-np.pi, np.pi))[0].all():
        raise FringeError(_TOO_SLOW)


def _reverses(phases: Vector, known: NDArray[np.bool_], folded: Vector) -> bool:
    """Whether most breaks in the scan are a mere change of direction, with no fly-back or jump."""
    edges = np.flatnonzero(np.diff(known))[1:-1]
    turns = [
        np.ptp(folded[last : first + 1]) < 1.2 and phases[last] * phases[first] < 0
        for last, first in zip(edges[::2], edges[1::2] + 1, strict=True)
    ]
    return sum(turns) >= 2 and sum(turns) > len(turns) / 2
