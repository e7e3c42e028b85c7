"""The ends of a likelihood-ratio interval, from fits of L + lambda Tr(A rho).

The profile is the highest log-likelihood L that a state can have for each value of the figure Tr(A rho). The
interval ends where the profile is `drop` nats below its peak.

The profile is concave, and a fit with the multiplier lambda finds the point on it where the slope is -lambda.
The tangent there, raised by the fit's gap, lies above the whole profile. So each fit gives a bound that lies
outside the true end, by an amount of only second order in the error of lambda.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from tomo_daq.estimation.likelihood import Likelihood, Matrix
from tomo_daq.estimation.linalg import inner
from tomo_daq.estimation.objective import INVISIBLE
from tomo_daq.estimation.result import Fit
from tomo_daq.estimation.solver import SolverOptions, solve
from tomo_daq.models.spaces.figures import Linear

Interval: TypeAlias = tuple[float, float]

MAX_FITS = 16
MAX_AIMS = 12
"""The most fits in the search for one end, and the most trial values for the end of a ratio. A search that
runs out of either leaves the interval too wide, never too narrow."""
TOLERANCE = 0.08
"""The most by which an end is too far from the estimate, as a share of its distance. Usually it is 3%."""
ROUNDING = 1e-12
"""Values of a figure that differ by less than this share of their size count as equal."""
RATIO_TOLERANCE = 0.01
"""The end of a ratio is accepted once another trial would move it by under this share of its distance."""
GAP_SHARE, MAX_GAP = 0.05, 0.1
"""A fit's gap widens the interval, so it is held to this share of the drop, and to this many nats."""
MAX_START_FALL = 10
"""A fit that fell by more than this many drops is too far off to start the next one from."""
NEAR_END = (0.65, 1.5)
"""For a fall within these multiples of the drop, a parabola's tangent misses the end by 2% at most."""
FAIRLY_NEAR_END = (0.35, 2.8)
"""Where the end need not be certified, a fall within these multiples of the drop is enough to infer it."""
MAX_POWER = 3
"""That shortcut needs a profile that is near a parabola: it must fall more slowly than this power."""
SMALL_FALL, SMALLEST_FALL = 0.05, 0.002
"""A fall below the first share of the drop is lost in the fits' gaps, so it is inferred from the distance.
Keeping that between the two shares makes the multiplier grow 4.5 to 22 times."""
BELOW_SLOPE = 0.98
"""On a straight profile, the multiplier is aimed at this share of the slope."""
UNSEEN_SHOTS = 10
"""The first guess at an error includes this many shots' worth, so that it is not zero for a pure state."""


@dataclass(frozen=True, eq=False)
class Profile:
    """The allowed states: those whose log-likelihood is within `drop` nats of `best`."""

    likelihood: Likelihood
    best: Fit
    drop: float
    reach: float = 1.0
    """As for `solve`. With 1, every end is certified."""
    samples: Sequence[Matrix] = ()
    """States that scatter about twice as widely as the estimate does. They only guide the first fit."""
    average: Callable[[Matrix], Matrix] | None = None
    """Set if figures refer to an average of the state, such as that over all phases. It takes that mean."""

    @cached_property
    def has_blind_spot(self) -> bool:
        """Whether some state is never detected. Any share of it may then be present."""
        if self.likelihood.total is None:
            return False
        values = np.linalg.eigvalsh(self.likelihood.total)
        return bool(values[0] <= INVISIBLE * values[-1])

    def interval(self, figure: Linear, moves: Interval = (0.0, 0.0)) -> Interval:
        """The range of `figure` over the allowed states. `moves` is as for `both_ends`."""
        lowest, highest = limits = figure.limits
        if highest - lowest <= ROUNDING * max(-lowest, highest) or self.has_blind_spot:
            return limits
        search = self.search(figure)
        return both_ends(figure(self.best.rho), limits, moves, lambda sign: search.end(figure, sign)[0])

    def search(self, figure: Linear) -> "Search":
        """A search for the ends of `figure`, and of figures that are nearly the same."""
        centre = figure(self.best.rho)
        seen = (
            math.hypot(*(figure(state) - centre for state in self.samples)) / max(len(self.samples), 1) ** 0.5
        )
        error = max(_rough_error(self.likelihood, self.best.rho, figure), seen / 2)
        return Search(self, math.sqrt(2 * self.drop) / error)


