"""Two estimates side by side: their pictures on common scales, and how alike they are."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.errors import InputError
from tomo_daq.models.plot_spec import Axis, Image, Panel, short
from tomo_daq.models.spaces.metrics import fidelity
from tomo_daq.view.ticks import with_ticks

PANELS_COMPARED = 2
"""How many pictures each side has room for."""


def on_common_scales(first: Sequence[Panel], second: Sequence[Panel]) -> list[list[dict[str, Any]]]:
    """The main pictures of each side, as the page draws them. Pictures of the same thing get the same axes.

    An image whose axes have grown keeps its own in `extent`, which says where its values lie.
    """
    shared = [mine.key for mine in first for theirs in second if _alike(mine, theirs)][:PANELS_COMPARED]
    if not shared:
        return [[vars(panel) for panel in side[:PANELS_COMPARED]] for side in (first, second)]
    left, right = ({panel.key: panel for panel in side} for side in (first, second))
    common = {key: _common_axes(left[key], right[key]) for key in shared}
    return [[_with_axes(side[key], common[key]) for key in shared] for side in (left, right)]


def mutual_fidelity(first: Estimate, second: Estimate) -> str:
    """The fidelity of two estimates to each other as a phrase, or the reason why they have none."""
    small, large = sorted((first, second), key=lambda each: each.model.dimension)
    space, other = large.model.space, small.model.space
    if type(space) is not type(other):
        return "No mutual fidelity: these are different kinds of system"
    try:
        resized = space.resized(small.rho)
    except InputError:
        return "No mutual fidelity: these systems differ in size"
    if not (first.determined and second.determined):
        return "No mutual fidelity: the data do not fix both states"
    if first.model.rotation_is_arbitrary or second.model.rotation_is_arbitrary:
        return "No mutual fidelity: a state is known only up to a rotation"
    value = fidelity(large.rho, resized)
    doubt = "" if first.converged and second.converged else " (not converged)"
    return f"Mutual fidelity {value:.{4 if value > 0.999 else 3}f}{doubt}"


def _alike(first: Panel, second: Panel) -> bool:
    return (first.key, first.title, type(first)) == (second.key, second.title, type(second))


def _common_axes(first: Panel, second: Panel) -> dict[str, Axis]:
    names = ("x", "y", "scale") if isinstance(first, Image) else ("x", "y")
    pairs = {name: (getattr(first, name), getattr(second, name)) for name in names}
    return {
        name: _covering(one, other)
        for name, (one, other) in pairs.items()
        if one.label == other.label and _is_numeric(one) and _is_numeric(other)
    }


def _is_numeric(axis: Axis) -> bool:
    """Whether its ticks are numbers. Where they name basis states, a place may mean another in each run."""
    return isinstance(axis.ticks, str) or all(text == short(at) or "π" in text for at, text in axis.ticks)


def _covering(first: Axis, second: Axis) -> Axis:
    ends = (first.start, first.end, second.start, second.end)
    start, end = sorted((min(ends), max(ends)), reverse=bool(first.start > first.end))
    for axis in (first, second):
        if (axis.start, axis.end) == (start, end):
            return axis
    return replace(first, start=start, end=end, ticks="round")


def _with_axes(panel: Panel, axes: dict[str, Any]) -> dict[str, Any]:
    return vars(with_ticks(replace(panel, **axes))) | {"extent": {"x": panel.x, "y": panel.y}}
