"""The likelihood-ratio interval of a nonlinear figure, from those of its tangents.

An end is the most extreme value of the figure among the allowed states, which are those that the likelihood
does not rule out. The figure is replaced by its tangent, and the allowed state is found at which that is most
extreme. If the figure has bent away from its tangent there, a new tangent is taken and the search repeated.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from tomo_daq.analysis.uncertainty.bias import Quarters
from tomo_daq.analysis.uncertainty.profile import ROUNDING, Interval, Profile, Search, both_ends
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.estimation.linalg import factorise, inner
from tomo_daq.models.spaces.figures import Linear, Nonlinear

MAX_TANGENTS = 6
"""The most tangents for one end. Nearly every end takes one or two."""
BEND = 0.1
"""A tangent serves if it misses the figure by less than this share of the end's distance. The miss itself is
added to the end, so the error that remains is of second order."""
MAX_STRETCH = 2.0
"""The most by which the step to an allowed state is lengthened to reach the end itself."""
STEPS = (0.125, 0.25, 0.5, 0.75, 1.0)
"""The shares of the way to a new allowed state at which the figure is tried."""
PROBES = (1, 2, 4)
"""Where a figure is flat, a slope is looked for at these multiples of the quarters' deviations."""
MAX_TURN = 0.8
"""An angle is the direction of a vector. It is undefined once the vector's sideways error is this share
of its length: noise in two dimensions reaches 2.45 standard errors as often as it reaches 1.96 in one."""


def linearised_interval(
    profile: Profile, figure: Nonlinear, quarters: Quarters, moves: Interval = (0.0, 0.0)
) -> Interval:
    """As `Profile.interval`, for a figure that has a gradient."""
    rho = profile.best.rho
    tangent = _tangent(figure, rho)
    if profile.has_blind_spot or (tangent is None and figure.period is not None):
        return figure.limits
    if tangent is None:
        return _from_flat(profile, figure, quarters)
    search = profile.search(tangent)
    if figure.period is not None:
        return _angle(search, figure, tangent, figure.period)
    return both_ends(figure(rho), figure.limits, moves, partial(_end, search, figure, tangent))


def _tangent(figure: Nonlinear, rho: Matrix) -> Linear | None:
    """The linear figure that touches `figure` at `rho`, or None if there is no slope."""
    assert figure.gradient is not None
    gradient = np.asarray(figure.gradient(rho), dtype=np.complex128)
    slope = gradient - inner(gradient, rho) * np.eye(len(rho))
    if not np.abs(slope).max() > ROUNDING * np.abs(gradient).max():
        return None
    return Linear(slope + figure(rho) * np.eye(len(rho)))


def _end(search: Search, figure: Nonlinear, tangent: Linear, sign: int) -> float:
    """The upper end if `sign` is 1 and the lower if it is -1, beginning with `tangent`."""
    best = search.profile.best.rho
    centre = figure(best)
    room = sign * (figure.limits[sign > 0] - centre)

    def rise(rho: Matrix) -> float:
        return sign * (figure(rho) - centre)

    outside, inside, point = room, 0.0, best
    for _ in range(MAX_TANGENTS):
        if room - inside <= BEND * inside + ROUNDING:
            return figure.limits[sign > 0]
        end, state = search.end(tangent, sign)
        state = _extended(best, state, tangent, end)
        bound, reached = sign * (end - centre), rise(state)
        miss = reached - sign * (tangent(state) - centre)
        if centre == figure.limits[sign < 0] and max(reached, inside) <= 0:
            return centre  # Still at its limit, as the entanglement is deep among the separable states.
        if abs(miss) <= BEND * max(reached, inside):
            outside = bound + miss
            break
        if miss > 0:  # The figure bends outwards, so the new state is the best so far.
            outside, inside, point = bound + miss, max(inside, reached), state
        else:  # It bends back. Every tangent is then a bound, and the best state lies on the way.
            mixtures = [point + share * (state - point) for share in STEPS]
            rises = [rise(mixture) for mixture in mixtures]
            outside, inside, point = min(outside, bound), max(inside, *rises), mixtures[np.argmax(rises)]
            if outside - inside <= BEND * inside:
                break
        if (following := _tangent(figure, point)) is None:
            break
        tangent = following
    distance = max(outside, inside)
    return centre + sign * distance if distance < room else figure.limits[sign > 0]


def _extended(best: Matrix, state: Matrix, tangent: Linear, end: float) -> Matrix:
    """`state`, which a search leaves a little short of the `end` of `tangent`, moved on away from `best`."""
    made, needed = tangent(state - best), end - tangent(best)
    return _as_state(best + min(needed / made, MAX_STRETCH) * (state - best)) if made * needed > 0 else state


def _as_state(matrix: Matrix) -> Matrix:
    """`matrix` without its negative eigenvalues, normalised."""
    factor = factorise(matrix)
    return factor @ factor.conj().T / inner(factor, factor)


def _from_flat(profile: Profile, figure: Nonlinear, quarters: Quarters) -> Interval:
    """The interval where the figure has no slope, as the entanglement of a separable state has none.

    Allowed states may still have other values, so the first tangent is borrowed from a state nearby.
    """
    value = figure(quarters.whole)
    ends = {1: value, -1: value}
    for sign in ends:
        for states in _probes(quarters) if value != figure.limits[sign > 0] else ():
            point = max(states, key=lambda state: sign * figure(state))
            if sign * (figure(point) - value) > ROUNDING and (tangent := _tangent(figure, point)):
                ends[sign] = _end(profile.search(tangent), figure, tangent, sign)
                break
    return ends[-1], ends[1]


def _probes(quarters: Quarters) -> Iterator[list[Matrix]]:
    """Groups of states around the estimate, each farther out than the last."""
    for size in PROBES:
        yield [
            _as_state(quarters.whole + step * (state - quarters.whole))
            for state in quarters.states
            for step in (size, -size)
        ]


def _angle(search: Search, figure: Nonlinear, first: Linear, period: float) -> Interval:
    """The interval of an angle, which is not wrapped into its limits; or those limits if it is undefined."""
    centre, radian = figure(search.profile.best.rho), period / (2 * math.pi)
    ends = []
    for sign in (-1, 1):
        tangent: Linear | None = first
        turned, touching = 0.0, centre
        for _ in range(MAX_TANGENTS):
            if tangent is None:
                return figure.limits
            end, state = search.end(tangent, sign)
            further = sign * (end - touching)
            if max(further, turned) >= math.asin(MAX_TURN) * radian or further >= MAX_TURN * radian:
                return figure.limits
            # A tangent measures the sine of a turn. While the two agree, it gives the end.
            if further < math.sqrt(BEND) * radian:
                ends.append(centre + sign * (turned + radian * math.asin(max(further / radian, 0.0))))
                break
            touching, tangent = figure(state), _tangent(figure, state)
            turned = abs(math.remainder(touching - centre, period))
        else:
            return figure.limits
    return ends[0], ends[1]
