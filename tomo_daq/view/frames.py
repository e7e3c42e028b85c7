"""What the page shows of a run, worked out here so that the page only has to draw it."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.uncertainty import wording
from tomo_daq.errors import Notice
from tomo_daq.models.plot_spec import short
from tomo_daq.stream import RunInfo, Snapshot
from tomo_daq.stream.protocol.estimate_codec import CLOSE_NATS
from tomo_daq.view.panels import panels
from tomo_daq.view.tiles import Tile, gap_tile, interval_level, metric_tiles, shots_tile, with_budget

STALE_SECONDS = 3.0
"""An open run with no batch for this long is shown as stalled."""
AS_MEASURED = "The loss is put back on the fitted state. For intervals, refit with an efficiency of 1."


@dataclass(frozen=True)
class Status:
    """The state of the run, for the top of the page. Pictures are dimmed while it is "stale" or "lost"."""

    state: Literal["live", "waiting", "ended", "stale", "lost", "trouble"]
    label: str
    message: str = ""


def status(snapshot: Snapshot, *, stored: bool = False) -> Status:
    """How the run is going. With `stored`, it is read from its file, and no service tells of new shots."""
    run = snapshot.run
    if run.problem:
        return Status("trouble", "Cannot show run" if stored else "Service in trouble", run.problem)
    if run.outcome in ("completed", "interrupted"):
        return Status("ended", f"Run {run.outcome}" if snapshot.final else "Run ended, still fitting")
    if run.outcome != "open":
        return Status("trouble", f"Run {run.outcome}", run.reason)
    if stored:
        return Status("waiting", "Run not closed")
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


def refit_status(snapshot: Snapshot, *, stored: bool = False) -> Status:
    """The state of a refit, which starts again from the run's first shot."""
    run = snapshot.run
    if run.problem:
        return Status("trouble", "Cannot refit", run.problem)
    if run.shots and (snapshot.estimate is None or (run.outcome != "open" and not snapshot.final)):
        read = snapshot.covered / run.shots
        return Status("waiting", f"Refitting, {read:.0%} read" if 0 < read < 1 else "Refitting")
    return status(snapshot, stored=stored)


def title_of(run: RunInfo) -> str:
    return run.name or f"{run.kind} run {run.id}"


def contents(snapshot: Snapshot, estimate: Estimate | None = None) -> dict[str, Any]:
    """The conditions, tiles, pictures and warnings of one state. They change only with the snapshot's serial.

    `estimate` is the snapshot's own, which is the default, or that one as measured.
    """
    fitted = snapshot.estimate
    if fitted is None:
        return no_contents(*snapshot.run.warnings)
    tiles = metric_tiles(fitted, snapshot.intervals, _about_intervals(snapshot), fitted.shows_both_kinds)
    estimate = estimate or fitted
    if estimate is fitted:
        tiles = [with_budget(tile, snapshot.error_budget.get(tile.key, {})) for tile in tiles]
        note = _note(snapshot, estimate)
    else:  # Show each figure of the corrected state again, even a W(0,0) that is no longer negative.
        tiles, note = metric_tiles(estimate, {}, "", also=[tile.key for tile in tiles]), AS_MEASURED
    gap = gap_tile(estimate)
    if not (estimate.converged or snapshot.final) and estimate.gap < CLOSE_NATS:
        tiles = [replace(each, tone="plain") if each.tone == "warning" else each for each in tiles]
        gap = replace(gap, text="Converging", detail="close, still fitting", tone="hint")
    return {
        "conditions": estimate.conditions,
        "readings": [*tiles, shots_tile(estimate), gap],
        "note": note,
        "panels": panels(estimate),
        "basis": [f"|{label}⟩" for label in estimate.model.space.labels],
        # A live fit often drops out of convergence for a moment. The fit's tile shows that; a warning that
        # came and went would make the page jump.
        "warnings": [each for each in estimate.warnings if snapshot.final or each.code != "not_converged"],
        "has_intervals": bool(estimate.intervals),
    }


def no_contents(*warnings: Notice) -> dict[str, Any]:
    return {"conditions": [], "readings": [], "note": "", "panels": [], "warnings": list(warnings)}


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
