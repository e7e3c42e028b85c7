"""The ends of a likelihood-ratio interval, from fits of L + lambda Tr(A rho).

The profile is the highest log-likelihood L that a state can have for each value of the figure Tr(A rho). The
interval ends where the profile is `drop` nats below its peak.

The profile is concave, and a fit with the multiplier lambda finds the point on it where the slope is -lambda.
The tangent there, raised by the fit's gap, lies above the whole profile. So each fit gives a bound that lies
outside the true end, by an amount of only second order in the error of lambda.
"""

import math
from dataclasses import dataclass

import numpy as np

from tomo_daq.estimation.likelihood import Likelihood, Matrix
from tomo_daq.estimation.linalg import inner
from tomo_daq.estimation.objective import INVISIBLE
from tomo_daq.estimation.result import Fit
from tomo_daq.estimation.solver import SolverOptions, solve
from tomo_daq.models.spaces.figures import Linear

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
MAX_POWER = 3
"""That shortcut needs a profile that is near a parabola: it must fall more slowly than this power."""
SMALL_FALL, SMALLEST_FALL = 0.05, 0.002
"""A fall below the first share of the drop is lost in the fits' gaps, so it is inferred from the distance.
Keeping that between the two shares makes the multiplier grow 4.5 to 22 times."""
UNSEEN_SHOTS = 10
"""The first guess at an error includes this many shots' worth, so that it is not zero for a pure state."""


def profile_interval(likelihood: Likelihood, best: Fit, figure: Linear, drop: float) -> tuple[float, float]:
    """The range of `figure` over the states whose log-likelihood is within `drop` nats of `best`."""
    lowest, highest = figure.limits
    if highest - lowest <= ROUNDING * max(-lowest, highest) or _has_blind_spot(likelihood):
        return lowest, highest
    centre = figure(best.rho)
    error = _rough_error(likelihood, best.rho, figure, highest - lowest)
    search = _Search(likelihood, best, drop, multiplier=math.sqrt(2 * drop) / error)
    near, far = sorted((lowest, highest), key=lambda limit: abs(limit - centre))
    first = search.end(figure, far)
    # An estimate that is at its limit but for the tolerance of its fit has no profile on that side.
    second = near if abs(near - centre) <= TOLERANCE * abs(first - centre) else search.end(figure, near)
    return min(first, second), max(first, second)


@dataclass
class _Search:
    likelihood: Likelihood
    best: Fit
    drop: float
    multiplier: float
    """Each search begins where the last one ended."""

    def end(self, figure: Linear, limit: float) -> float:
        """The end of the interval on the side of `limit`."""
        centre, total = figure(self.best.rho), self.likelihood.total
        sign, room = math.copysign(1, limit - centre), abs(limit - centre)
        if figure.given is None and total is None:
            distance = self._climb(Linear(sign * figure.observable), room)[0]
        else:
            distance = self._climb_ratio(figure, sign, room)
        return centre + sign * distance if distance < room else limit

    def _climb_ratio(self, figure: Linear, sign: float, room: float) -> float:
        """Dinkelbach's method: the end of Tr(A rho) / Tr(B rho) is the f for which A - f B peaks at zero."""
        rho, total = self.best.rho, self.likelihood.total
        centre, aim = figure(rho), min(2 * self.drop / self.multiplier, room / 2)
        for _ in range(MAX_AIMS):
            centred = sign * _centred(figure, centre + sign * aim)
            linear = Linear(centred * (self._detected(rho) / figure.weight(rho)), total)
            rise, allowed = self._climb(linear, linear.limits[1] - linear(rho))
            # From the scale at the estimate to that at the end.
            scale = (
                figure.weight(rho) / figure.weight(allowed) * self._detected(allowed) / self._detected(rho)
            )
            inside = sign * (figure(allowed) - centre)
            distance = aim + (linear(rho) + rise) * scale
            next_move = abs(distance - aim) * abs(1 - 1 / scale)
            if next_move <= RATIO_TOLERANCE * distance or abs(inside - aim) <= RATIO_TOLERANCE * aim:
                return max(distance, inside)
            aim = inside
        return room

    def _climb(self, figure: Linear, room: float) -> tuple[float, Matrix]:
        """A bound on how far `figure` can rise, and an allowed state that comes close to it."""
        best, drop = self.best, self.drop
        options, centre = SolverOptions(gap=min(GAP_SHARE * drop, MAX_GAP)), figure(best.rho)
        shift = _centred(figure, centre)
        outside, inside, allowed = room, 0.0, best.rho
        weak, strong = 0.0, math.inf  # multipliers between which the right one lies
        within, within_fall, start = best.rho, 0.0, best.rho
        for _ in range(MAX_FITS):
            if outside - inside <= TOLERANCE * outside + ROUNDING * abs(centre):
                break
            size = self.multiplier
            fit = solve(self.likelihood, options, start=start, shift=size * shift)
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
            bracketed = 0 < weak < strong < math.inf
            self.multiplier = math.sqrt(weak * strong) if bracketed and not weak < guess < strong else guess
            if NEAR_END[0] < fall / drop < NEAR_END[1] and size * distance < MAX_POWER * fall:
                break
        return max(outside, inside), allowed

    def _detected(self, rho: Matrix) -> float:
        return 1.0 if self.likelihood.total is None else inner(self.likelihood.total, rho)

    def _mix(self, first: Matrix, second: Matrix, share: float) -> Matrix:
        """The mixture in which `second` gives this share of the detected shots."""
        mixture = (1 - share) / self._detected(first) * first + share / self._detected(second) * second
        return np.asarray(mixture / mixture.trace().real)


def _has_blind_spot(likelihood: Likelihood) -> bool:
    """Whether some state is never detected. Any share of it may then be present."""
    if likelihood.total is None:
        return False
    values = np.linalg.eigvalsh(likelihood.total)
    return bool(values[0] <= INVISIBLE * values[-1])


def _rough_error(likelihood: Likelihood, rho: Matrix, figure: Linear, span: float) -> float:
    """A first guess at the error: twice the standard error if every shot measured the figure itself."""
    centred = _centred(figure, figure(rho)) / figure.weight(rho)
    shots = float(likelihood.counts.sum())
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
