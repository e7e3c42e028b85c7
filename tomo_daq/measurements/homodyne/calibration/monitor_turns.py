"""Where a monitor's fringe shows a fly-back, and where the sign of its phase might change."""

import numpy as np
import scipy

from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.recovery.mirror import FringePieces
from tomo_daq.measurements.homodyne.recovery.record import Mask

_FLY_BACK_SPEED = 2.2
"""Times the typical speed. The middle of a sine scan reaches 1.4, and a fly-back at least 3."""
_JUMP_SPEED, _MIN_JUMP = 10.0, 0.08
"""From one shot to the next, a jump exceeds so many typical steps by so many fringe amplitudes. That leaves
room for triggers at random times, and for phase noise."""
_NOISE_ALLOWANCE = 6.0
"""Standard deviations of the monitor's noise that a change must exceed to be real."""
_MIN_PROMINENCE = 0.02
"""In fringe amplitudes. A smaller peak of the monitor is not counted as one."""
_AT_EXTREME, _NEAR_EXTREME = 0.98, 0.9
"""Heights of a peak, in fringe amplitudes: within 0.2 and 0.45 radians of the fringe's extreme."""
_FLIP_AT_EXTREME, _FLIP_NEAR_EXTREME, _FLIP_ELSEWHERE = 0.9, 0.2, 1e-6
"""The chance that the phase changes sign at such a peak. Elsewhere a peak is a turn of the scan."""
_FLIP_BESIDE_PEAK = 0.01
"""The chance of an unseen change of sign in each step of 0.15 radians spent at an extreme."""
_WHOLE_PASS = 0.9
"""A piece that spans this share of the widest piece's height runs from one extreme to the other."""


def is_fly_back(cosine: Vector, angle: Vector, step: int, noise: float) -> bool:
    """Whether the monitor jumps, or for two `step`s moves much faster than the steady `angle` allows."""

    def excess(lag: int, speed: float) -> float:
        change = np.abs(cosine[lag:] - cosine[:-lag]) - speed * (angle[lag:] - angle[:-lag])
        return float(change.max(initial=0)) - _NOISE_ALLOWANCE * noise

    return excess(2 * step, _FLY_BACK_SPEED) > 0 or excess(1, _JUMP_SPEED) > _MIN_JUMP


def fringe_pieces(angle: Vector, usable: Mask, step: int, noise: float) -> FringePieces:
    """Cut a block at the peaks of its fringe.

    Args:
        angle: The size of each shot's phase, from 0 to pi.
        usable: False in a fly-back.
        step: The shots in which the scan typically moves by 0.15 radians.
        noise: That of one monitor value, in fringe amplitudes.
    """
    from scipy.signal import find_peaks  # slow to import, and most scans never need it

    smooth = scipy.ndimage.uniform_filter1d(np.cos(angle), step, mode="nearest")
    prominence = max(_MIN_PROMINENCE, _NOISE_ALLOWANCE * noise / np.sqrt(step))
    peaks = np.sort(np.concatenate([find_peaks(s * smooth, prominence=prominence)[0] for s in (1, -1)]))
    height = np.abs(smooth) + 2 * noise  # noise makes the fringe seem larger, and so its peaks lower
    chances = np.zeros(len(angle))
    chances[::step] = _FLIP_BESIDE_PEAK * (height[::step] > _AT_EXTREME)
    chances[peaks] = np.select(
        [height[peaks] > _AT_EXTREME, height[peaks] > _NEAR_EXTREME],
        [_FLIP_AT_EXTREME, _FLIP_NEAR_EXTREME],
        _FLIP_ELSEWHERE,
    )
    chances[np.flatnonzero(np.diff(usable)) + 1] = 0.5
    cuts = np.flatnonzero(chances[1:]) + 1
    ends = np.concatenate([[0], peaks, [len(angle) - 1]])
    spans = np.abs(np.diff(smooth[ends])) * np.logical_and.reduceat(usable, ends[:-1])
    first = int(np.argmax(spans >= _WHOLE_PASS * spans.max()))
    return FringePieces(angle, usable, np.append(0, cuts), chances[cuts], (ends[first], ends[first + 1]))
