"""The end of every command that yields an estimate: intervals, the printed result, and files."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tomo_daq.cli.options import Output
from tomo_daq.errors import Notice
from tomo_daq.io.file_command import ExtraOptions, Extras
from tomo_daq.io.terminal import plain, progress, say, spell

if TYPE_CHECKING:
    from tomo_daq.analysis.estimate import Estimate
    from tomo_daq.models.base import Model
    from tomo_daq.stream import Snapshot

SHOWN = 6
"""The most basis states that the text lists."""


def status(estimate: "Estimate") -> str:
    """A running estimate in one line, for `progress`."""
    parts = [f"{estimate.shots:,} shots"]
    for name in ("fidelity", "purity"):
        if name in estimate.metrics and name not in estimate.undetermined:
            parts.append(f"{name} {estimate.metrics[name]:.4f}")
    return ", ".join([*parts, f"gap {estimate.gap:.2g}"])


def live_interval(snapshot: "Snapshot") -> str:
    """The live interval of the fidelity, or else of the purity, in one line. It is empty before the first."""
    for name in ("fidelity", "purity"):
        if name in snapshot.intervals and snapshot.confidence is not None:
            low, high = snapshot.intervals[name]
            valid = "valid whenever you stop" if snapshot.anytime else "valid for one look only"
            # Intervals take longer than fits, so this one can be much older than the estimate beside it.
            age = f"at {snapshot.interval_shots:,} shots"
            return f"{name} {low:.4f} to {high:.4f} {age} ({100 * snapshot.confidence:g}%, {valid})"
    return ""


def _state_lines(estimate: "Estimate") -> list[str]:
    """A small density matrix, or a large one's main populations; nothing unless the data fix all of it."""
    if not estimate.determined:
        return []
    labels, populations = estimate.model.space.labels, estimate.rho.diagonal().real
    width = max(map(len, labels))
    if len(labels) <= SHOWN:
        return ["Density matrix"] + [
            f"  {label:>{width}}  " + " ".join(f"{z.real: z.3f}{z.imag:+z.3f}i" for z in row)
            for label, row in zip(labels, estimate.rho, strict=True)
        ]
    largest = sorted(populations.argsort()[-SHOWN:])
    return ["Largest populations"] + [f"  {labels[n]:>{width}}  {populations[n]:z.4f}" for n in largest]


def with_intervals(
    estimate: "Estimate", confidence: float, extra: Sequence[str] = (), anytime: bool = False
) -> "Estimate":
    """Intervals for the metrics and for the `extra` figures, with progress shown."""
    figures = [*estimate.metrics, *sorted(estimate.undetermined), *extra] if extra else None
    with progress("Intervals") as update:
        return estimate.with_intervals(
            confidence, figures=figures, anytime=anytime, progress=lambda share: update("", share)
        )


def prepare_extras(groups: Iterable[ExtraOptions], model: "Model", confidence: float | None) -> Extras:
    """The further results that the measurements' own options ask for."""
    return {name: work for group in groups for name, work in group.prepare(model, confidence).items()}


def report(estimate: "Estimate", output: Output, extras: Extras | None = None) -> None:
    """Print the estimate on standard output, then write the files that were asked for."""
    if (output.intervals and not estimate.intervals) or (output.anytime and not estimate.anytime):
        estimate = with_intervals(estimate, output.confidence, list(estimate.intervals), output.anytime)
    if output.target is not None and not estimate.target_name:  # It came from a file.
        estimate = estimate.with_target_name(Path(output.target).name)
    estimate = estimate.with_amended_warnings(lambda notice: Notice(notice.code, spell(notice.message)))
    further = {name: work(estimate) for name, work in (extras or {}).items()}
    if output.json:
        result = estimate.to_dict() | {name: extra.to_dict() for name, extra in further.items()}
        print(json.dumps(result, allow_nan=False), flush=True)
        for notice in estimate.warnings:
            say(f"Warning: {notice}")
    else:
        print(
            plain("\n".join([str(estimate), *_state_lines(estimate), *map(str, further.values())])),
            flush=True,
        )
    if output.out is not None:
        from tomo_daq.io.export import export

        export(estimate, output.out)
    if output.plot is not None:
        from tomo_daq.view.plots import save_plot

        save_plot(estimate, output.plot)
