"""The figures that stand above the pictures, as text."""

import textwrap
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from tomo_daq.analysis.estimate_data import EstimateData
from tomo_daq.analysis.figures import spoken, unit_of
from tomo_daq.analysis.uncertainty.budget import Shares
from tomo_daq.analysis.uncertainty.wording import budget_text, calibration_shares
from tomo_daq.models.plot_spec import short, signed

LABELS = {
    "mean_photon_number": "Mean photons",
    "squeezing_angle": "Angle",
    "ghz_population": spoken("ghz_population"),
}
_FIRST = (
    "fidelity",
    "target_phase",
    "ghz_population",
    "parity_contrast",
    "parity_phase",
    "squeezing_db",
    "antisqueezing_db",
    "squeezing_angle",
    "purity",
)

MAX_LINE_LETTERS, WRAPPED_LETTERS = 26, 21
"""A longer line under a value is broken in two, since the page would shrink it until it was illegible."""

Intervals = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Tile:
    """One figure on the page or in a plot: a `label`, the value as `text`, and a line of `detail`."""

    key: str
    label: str
    text: str
    detail: str = ""
    tone: Literal["plain", "unknown", "hint", "warning"] = "plain"
    hover: str = ""
    """What the page shows when the pointer rests on the tile."""


def metric_tiles(
    estimate: EstimateData, intervals: Intervals, about: str, both: bool = False, also: Collection[str] = ()
) -> list[Tile]:
    """A tile for each metric that matters, fidelity first. `about` is the line under each interval.

    With `both`, the estimate's own plain and anytime intervals take the place of `intervals` and `about`.
    The metrics in `also` get a tile even if they say little about this state.
    """
    kinds = {"": intervals}
    if both:
        kinds, about = {"plain ": estimate.plain_intervals, "anytime ": estimate.anytime_intervals}, ""
    metrics = estimate.metrics
    figures, model = estimate.metric_figures, estimate.model
    names = figures.keys() - set(model.space.minor_figures(estimate.rho)).difference(also)
    if model.rotation_is_arbitrary:  # No angle then says anything about the apparatus.
        names -= {name for name in names if unit_of(figures[name]) == "rad"}
    tiles = []
    for name in [
        *(name for name in _FIRST if name in names),
        *(name for name in figures if name in names.difference(_FIRST)),
    ]:
        label = figure_label(name)
        value, interval, unit = metrics.get(name), intervals.get(name), unit_of(figures[name])
        label += f" ({unit})" if unit else ""
        form = "z.2f" if unit == "dB" else f"z.{_digits(value, interval)}f"
        ends = {kind: each[name] for kind, each in kinds.items() if name in each}
        ranges = [kind + signed(f"{low:{form}} to {high:{form}}") for kind, (low, high) in ends.items()]
        remark = "" if name in estimate.undetermined else _remark(estimate, name, unit)
        detail = "\n".join(filter(None, [*ranges, remark or (about if ranges else "")]))
        text = "" if value is None else signed(f"{value:{form}}")
        if name in estimate.undetermined:
            detail = detail or (text and f"one fit gives {text}")
            tiles.append(Tile(name, label, "undetermined", detail, "unknown"))
        elif name in estimate.undefined:
            tiles.append(Tile(name, label, "not defined", "no preferred angle", "unknown"))
        else:
            tiles.append(Tile(name, label, text, detail, "plain" if estimate.converged else "warning"))
    return tiles


def figure_label(name: str) -> str:
    """A figure's name as a heading, without its unit."""
    words = spoken(name)
    return LABELS.get(name, words[:1].upper() + words[1:])


def with_budget(tile: Tile, shares: Shares) -> Tile:
    """The tile with a line for the calibration that adds most to its interval, and all shares on hovering."""
    if not (calibrations := calibration_shares(shares)):
        return tile
    name, share = next(iter(calibrations.items()))
    line = f"{share:.0%} from {name}"
    if len(f"99% from {name}") > MAX_LINE_LETTERS:
        line = textwrap.fill(line, WRAPPED_LETTERS)
    return replace(tile, detail=f"{tile.detail}\n{line}", hover=budget_text(shares))


def _remark(estimate: EstimateData, name: str, unit: str) -> str:
    """What must be known to read the figure. It replaces the interval's level, which other tiles show."""
    if unit == "dB":
        return "loss-corrected" if estimate.model.corrected_efficiency < 1 else "not loss-corrected"
    if name == "fidelity" and estimate.target_rotation is not None:
        return "mirrored, at best phase" if estimate.target_rotation.mirrored else "at best phase"
    return ""


def interval_level(confidence: float | None, then: str = " interval") -> str:
    return ("" if confidence is None else f"{100 * confidence:g}%") + then


def shots_tile(estimate: EstimateData) -> Tile:
    text = f"{estimate.shots:,}" if estimate.shots < 100_000 else short(estimate.shots)
    return Tile(
        "shots", "Shots", text, "" if estimate.window is None else f"alignment mode\n{estimate.window}"
    )


def gap_tile(estimate: EstimateData) -> Tile:
    """Whether the fit has converged, in a word. The gap and its meaning are shown on hovering."""
    gap = estimate.gap
    hover = "It is not yet known how far this fit is from the most likely state."
    if gap < 1e15:
        hover = (
            f"The gap is {'below 0.001' if gap < 1e-3 else short(gap)} nats: no state has a log-likelihood "
            "that is higher by more than this. Below about 1, further fitting changes the state by less than "
            "its statistical noise. This says nothing of how well the model describes the data."
        )
    if estimate.converged:
        return Tile("gap", "Fit", "Converged", hover=hover)
    return Tile("gap", "Fit", "NOT CONVERGED", "do not quote yet", "warning", hover)


def _digits(value: float | None, interval: tuple[float, float] | None) -> int:
    """Three decimals, or four if the interval is narrow or the value would round to 1."""
    narrow = interval is not None and interval[1] - interval[0] < 0.003
    return 4 if narrow or 0.999 < (value or 0) < 1 else 3
