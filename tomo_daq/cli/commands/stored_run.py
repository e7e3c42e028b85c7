"""`tomo-daq reconstruct run`: from a run file of the service to an estimate."""

from pathlib import Path
from typing import Annotated

import typer

from tomo_daq.cli.commands.reconstruct import Figures, fit
from tomo_daq.cli.options import Output, RunsFolder, Solving
from tomo_daq.cli.report import prepare_extras, report
from tomo_daq.errors import InputError
from tomo_daq.io.file_command import CUTOFF_HELP, ExtraOptions, StoredRunOptions, parse_cutoff, parse_pair
from tomo_daq.io.source import Source


def run(
    file: Annotated[Path, typer.Argument(help="A run file of the service, or a run's id.", metavar="RUN")],
    *,
    runs: RunsFolder = Path("runs"),
    cutoff: Annotated[str | None, typer.Option(help=CUTOFF_HELP, metavar="N")] = None,
    efficiency: Annotated[
        str | None,
        typer.Option(
            help="The total efficiency, in place of the stored one. Two modes may have one each.", metavar="E"
        ),
    ] = None,
    efficiency_error: Annotated[
        str | None,
        typer.Option(help="Its absolute standard error, in place of the stored one.", metavar="E"),
    ] = None,
    exact: Annotated[bool, typer.Option("--exact", help="Keep every sample instead of binning.")] = False,
    rescue: Annotated[
        Path | None,
        typer.Option(help="Add the shots that the run's sender saved in this rescue file.", metavar="FILE"),
    ] = None,
    skip_damaged: Annotated[
        bool, typer.Option("--skip-damaged", help="Use what is whole in a damaged file, with a warning.")
    ] = False,
    revisions: list[StoredRunOptions],
    solving: Solving,
    output: Output,
    extras: list[ExtraOptions],
    figures: Figures = None,
) -> None:
    """A stored run. Its own model and target are used unless you give others."""
    from tomo_daq.models.registry import kinds_with
    from tomo_daq.runs.stored import load_run

    stored = load_run(file, runs, rescue=rescue, skip_damaged=skip_damaged)
    output.spare([stored.path] if rescue is None else [stored.path, rescue])
    given = {
        "cutoff": cutoff,
        "efficiency": None if efficiency is None else parse_pair("efficiency", efficiency),
        "efficiency_error": None
        if efficiency_error is None
        else parse_pair("efficiency_error", efficiency_error),
        "exact": exact or None,
    }
    changes = {name: value for name, value in given.items() if value is not None}
    for name in changes:
        if name not in type(stored.model).model_fields:
            *others, last = kinds_with(name)
            kinds = f"{', '.join(others)} and {last}" if others else last
            raise InputError(f"{file}: `{name}` is only for {kinds} runs")
    changes.pop("cutoff", None)
    source = Source(
        stored.model.for_refit(**changes),
        lambda: ((batch, None) for batch in stored.batches()),
        {notice.code: notice for notice in stored.warnings},
        stored.settings.get("calibration"),
    )
    for options in revisions:
        source = options.revise(source)
    if cutoff is not None:
        source.set_cutoff(parse_cutoff(cutoff))
    further = prepare_extras(extras, source.model, output.level)
    report(fit(source, solving, output, figures, stored.target, stored.settings), output, further)
