"""`tomo-daq reconstruct`: from files to an estimate, in this process."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tomo_daq.cli.options import Output, Solving
from tomo_daq.cli.report import prepare_extras, report, with_intervals
from tomo_daq.io.file_command import DataOptions, ExtraOptions, Files, TableOptions, load_target
from tomo_daq.io.source import Source
from tomo_daq.io.terminal import progress

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from tomo_daq.analysis.estimate import Estimate


Figures = Annotated[
    list[str] | None,
    typer.Option(
        "--figure",
        help="An interval for this too: populations, population:N or negativity. May be repeated.",
        metavar="NAME",
    ),
]


def fit(
    source: Source,
    solving: Solving,
    output: Output,
    figures: list[str] | None,
    stored_target: "str | ArrayLike | None" = None,
    stored_settings: Mapping[str, Any] | None = None,
) -> "Estimate":
    """Read all of the source, and fit it with progress shown."""
    from tomo_daq.analysis.estimator import OnlineEstimator
    from tomo_daq.analysis.figures import requested_figures

    target = stored_target if output.target is None else load_target(output.target, source.model)
    online = OnlineEstimator(source.model, **output.comparing(target, stored_settings), **solving.keywords())
    if figures:
        requested_figures(figures, source.model, online.reference)
    for batch in source.batches():
        online.add(**batch)
    with progress("Fitting") as update:
        estimate = online.update(progress=lambda steps, gap: update(f"{steps:,} iterations, gap {gap:.2g}"))
    estimate = source.annotate(estimate.with_warnings(source.warnings.values()))
    return with_intervals(estimate, output.confidence, figures, output.anytime) if figures else estimate


def reconstruct(
    files: Files,
    data: DataOptions,
    layout: TableOptions,
    solving: Solving,
    output: Output,
    extras: list[ExtraOptions],
    figures: Figures = None,
) -> None:
    """The command of every measurement. Its `FileCommand` supplies the options in `data` and `extras`."""
    output.spare(files)
    source = data.open(files, layout)
    output.spare(source.inputs)
    further = prepare_extras(extras, source.model, output.level)
    report(fit(source, solving, output, figures), output, further)
