"""`tomo-daq reconstruct`: from files to an estimate, in this process."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from tomo_daq.cli.options import Output, Solving, load_target
from tomo_daq.cli.report import report, with_intervals
from tomo_daq.cli.terminal import progress, say
from tomo_daq.io.source import Files, Layout, Source
from tomo_daq.measurements.homodyne.command import HomodyneFiles
from tomo_daq.measurements.ions.command import Condition, IonFiles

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


def _fit(
    source: Source,
    solving: Solving,
    output: Output,
    figures: list[str] | None,
    stored_target: "str | ArrayLike | None" = None,
) -> "Estimate":
    from tomo_daq.analysis.estimator import OnlineEstimator
    from tomo_daq.analysis.figures import requested_figures

    target = stored_target if output.target is None else load_target(output.target, source.model)
    online = OnlineEstimator(source.model, target=target, **solving.keywords())
    if figures:
        requested_figures(figures, source.model, online.target)
    for batch in source.batches():
        online.add(**batch)
    with progress("Fitting") as update:
        estimate = online.update(progress=lambda steps, gap: update(f"{steps:,} iterations, gap {gap:.2g}"))
    estimate = source.annotate(estimate.with_warnings(source.warnings.values()))
    return with_intervals(estimate, output.confidence, figures) if figures else estimate


def homodyne(
    files: Files,
    data: HomodyneFiles,
    layout: Layout,
    solving: Solving,
    output: Output,
    figures: Figures = None,
) -> None:
    """A mode of light, from columns of phase and quadrature or from .trc traces."""
    output.spare(files)
    report(_fit(data.open(files, layout), solving, output, figures), output)


def ions(
    files: Files,
    data: IonFiles,
    layout: Layout,
    solving: Solving,
    output: Output,
    condition: Condition,
    figures: Figures = None,
) -> None:
    """Ions, from columns of angle, phase and photons or from ARTIQ result files."""
    output.spare(files)
    source = data.open(files, layout)
    conditional = condition.prepare(source.model, output.level)
    report(_fit(source, solving, output, figures), output, conditional)


def qubits(
    file: Annotated[Path, typer.Argument(help="A table or a JSON dictionary of counts.", metavar="FILE")],
    *,
    bit_order: Annotated[
        Literal["left", "right", "outcomes-right"] | None,
        typer.Option(help="Where qubit 0 stands in the labels. Qiskit's is right. Default for tables: left."),
    ] = None,
    layout: Layout,
    solving: Solving,
    output: Output,
    figures: Figures = None,
) -> None:
    """Qubits, from counts by Pauli setting or by projector (H V D A R L)."""
    from tomo_daq.measurements.qubits.files.tables import read_qubits

    output.spare([file])
    with progress("Reading"):
        table = read_qubits(file, bit_order=bit_order, form=layout.form())
    for note in table.notes:
        say(f"Note: {note}")
    source = Source(table.model, lambda: [({"counts": table.counts}, 1.0)])
    source.warnings.update({notice.code: notice for notice in table.warnings})
    report(_fit(source, solving, output, figures), output)
