"""The ends of a likelihood-ratio interval, from fits of L + lambda Tr(A rho).

The profile of L along a linear figure is concave, and a fit with the multiplier lambda touches it where its
slope is -lambda. The tangent there, raised by the fit's gap, lies above the whole profile. So each fit
bounds the end from outside, and with an error of only second order in lambda.
"""

import math

import numpy as np

from tomo_daq.analysis.figures import Linear
from tomo_daq.estimation.likelihood import Likelihood, Matrix
from tomo_daq.estimation.linalg import inner
from tomo_daq.estimation.objective import INVISIBLE
from tomo_daq.estimation.result import Fit
from tomo_daq.estimation.solver import SolverOptions, solve

MAX_FITS = 12
"""For one end. A search that runs out leaves the interval too wide, never too narrow."""
TOLERANCE = 0.08
"""The most by which an end is too far from the estimate, as a share of its distance. Usually it is 3%."""


def profile_interval(likelihood: Likelihood, best: Fit, figure: Linear, drop: float) -> tuple[float, float]:
    """The range of `figure` over the states whose log-likelihood is within `drop` nats of `best`."""
    lowest, highest = figure.limits
    if highest - lowest <= 1e-12 * max(-lowest, highest) or _has_blind_spot(likelihood):
        return lowest, highest
    multiplier = math.sqrt(2 * drop) / _rough_error(likelihood, best.rho, figure, highest - lowest)
    centre = figure(best.rho)
    near, far = sorted((lowest, highest), key=lambda limit: abs(limit - centre))
    first, multiplier = _end(likelihood, best, figure, drop, math.copysign(multiplier, far - centre), far)
    # An estimate that is at its limit but for the tolerance of its fit has no profile on that side.
    at_limit = abs(near - centre) <= TOLERANCE * abs(first - centre)
    second = near if at_limit else _end(likelihood, best, figure, drop, -multiplier, near)[0]
    return min(first, second), max(first, second)


def _has_blind_spot(likelihood: Likelihood) -> bool:
    """Whether some state is never detected. Any share of it may then be present."""
    if likelihood.total is None:
        return False
    values = np.linalg.eigvalsh(likelihood.total)
    return bool(values[0] <= INVISIBLE * values[-1])


def _rough_error(likelihood: Likelihood, rho: Matrix, figure: Linear, span: float) -> float:
    """Twice the standard error if every shot had measured the observable itself."""
    centred = _centred(figure, figure(rho)) / figure.weight(rho)
    shots = float(likelihood.counts.sum())
    error = 2 * math.sqrt(max(inner(centred @ rho, centred), 0.0) / shots) + 10 * span / shots
    return min(error, span)


def _centred(figure: Linear, value: float) -> Matrix:
    return figure.observable - value * (
        np.eye(len(figure.observable)) if figure.given is None else figure.given
    )


def _end(
    likelihood: Likelihood, best: Fit, figure: Linear, drop: float, multiplier: float, limit: float
) -> tuple[float, float]:
    """The end on the side of the multiplier's sign, and a multiplier from which to begin the other side."""
    sign, centre = math.copysign(1, multiplier), figure(best.rho)
    room = max(sign * (limit - centre), 0.0)
    options = SolverOptions(gap=min(0.05 * drop, 0.1))
    # A ratio, or a likelihood with its own normalisation, makes the tangent exact only at the end itself.
    curved = figure.given is not None or likelihood.total is not None
    inside, outside = 0.0, room  # distances from the estimate between which the end lies
    size, rho = abs(multiplier), best.rho
    aim = min(2 * drop / size, room)
    weak, strong = 0.0, math.inf  # multipliers between which the right one lies
    points = [(0.0, 0.0)]
    for _ in range(MAX_FITS):
        if outside - inside <= TOLERANCE * outside + 1e-12 * abs(limit):
            break
        scale = _scale(likelihood, figure, rho)
        shift = _centred(figure, centre + sign * aim) * (sign * size / scale)
        fit = solve(likelihood, options, start=rho, shift=shift)
        distance, fall = sign * (figure(fit.rho) - centre), best.log_likelihood - fit.log_likelihood
        rho = fit.rho if fall < 10 * drop else rho
        size *= _scale(likelihood, figure, fit.rho) / scale
        # The profile lies above the chord between any two of its points.
        points.append((max(fall, 0.0), distance))
        inside = max(inside, float(np.interp(drop, *np.transpose(sorted(points)))))
        aim, aimed = min(max(distance + (drop - fall + fit.gap) / size, inside), room), aim
        if not curved or abs(aim - aimed) <= 0.25 * aim:
            outside = min(outside, aim)
            if 0.65 < fall / drop < 1.5 and size * distance < 3 * fall:
                break  # So near to the end of a parabola, the tangent is out by 2% at most.
        if aim == outside or not curved:
            weak, strong = (size, strong) if fall < drop else (weak, size)
        size = _next_multiplier(size, distance, fall, drop)
        if not weak < size < strong and 0 < weak < strong < math.inf:
            size = math.sqrt(weak * strong)
    return (centre + sign * outside if outside < room else limit), sign * size


def _scale(likelihood: Likelihood, figure: Linear, rho: Matrix) -> float:
    """The factor from the figure to what the solver makes of a shift: Tr(B rho) / Tr(G rho)."""
    return figure.weight(rho) / (1.0 if likelihood.total is None else inner(likelihood.total, rho))


def _next_multiplier(size: float, distance: float, fall: float, drop: float) -> float:
    """The slope at which the profile has fallen by `drop`, from its slope `size` at one point."""
    if fall < 0.05 * drop or distance <= 0:
        # So small a fall is lost in the tolerance of the fits, while the distance is not.
        return size / math.sqrt(min(max(size * distance / 2 / drop, 0.002), 0.05))
    power = size * distance / fall
    if power >= 2:  # Steeper than a parabola, as when the figure nears its limit.
        return size * (drop / fall) ** (1 - 1 / power)
    # A parabola that already has a slope at the estimate, which then lies on the boundary.
    initial = min(2 * fall / distance - size, size)
    return math.sqrt(initial**2 + 2 * drop * (size - initial) / distance)
