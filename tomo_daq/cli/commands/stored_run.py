"""`tomo-daq reconstruct run`: from a run file of the service to an estimate."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from tomo_daq.cli.commands.reconstruct import Figures, _fit
from tomo_daq.cli.options import Output, Solving
from tomo_daq.cli.report import report
from tomo_daq.errors import InputError
from tomo_daq.io.source import Source
from tomo_daq.measurements.homodyne.command import CUTOFF_HELP, parse_cutoff, with_cutoff
from tomo_daq.measurements.ions.command import Condition


def run(
    file: Annotated[Path, typer.Argument(help="A run file of the service.", metavar="FILE")],
    *,
    cutoff: Annotated[str | None, typer.Option(help=CUTOFF_HELP, metavar="N")] = None,
    efficiency: Annotated[
        float | None, typer.Option(help="The total efficiency, in place of the stored one.", metavar="E")
    ] = None,
    exact: Annotated[bool, typer.Option("--exact", help="Keep every sample instead of binning.")] = False,
    rescue: Annotated[
        Path | None,
        typer.Option(help="Add the shots that the run's sender saved in this rescue file.", metavar="FILE"),
    ] = None,
    skip_damaged: Annotated[
        bool, typer.Option("--skip-damaged", help="Use what is whole in a damaged file, with a warning.")
    ] = False,
    solving: Solving,
    output: Output,
    condition: Condition,
    figures: Figures = None,
) -> None:
    """A stored run, with its own model and target unless you give others."""
    from tomo_daq.runs.reader import RunFile
    from tomo_daq.runs.recovery import JoinedRun, SalvagedRun

    output.spare([file] if rescue is None else [file, rescue])
    open_run = SalvagedRun if skip_damaged else RunFile
    with ExitStack() as files:
        stored = files.enter_context(open_run(file))
        whole = stored if rescue is None else JoinedRun(stored, files.enter_context(open_run(rescue)))
        if next(whole.batches(), None) is None or (rescue is None and not stored.summary.shots):
            causes = [notice.message for notice in whole.warnings if notice.code == "damaged"]
            sentences = [f"{file}: this run has no shots", *causes, stored.log_advice]
            if stored.log_advice:
                sentences[0] = f"{file}: this file holds no shots, and its run was not closed"
            raise InputError(". ".join(filter(None, sentences)))
        changes = ({} if efficiency is None else {"efficiency": efficiency}) | (
            {"exact": True} if exact else {}
        )
        if (changes or cutoff is not None) and stored.summary.kind != "homodyne":
            raise InputError(f"{file}: --cutoff, --efficiency and --exact are only for homodyne runs")
        source = Source(
            stored.model.replace(**changes) if changes else stored.model,
            lambda: ((batch, None) for batch in whole.batches()),
            {notice.code: notice for notice in whole.warnings},
            stored.settings.get("calibration"),
        )
        if cutoff is not None:
            source = with_cutoff(source, parse_cutoff(cutoff))
        conditional = condition.prepare(source.model, output.level)
        estimate = _fit(source, solving, output, figures, stored.target)
    report(estimate, output, conditional)
