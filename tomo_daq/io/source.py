"""The options that describe data files. `reconstruct` and `replay` share them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from tomo_daq.cli.terminal import progress, say

if TYPE_CHECKING:
    from tomo_daq.analysis.estimate import Estimate
    from tomo_daq.errors import Notice
    from tomo_daq.estimation.likelihood import Batch
    from tomo_daq.io.shots import Shots
    from tomo_daq.io.tables.base import TableFormat
    from tomo_daq.models.base import Model

Files = Annotated[list[Path], typer.Argument(help="Data files; their shots add up.", metavar="FILE...")]
PhaseUnit = Annotated[
    Literal["rad", "deg", "pi", "turns"] | None,
    typer.Option(help="The unit of angles. Default: the header's, else rad."),
]


@dataclass(frozen=True)
class Layout:
    """What a file does not say about itself."""

    columns: Annotated[
        str | None,
        typer.Option(
            help="What the columns hold: quadrature,-,phase or phase=LO,quadrature=ch1.", metavar="LIST"
        ),
    ] = None
    decimal: Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")] = None
    skip_lines: Annotated[int, typer.Option(help="Pass over the first N lines.", metavar="N")] = 0
    dataset: Annotated[
        str | None, typer.Option(help="The array or group to read, or a QCoDeS run id.", metavar="NAME")
    ] = None

    def form(self) -> "TableFormat":
        from tomo_daq.io.tables.base import TableFormat

        return TableFormat(**asdict(self))


@dataclass
class Source:
    """Data, with the model that they belong to."""

    model: "Model"
    read: Callable[[], Iterable[tuple["Batch", float | None]]]
    """Starts afresh at each call. Each batch comes with the fraction that has been read."""
    warnings: dict[str, "Notice"] = field(default_factory=dict)
    """By code. Reading may add to them."""
    calibration: dict[str, Any] | None = None
    """How the raw values were converted. A run stores it."""
    amend: Callable[["Notice"], "Notice"] | None = None
    """Fits a warning's advice to the options with which the data were read."""

    def annotate(self, estimate: "Estimate") -> "Estimate":
        """The estimate of these data, with what was assumed in reading them and with advice that fits."""
        # A stored run's calibration can be any JSON that its sender chose.
        match self.calibration:
            case {"vacuum_variance": int() | float() as variance} if variance > 0:
                estimate = estimate.with_vacuum_variance(variance)
            case {"vacuum_noise": float(volts)} if 1e-100 < volts < 1e100:
                estimate = estimate.with_vacuum_variance(volts**2)
        return estimate if self.amend is None else estimate.with_amended_warnings(self.amend)

    def batches(self, title: str = "Reading") -> Iterator["Batch"]:
        """The batches, with progress shown."""
        shots = 0
        with progress(title) as update:
            for batch, fraction in self.read():
                yield batch
                shots += self.model.shots(batch)
                update(f"{shots:,} shots", fraction)


def aloud(shots: "Shots") -> Callable[[], Iterator[tuple["Batch", float]]]:
    """A `Source.read` that tells the user, once, what was skipped or assumed."""
    told = 0

    def read() -> Iterator[tuple["Batch", float]]:
        nonlocal told
        for batch in shots:
            for note in shots.notes[told:]:
                say(f"Note: {note}")
            told = len(shots.notes)
            yield batch, shots.fraction

    return read
