"""What the page shows of a run, worked out here so that the page only has to draw it."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.figures import spoken, unit_of
from tomo_daq.analysis.uncertainty import wording
from tomo_daq.models.plot_spec import Axis, Chart, Series, level_axis, round_up, short
from tomo_daq.stream import RunInfo, Snapshot
from tomo_daq.stream.protocol.estimate_codec import CLOSE_NATS
from tomo_daq.view.panels import panels
from tomo_daq.view.ticks import with_ticks
from tomo_daq.view.tiles import Tile, gap_tile, interval_level, metric_tiles, shots_tile, with_budget

STALE_SECONDS = 3.0
"""An open run with no batch for this long is shown as stalled."""
FAR_NATS = 10.0
"""The history leaves out fits whose gap is larger than this, even if the run counts them as converged."""
WINDOWS_SHOWN = 20
"""In alignment mode, the history spans this many windows."""


@dataclass(frozen=True)
class Status:
    """The state of the run, for the top of the page. Pictures are dimmed while it is "stale" or "lost"."""

    state: Literal["live", "waiting", "ended", "stale", "lost", "trouble"]
    label: str
    message: str = ""


def status(snapshot: Snapshot) -> Status:
    run = snapshot.run
    if run.problem:
        return Status("trouble", "Service in trouble", run.problem)
    if run.outcome in ("completed", "interrupted"):
        return Status("ended", f"Run {run.outcome}" if snapshot.final else "Run ended, still fitting")
    if run.outcome != "open":
        return Status("trouble", f"Run {run.outcome}", run.reason)
    if not run.shots:
        return Status("waiting", "Waiting for shots")
    if _is_stale(run):
        since = "since the service started" if run.idle is None else f"for {_duration(run.idle)}"
        return Status("stale", "No data", f"The run is open, but no shots have arrived {since}.")
    if run.shots - snapshot.covered > STALE_SECONDS * run.rate > 0 and snapshot.estimate is not None:
        return Status("waiting", f"{short(run.shots - snapshot.covered)} shots behind")
    return Status("live", "Live" if run.window is None else "Live, aligning")


def rate_tile(run: RunInfo) -> Tile:
    text = "\N{EN DASH}" if run.outcome != "open" else "0" if _is_stale(run) else short(run.rate)
    if run.lost:
        return Tile("rate", "Shots per second", text, f"{run.lost:,} lost", "warning")
    return Tile("rate", "Shots per second", text, f"{short(run.shots)} stored")


def contents(snapshot: Snapshot) -> dict[str, Any]:
    """The tiles, panels and warnings, which change only with the snapshot's serial."""
    estimate = snapshot.estimate
    if estimate is None:
        return {"readings": [], "panels": [], "warnings": snapshot.run.warnings, "note": ""}
    tiles = metric_tiles(estimate, snapshot.intervals, _about_intervals(snapshot), estimate.shows_both_kinds)
    tiles = [with_budget(tile, snapshot.error_budget.get(tile.key, {})) for tile in tiles]
    gap = gap_tile(estimate)
    if not (estimate.converged or snapshot.final) and estimate.gap < CLOSE_NATS:
        tiles = [replace(each, tone="plain") if each.tone == "warning" else each for each in tiles]
        gap = replace(gap, tone="hint")
    return {
        "readings": [*tiles, shots_tile(estimate), gap],
        "note": _note(snapshot, estimate),
        "panels": [*panels(estimate), with_ticks(history_chart(snapshot, estimate))],
        # A live fit often drops out of convergence for a moment. The gap's tile shows that; a warning that
        # came and went would make the page jump.
        "warnings": [each for each in estimate.warnings if snapshot.final or each.code != "not_converged"],
    }


def history_chart(snapshot: Snapshot, estimate: Estimate) -> Chart:
    # A fit that was cut off far from the maximum says more about its starting point than about the state.
    history = snapshot.history
    close = history["gap"] <= FAR_NATS
    shots = history["shots"]
    if estimate.window is None:
        x = Axis("shots", shots[0] / 1.2, max(1.2 * shots[-1], 3 * shots[0]), log=True)
    else:
        start = max(shots[-1] - WINDOWS_SHOWN * estimate.shots, 0)
        x = Axis("shots", start, shots[-1] + 0.02 * (shots[-1] - start), ticks="whole", most=5)
    followed = estimate.model.space.followed_figures(estimate.rho)
    if estimate.target is not None or not history.keys() >= set(followed):  # An older service may lack them.
        followed = ("fidelity", "purity")
    unit = unit_of(estimate.metric_figures.get(followed[0]))
    series = []
    for colour, name in enumerate(followed):
        if name in history and name not in estimate.undetermined:
            shown = close & (shots >= x.start) & np.isfinite(history[name])
            at, values = shots[shown], history[name][shown]
            series += [
                Series("line", at, values, spoken(name), colour),
                Series("points", at[-1:], values[-1:], "", colour),
            ]
    lowest = min((float(each.y.min(initial=1)) for each in series), default=0)
    depth = min(round_up(max(1.1 * (1 - lowest), 0.02)), 1)
    note = "" if any(len(each.x) for each in series) else "no fit is near its maximum"
    return Chart(
        key="history",
        title="History",
        note=note if series else "no figure is determined",
        x=x,
        y=level_axis(unit, series) if unit else Axis("", 1 - depth, 1 + 0.03 * depth, most=5),
        series=tuple(series),
    )


def _is_stale(run: RunInfo) -> bool:
    return run.idle is None or run.idle >= STALE_SECONDS


def _about_intervals(snapshot: Snapshot) -> str:
    """Intervals are computed less often than estimates, so they say which shots they are for."""
    level, age = snapshot.confidence, snapshot.covered - snapshot.interval_shots
    if snapshot.anytime:  # These hold for the whole run, so their age matters less, and is in the note.
        return interval_level(level, ", stop any time")
    if not age:
        return interval_level(level)
    if snapshot.run.window is None:
        return interval_level(level, f" at {short(snapshot.interval_shots)} shots")
    return interval_level(level, f", {short(age)} shots ago")


def _note(snapshot: Snapshot, estimate: Estimate) -> str:
    """The line under the tiles, which says how their intervals may be used."""
    if not snapshot.intervals:
        return ""
    if snapshot.run.window is not None:
        kind = wording.ALIGNING
    elif estimate.shows_both_kinds:
        kind = wording.BOTH
    else:
        kind = wording.ANYTIME if snapshot.anytime else wording.PLAIN
    level = interval_level(snapshot.confidence, " confidence")
    if snapshot.anytime and not snapshot.final:
        level += f", from the first {short(snapshot.interval_shots)} shots"
    sentences = [kind, level, wording.left_out(snapshot.error_budget)]
    if any(map(wording.calibration_shares, snapshot.error_budget.values())):
        sentences.append(
            "\N{LEFT DOUBLE QUOTATION MARK}% from\N{RIGHT DOUBLE QUOTATION MARK} is a share of the variance"
        )
    return " ".join(f"{text[0].upper()}{text[1:]}." for text in sentences if text)


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.0f} h"
