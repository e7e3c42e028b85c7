"""`tomo-daq reconstruct run`: from a run file of the service to an estimate."""

from pathlib import Path
from typing import Annotated

import typer

from tomo_daq.cli.homodyne_source import CUTOFF_HELP, parse_cutoff, with_cutoff
from tomo_daq.cli.ion_source import Condition
from tomo_daq.cli.options import Output, Solving
from tomo_daq.cli.reconstruct import Figures, _fit
from tomo_daq.cli.report import report
from tomo_daq.cli.sources import Source
from tomo_daq.errors import InputError


def run(
    file: Annotated[Path, typer.Argument(help="A run file of the service.", metavar="FILE")],
    *,
    cutoff: Annotated[str | None, typer.Option(help=CUTOFF_HELP, metavar="N")] = None,
    efficiency: Annotated[
        float | None, typer.Option(help="The total efficiency, in place of the stored one.", metavar="E")
    ] = None,
    exact: Annotated[bool, typer.Option("--exact", help="Keep every sample instead of binning.")] = False,
    solving: Solving,
    output: Output,
    condition: Condition,
    figures: Figures = None,
) -> None:
    """A stored run, with its own model and target unless you give others."""
    from tomo_daq.io.run_file import RunFile

    output.spare([file])
    with RunFile(file) as stored:
        if not stored.summary.shots:
            raise InputError(f"{file}: this run has no shots")
        changes = ({} if efficiency is None else {"efficiency": efficiency}) | (
            {"exact": True} if exact else {}
        )
        if (changes or cutoff is not None) and stored.summary.kind != "homodyne":
            raise InputError(f"{file}: --cutoff, --efficiency and --exact are only for homodyne runs")
        source = Source(
            stored.model.replace(**changes) if changes else stored.model,
            lambda: ((batch, None) for batch in stored.batches()),
            {notice.code: notice for notice in stored.warnings},
        )
        if cutoff is not None:
            source = with_cutoff(source, parse_cutoff(cutoff))
        conditional = condition.prepare(source.model, output.level)
        estimate = _fit(source, solving, output, figures, stored.target)
    report(estimate, output, conditional)
