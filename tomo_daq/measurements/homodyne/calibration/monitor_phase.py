"""The phase of a scanned local oscillator, from the fringe on an interference monitor."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.calibration.monitor_turns import fringe_pieces, is_fly_back
from tomo_daq.measurements.homodyne.recovery.mirror import PhaseSigns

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

# Whether a block shows a fringe at all.
_MIN_SHOTS = 50
"""A fringe needs about 40 shots, and a block must hold more than one fringe."""
_MAX_STEP = 0.15
"""The largest median step between shots, in fringe amplitudes. Pure noise makes much larger ones."""
_EXTREME_QUANTILE = 0.015
"""The top and bottom of the fringe are taken this far in from the ends, so that noise does not widen it."""
_EXTREME_HEIGHT = 0.9
"""Beyond this many amplitudes from its centre the fringe is nearly flat, so a step there is mostly noise."""
_MEDIAN_VALUES = 2048
"""So many values give a median to a few percent."""
_MIN_WINDOWS = 8
"""A block of fewer windows covers under 5 radians, which is no whole fringe."""
_MIN_KNOWN = 0.4
"""A usable sawtooth spends most of its time on the ramp. Below this share something else is wrong."""
_FRINGE_SECTORS = 16
"""A fringe has been passed in full if each of so many sectors of the circle holds a shot."""

# The speed of the ramp, and the shots that lie on it.
_CLEAR_STEP = 0.4
"""Radians. A change of phase this large is well above the noise, and seldom passes an extreme."""
_STEEP_PART = 1.0
"""Radians on either side of the middle of the fringe, where its height gives the phase most precisely."""
_MIN_ELAPSED, _MIN_ADVANCE = 1e-15, 1e-9
"""In units of time and in radians. They keep shots with equal time stamps from dividing by zero."""
_MAX_UNSTEADY = 0.1
"""A shot's phase is known if less than this share of its neighbours departs from a steady scan."""

# Faults of the scan.
_MAX_NOISE = 0.03
"""In fringe amplitudes. This much noise on the monitor blurs the phase by about 0.07 radians."""
_SHORT_BLOCK, _FLY_BACK_SPEED = 0.5, 2
"""A block under half as long as the longest and over twice as fast as the slowest is taken for fly-back."""
_MAX_SPEED_RATIO = 2.5
"""Between blocks. It is just under the factor of three by which the fly-back must outrun the ramp."""
_FAST = 1.5
"""A shot at this many times the typical speed may belong to a slow return and not to the ramp."""
_MAX_FAST_SHARE, _CHANCE_FAST_SHARE = 0.02, 0.15
"""The share of fast shots that is allowed in each block, and an allowance for chance in the whole run."""
_MAX_TURN_SPAN = 1.2
"""Radians, or two windows. A break in the ramp that covers less is a change of direction, not a fly-back."""
_MAX_TURN_SHARE, _CHANCE_TURNS = 0.3, 2
"""The share of the breaks, and the number besides, that may look like changes of direction by chance."""
_TRIAL_BLOCKS, _SURE_FLY_BACKS = 12, 3
"""For so many blocks, or until so many fly-backs, the quadratures are searched for a backward sweep."""
_DECISIVE = 30.0
"""Nats by which the quadratures must favour a direction to settle it."""
_ONE_SIDED = 10.0
"""A scan runs one way if the evidence for rising phases is so many times that for falling ones."""


class FringeError(InputError):
    """The monitor does not give the phase of a block of shots."""


@dataclass(frozen=True, eq=False)
class Scan:
    """The phases of one block of shots, and what the block shows of the scan."""

    phases: Vector
    """Radians, zero at the top of the fringe and rising along the slow ramp."""
    known: NDArray[np.bool_]
    """False in and next to the fly-back, and at both ends of the block."""
    speed: float
    """The ramp's typical radians per unit of time."""
    noise: float
    """The noise of one monitor value, in fringe amplitudes."""
    fast_share: float
    """The share of the known shots where the scan runs half as fast again as `speed`."""
    breaks: int
    """How often the steady ramp is interrupted within the block."""
    turns: int
    """How many of the breaks in the ramp are a mere change of direction, with no fly-back or jump."""
    fly_backs: int
    """In how many of the breaks the monitor moves much faster than on the ramp."""
    slow_turns: int
    """In how many of the others it ends up running the other way, however long that takes."""
    in_fly_back: NDArray[np.bool_]
    """True for the shots of those fly-backs."""
    cosine: Vector
    """The monitor, scaled to run from -1 to 1."""
    step: int
    """The shots in a quarter of a window, or 0.15 radians."""