class Search:
    """Finds ends one after another. Each begins with the multiplier at which the last one ended."""

    def __init__(self, profile: Profile, multiplier: float) -> None:
        self.profile, self.multiplier = profile, multiplier
        self.likelihood, self.best, self.drop = profile.likelihood, profile.best, profile.drop
        self._starts = {1: self.best.rho, -1: self.best.rho}

    def end(self, figure: Linear, sign: int) -> tuple[float, Matrix]:
        """The upper end if `sign` is 1 and the lower if it is -1, and an allowed state that comes close."""
        centre, limit = figure(self.best.rho), figure.limits[sign > 0]
        room = abs(limit - centre)
        if figure.given is None and self.likelihood.total is None:
            distance, state = self._climb(Linear(sign * figure.observable), room, self._starts[sign])
        else:
            distance, state = self._climb_ratio(figure, sign, room)
        self._starts[sign] = state
        return centre + sign * distance if distance < room else limit, state

    def _climb_ratio(self, figure: Linear, sign: int, room: float) -> tuple[float, Matrix]:
        """Dinkelbach's method: the end of Tr(A rho) / Tr(B rho) is the f for which A - f B peaks at zero."""
        rho, total = self.best.rho, self.likelihood.total
        centre, aim = figure(rho), min(2 * self.drop / self.multiplier, room / 2)
        for _ in range(MAX_AIMS):
            centred = sign * _centred(figure, centre + sign * aim)
            linear = Linear(centred * (self._detected(rho) / figure.weight(rho)), total)
            rise, allowed = self._climb(linear, linear.limits[1] - linear(rho), rho)
            # From the scale at the estimate to that at the end.
            scale = (
                figure.weight(rho) / figure.weight(allowed) * self._detected(allowed) / self._detected(rho)
            )
            inside = sign * (figure(allowed) - centre)
            distance = aim + (linear(rho) + rise) * scale
            next_move = abs(distance - aim) * abs(1 - 1 / scale)
            if next_move <= RATIO_TOLERANCE * distance or abs(inside - aim) <= RATIO_TOLERANCE * aim:
                return max(distance, inside), allowed
            aim = inside
        return room, allowed

    def _climb(self, figure: Linear, room: float, start: Matrix) -> tuple[float, Matrix]:
        """A bound on how far `figure` can rise, and an allowed state that comes close to it."""
        best, drop, reach = self.best, self.drop, self.profile.reach
        options, centre = SolverOptions(gap=min(GAP_SHARE * drop, MAX_GAP)), figure(best.rho)
        shift = _centred(figure, centre)
        if self.profile.average is not None:
            shift = self.profile.average(shift)
        outside, inside, allowed = room, 0.0, best.rho
        weak, strong = 0.0, math.inf  # multipliers between which the right one lies
        within, within_fall = best.rho, 0.0
        if room > 0:  # A weaker multiplier could not bound the end within the room.
            self.multiplier = max(self.multiplier, drop / room)
        for _ in range(MAX_FITS):
            if outside - inside <= TOLERANCE * outside + ROUNDING * abs(centre):
                break
            size = self.multiplier
            fit = solve(self.likelihood, options, start=start, shift=size * shift, reach=reach)
            distance, fall = figure(fit.rho) - centre, best.log_likelihood - fit.log_likelihood
            outside = min(outside, distance + (drop - fall + fit.gap) / size)
            start = fit.rho if fall < MAX_START_FALL * drop else start
            if fall <= drop:
                weak, within, within_fall, found = size, fit.rho, fall, fit.rho
            else:  # L is concave, so this much of the way from an allowed state is still allowed.
                strong, found = size, self._mix(within, fit.rho, (drop - within_fall) / (fall - within_fall))
            if figure(found) - centre > inside:
                inside, allowed = figure(found) - centre, found
            guess = _next_multiplier(size, distance, fall, drop)
            if fall < SMALL_FALL * drop:
                # Where no error was seen the profile is a straight line. A multiplier below its slope moves
                # nothing, and one just above runs far past the end. A probe finds that slope without a fit.
                probed = self._probe(figure, fit.rho, fall)
                rise = figure(probed) - centre
                if rise > inside:
                    inside, allowed = rise, probed
                if size * rise < BELOW_SLOPE * drop < guess * rise:
                    guess = BELOW_SLOPE * drop / rise
            bracketed = 0 < weak < strong < math.inf
            self.multiplier = math.sqrt(weak * strong) if bracketed and not weak < guess < strong else guess
            near = NEAR_END if reach >= 1 else FAIRLY_NEAR_END
            if near[0] < fall / drop < near[1] and size * distance < MAX_POWER * fall:
                if reach < 1 and size * distance > fall:  # Follow the power law that has this slope.
                    outside = min(outside, distance * (drop / fall) ** (fall / (size * distance)))
                break
        return max(outside, inside), allowed

    def _probe(self, figure: Linear, rho: Matrix, fall: float) -> Matrix:
        """An allowed state on the line from `rho`, which has this `fall`, to where `figure` is highest."""
        top = np.linalg.eigh(figure.observable)[1][:, -1]
        far = np.outer(top, top.conj())
        if self.profile.average is not None:
            far = self.profile.average(far)
        share = min(UNSEEN_SHOTS * self.drop / self.likelihood.counts.sum(), 0.5)
        beyond = self._mix(rho, far, share)
        further = self.best.log_likelihood - self.likelihood(beyond)
        return (
            self._mix(rho, beyond, (self.drop - fall) / (further - fall)) if further > self.drop else beyond
        )

    def _detected(self, rho: Matrix) -> float:
        return 1.0 if self.likelihood.total is None else inner(self.likelihood.total, rho)

    def _mix(self, first: Matrix, second: Matrix, share: float) -> Matrix:
        """The mixture in which `second` gives this share of the detected shots."""
        mixture = (1 - share) / self._detected(first) * first + share / self._detected(second) * second
        return np.asarray(mixture / mixture.trace().real)


