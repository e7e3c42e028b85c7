"""The end of every command that yields an estimate: intervals, the printed result, and files."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING

from tomo_daq.cli.options import Output
from tomo_daq.cli.terminal import plain, progress, say

if TYPE_CHECKING:
    from tomo_daq.analysis.conditional import Conditional
    from tomo_daq.analysis.estimate import Estimate


def status(estimate: "Estimate") -> str:
    """A running estimate in one line, for `progress`."""
    parts = [f"{estimate.shots:,} shots"]
    for name in ("fidelity", "purity"):
        if name in estimate.metrics and name not in estimate.undetermined:
            parts.append(f"{name} {estimate.metrics[name]:.4f}")
    return ", ".join([*parts, f"gap {estimate.gap:.2g}"])


def report(
    estimate: "Estimate", output: Output, conditional: "Callable[[Estimate], Conditional] | None" = None
) -> None:
    """Print the estimate on standard output, then write the files that were asked for."""
    if output.intervals and not estimate.intervals:
        with progress("Intervals"):
            estimate = estimate.with_intervals(output.confidence)
    given = None if conditional is None else conditional(estimate)
    if output.json:
        result = estimate.to_dict() | ({} if given is None else {"conditional": given.to_dict()})
        print(json.dumps(result, allow_nan=False), flush=True)
        for notice in estimate.warnings:
            say(f"Warning: {notice}")
    else:
        print(plain(str(estimate) if given is None else f"{estimate}\n{given}"), flush=True)
    if output.out is not None:
        from tomo_daq.io.export import export

        export(estimate, output.out)
    if output.plot is not None:
        from tomo_daq.view.plots import save_plot

        save_plot(estimate, output.plot)