def phases_from_monitor(monitor: Vector, times: Vector) -> Scan:
    """Find each shot's phase theta from a monitor that reads centre + amplitude x cos(theta).

    The scan covers more than one fringe. The phase is taken to rise, as on a sawtooth with a fly-back at
    least three times as fast as the ramp; `ScanWatch.directed` corrects that for a triangle or a sine.
    Each phase comes from the shot's own monitor value, so no shape of ramp is assumed and drift and
    phase noise are followed; the neighbours only settle the sign. Centre and amplitude come from the block.
    Which shots are `known` depends on the monitor alone, so leaving out the others cannot bias the state.

    Args:
        monitor: The monitor's voltage at each shot of one block that has no gaps.
        times: When each shot was taken, in any unit.

    Returns:
        The phases in radians, and which of them are known.

    Raises:
        FringeError: If the monitor does not pass steadily through a whole fringe.
    """
    cosine, noise = _normalise(monitor)
    speed = _speed(cosine, times)
    count = len(monitor)
    width = max(2, round(min(count, _WINDOW / speed * (count - 1) / (times[-1] - times[0]))))
    if count < _MIN_WINDOWS * width:
        raise FringeError(_TOO_SLOW)

    inner = slice(width, count - width)
    angle = speed * (times - times[0])
    level, when = _running_mean(cosine, width), _running_mean(angle, width)
    back, ahead = angle[inner] - when[: -width - 1], when[width + 1 :] - angle[inner]
    # cos(theta + d) = cos(theta) (1 - d^2 / 2) - d sin(theta), and a window's mean d^2 is 4/3 mean(d)^2.
    here = cosine[inner]
    rise = level[: -width - 1] - here * (1 - back**2 / 1.5)
    fall = level[width + 1 :] - here * (1 - ahead**2 / 1.5)
    from_slope = (rise - fall) / np.maximum(back + ahead, _MIN_ADVANCE)
    sine = np.copysign(np.sqrt(1 - here**2), from_slope)
    flat = (np.abs(sine) < _NEAR_EXTREME) & (np.abs(from_slope) < 2 * _NEAR_EXTREME)
    sine[flat] = from_slope[flat]

    # The fly-back imitates the ramp for an instant now and then, so a shot is judged with its neighbours.
    unsteady = (np.abs(rise - back * sine) > _TOLERANCE) | (np.abs(fall + ahead * sine) > _TOLERANCE)
    half = (width + 1) // 2
    phases, known = np.zeros(count), np.zeros(count, bool)
    phases[inner] = np.arctan2(sine, here)
    known[inner] = _running_mean(np.pad(unsteady, half), 2 * half + 1) < _MAX_UNSTEADY
    _require_whole_fringe(phases[known], count)
    fast_share = _share_of_fast_shots(phases[::half], known[::half], angle[::half])
    step, in_fly_back = max(width // 4, 1), np.zeros(count, bool)
    edges = np.flatnonzero(np.diff(known))[1:-1]
    turns = fly_backs = slow_turns = 0
    for last, first in zip(edges[::2], edges[1::2] + 1, strict=True):
        gap, reverses = slice(last, first + 1), bool(phases[last] * phases[first] < 0)
        turns += bool(reverses and np.ptp(np.arccos(cosine[gap])) < _MAX_TURN_SPAN)
        if is_fly_back(cosine[gap], angle[gap], step, noise):
            fly_backs += 1
            in_fly_back[gap] = True
        else:
            slow_turns += reverses
    breaks = len(edges) // 2
    return Scan(
        phases,
        known,
        speed,
        noise,
        fast_share,
        breaks,
        turns,
        fly_backs,
        slow_turns,
        in_fly_back,
        cosine,
        step,
    )


class ScanWatch:
    """Watches a run for what shows only over several blocks: the scan's direction, and its faults.

    Give each block first to `directed`, and its result to `notices`.
    """

    def __init__(self) -> None:
        self._blocks = self._longest = self._breaks = self._turns = self._fly_backs = self._slow_turns = 0
        self._fast_share = self._rising_nats = self._falling_nats = 0.0
        self._slowest, self._fastest = np.inf, 0.0
        self._signs = PhaseSigns()
        self._compared_blocks = 0
        self._ran_backwards = self._two_way = False

    @property
    def may_run_both_ways(self) -> bool:
        """Whether there have been blocks, and their fly-backs do not outnumber their slow turns."""
        return self._blocks > 0 and self._fly_backs <= self._slow_turns

    def directed(self, scan: Scan, quadrature: Vector) -> Scan:
        """The block with the right sign of the phase on the way back too, and with its turning points.

        A sawtooth's block is returned as it is. For a triangle or a sine, the run's first pass through half a
        fringe counts as rising, and the quadratures keep all later ones consistent with it.

        Args:
            scan: What `phases_from_monitor` found.
            quadrature: That of each of its shots, with a vacuum variance of 1/2.
        """
        fly_backs = self._fly_backs + scan.fly_backs
        extra_turns = self._slow_turns + scan.slow_turns - fly_backs
        self._two_way = extra_turns > _CHANCE_TURNS or self._ran_backwards or self._return_is_slow()
        on_trial = extra_turns > 0 or (fly_backs < _SURE_FLY_BACKS and self._blocks < _TRIAL_BLOCKS)
        if not (self._two_way or on_trial):
            return scan
        angle = np.where(scan.known, np.abs(scan.phases), np.arccos(scan.cosine))
        usable = ~scan.in_fly_back if self._two_way or extra_turns > 0 else scan.known
        pieces = fringe_pieces(angle, usable, scan.step, scan.noise)
        try:
            signs, evidence = self._signs.choose(pieces, quadrature)
        except InputError as error:
            if self._two_way:
                raise FringeError(f"the scan's direction cannot be found, because {error}") from error
            return scan
        self._compared_blocks += 1
        self._weigh((evidence * signs)[scan.known], (signs * scan.phases)[scan.known] >= 0)
        return replace(scan, phases=signs * angle, known=usable) if self._two_way else scan

    def _weigh(self, nats: Vector, rising: NDArray[np.bool_]) -> None:
        """Let the quadratures overrule the monitor, to which a jump from theta to -theta looks like a turn.

        Args:
            nats: By how much each shot favours the sign that was chosen for it.
            rising: Whether that sign is the one that a sawtooth would have.
        """
        falling_nats = float(nats[~rising].sum())
        self._rising_nats += float(nats[rising].sum())
        self._falling_nats += falling_nats
        self._ran_backwards |= falling_nats >= _DECISIVE
        only_rises = self._rising_nats > _DECISIVE + _ONE_SIDED * max(self._falling_nats, 0)
        self._two_way = self._ran_backwards or (self._two_way and not only_rises)

    def _return_is_slow(self) -> bool:
        """Whether the blocks so far show a return that is too slow to be told from the ramp by its speed."""
        return (
            self._turns > _CHANCE_TURNS + _MAX_TURN_SHARE * self._breaks
            or self._fast_share > _CHANCE_FAST_SHARE + _MAX_FAST_SHARE * self._blocks
        )

    def notices(self, scan: Scan) -> list[Notice]:
        """Take in one more block, and return the warnings that hold for the run so far.

        Raises:
            FringeError: If the block was cut so short that it may hold only the fly-back.
        """
        self._longest = max(self._longest, len(scan.phases))
        short = len(scan.phases) < _SHORT_BLOCK * self._longest
        if short and scan.speed > _FLY_BACK_SPEED * self._slowest and not self._two_way:
            raise FringeError("a short block fell within the scan's fly-back")
        self._blocks += 1
        noisy = scan.noise > _MAX_NOISE
        self._fast_share += 0 if noisy else scan.fast_share
        self._breaks += scan.breaks
        self._turns += scan.turns
        self._fly_backs += scan.fly_backs
        self._slow_turns += scan.slow_turns
        self._slowest, self._fastest = min(self._slowest, scan.speed), max(self._fastest, scan.speed)
        all_compared = self._compared_blocks >= self._blocks
        found = {
            "scan_direction": self._two_way
            and "the scan runs both ways, and a monitor cannot tell which way the phase rises. The run's "
            "first sweep was taken as rising, so the state is fixed only up to a mirror image (its complex "
            "conjugate), which may differ from run to run. A sawtooth with a fast fly-back fixes that too",
            "scan_reverses": (self._two_way or self._return_is_slow())
            and not all_compared
            and "in some blocks the scan's ramp was not told from its return, which may mix the state with "
            "its complex conjugate: use a triangle, or a sawtooth whose fly-back is at least three times as "
            "fast as its ramp, and make each block long enough to hold a turn",
            "scan_speed": self._fastest > _MAX_SPEED_RATIO * self._slowest
            and not self._two_way
            and "the scan is much faster in some blocks than in others. If they fell within the fly-back, "
            "their phases have the wrong sign: make a block at least three times as long as the fly-back",
            "monitor_noise": noisy
            and "noise on the monitor is over 3% of its fringe amplitude, which blurs the phase by 0.07 rad "
            "or more: give it more light, a narrower range or a low-pass filter",
        }
        return [Notice(code, message) for code, message in found.items() if message]


def _thinned(values: Vector) -> Vector:
    """Enough of `values` for a median."""
    return values[:: max(1, len(values) // _MEDIAN_VALUES)]


def _normalise(monitor: Vector) -> tuple[Vector, float]:
    """cos(theta), and its noise as seen at the extremes, where the phase hardly matters."""
    if len(monitor) < _MIN_SHOTS:
        raise FringeError(f"{len(monitor)} shots are too few to show a fringe on the monitor")
    bottom, top = np.quantile(_thinned(monitor), [_EXTREME_QUANTILE, 1 - _EXTREME_QUANTILE])
    centre, amplitude = (top + bottom) / 2, (top - bottom) / 2
    early, late = _thinned(monitor[:-1]), _thinned(monitor[1:])
    steps = np.abs(late - early)
    extreme = np.abs((early + late) / 2 - centre) > _EXTREME_HEIGHT * amplitude
    if not (np.median(steps) < _MAX_STEP * amplitude and extreme.any()):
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
        early, late = np.arccos(_thinned(cosine[:-lag])), np.arccos(_thinned(cosine[lag:]))
        steps = np.abs(late - early)
        if np.count_nonzero(steps > _CLEAR_STEP) > len(steps) / 2:
            elapsed = _thinned(times[lag:]) - _thinned(times[:-lag])
            usable = (np.abs(early + late - np.pi) < 2 * _STEEP_PART) & (elapsed > _MIN_ELAPSED) & (steps > 0)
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
    if len(phases) < _MIN_KNOWN * count:
        raise FringeError(
            f"the monitor follows a steady scan for only {len(phases) / count:.0%} of the shots: "
            "it is too noisy, the ramp is too uneven, or the scan covers less than a fringe"
        )
    if not np.histogram(_thinned(phases), _FRINGE_SECTORS, (-np.pi, np.pi))[0].all():
        raise FringeError(_TOO_SLOW)


def _share_of_fast_shots(phases: Vector, known: NDArray[np.bool_], angle: Vector) -> float:
    """The share of the known shots at which the phase advances much faster than the steady `angle`."""
    advance = _running_mean((np.diff(phases) + np.pi) % (2 * np.pi) - np.pi, 3)
    unbroken = _running_mean(known, 4) == 1
    return float(
        np.sum(unbroken & (advance > _FAST * _running_mean(np.diff(angle), 3))) / max(1, unbroken.sum())
    )