def both_ends(centre: float, limits: Interval, moves: Interval, end: Callable[[int], float]) -> Interval:
    """The interval from `end(-1)` to `end(1)`. The side with more room goes first.

    `moves` is what the caller will add to each end. The second end is not searched for if that, or the
    tolerance of the first, would take it to its limit anyway.
    """
    sign = 1 if limits[1] - centre >= centre - limits[0] else -1
    first, second = end(sign), limits[sign < 0]
    if sign * (centre + moves[sign < 0] - second) > TOLERANCE * abs(first - centre):
        second = end(-sign)
    return min(first, second), max(first, second)


def _rough_error(likelihood: Likelihood, rho: Matrix, figure: Linear) -> float:
    """A first guess at the error: twice the standard error if every shot measured the figure itself."""
    centred = _centred(figure, figure(rho)) / figure.weight(rho)
    shots, span = float(likelihood.counts.sum()), float(np.ptp(figure.limits))
    return min(
        2 * math.sqrt(max(inner(centred @ rho, centred), 0.0) / shots) + UNSEEN_SHOTS * span / shots, span
    )


def _centred(figure: Linear, value: float) -> Matrix:
    """A - value B, whose expectation is zero where the figure has that value."""
    given = np.eye(len(figure.observable)) if figure.given is None else figure.given
    return figure.observable - value * given


def _next_multiplier(size: float, distance: float, fall: float, drop: float) -> float:
    """The slope at which the profile has fallen by `drop`, from its slope `size` at one point."""
    if fall < SMALL_FALL * drop or distance <= 0:
        return size / math.sqrt(min(max(size * distance / 2 / drop, SMALLEST_FALL), SMALL_FALL))
    power = size * distance / fall
    if power >= 2:  # Steeper than a parabola, as when the figure nears its limit.
        return float(size * (drop / fall) ** (1 - 1 / power))
    # A parabola that already has a slope at the estimate, which then lies on the boundary.
    initial = min(2 * fall / distance - size, size)
    return math.sqrt(initial**2 + 2 * drop * (size - initial) / distance)
