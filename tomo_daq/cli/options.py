"""The options of every command that yields an estimate."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from tomo_daq.errors import InputError


def positive(value: float | None) -> float | None:
    """Refuse an option that is not a finite number above 0. Typer's own `min` would let NaN through."""
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter(f"must be a positive number, not {value:g}")
    return value


Gap = Annotated[
    float, typer.Option(help="Stop this close to the maximum log-likelihood, in nats.", callback=positive)
]
Target = Annotated[
    str | None,
    typer.Option(help="Give the fidelity to fock:1, cat:1.8:odd, ghz, ... or a .npy file.", metavar="STATE"),
]
RunsFolder = Annotated[
    Path, typer.Option(help="The folder in which a run's id is looked for.", metavar="DIR")
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]


def check_writable(flag: str, path: Path) -> None:
    """Refuse now an output file that could not be written once the work is done."""
    if path.is_dir():
        raise InputError(f"{flag} {path}: this is a folder; give a file name")
    if not path.parent.is_dir():
        raise InputError(f"{flag} {path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{flag} {path}: no permission to write there")


@dataclass(frozen=True)
class Solving:
    """How the solver works."""

    gap: Gap = 0.1
    method: Annotated[
        str | None,
        typer.Option(help="accelerated (the default), diluted or rrr.", metavar="NAME"),
    ] = None
    epsilon: Annotated[
        str | None,
        typer.Option(
            help="The diluted step's size: a number, adaptive, optimal or random.", metavar="EPSILON"
        ),
    ] = None
    max_iterations: Annotated[
        int | None, typer.Option(help="Give up after this many iterations.", min=1, metavar="N")
    ] = None

    def __post_init__(self) -> None:
        from tomo_daq.estimation.options import SolverOptions

        SolverOptions(**self.keywords())

    def keywords(self) -> dict[str, Any]:
        """As arguments for `OnlineEstimator` or `Sender`."""
        epsilon: float | str | None
        try:
            epsilon = None if self.epsilon is None else float(self.epsilon)
        except ValueError:
            epsilon = self.epsilon
        method = self.method or ("accelerated" if epsilon is None else "diluted")
        limit = {} if self.max_iterations is None else {"max_iterations": self.max_iterations}
        return {"gap": self.gap, "method": method, "epsilon": epsilon, **limit}


@dataclass(frozen=True)
class Output:
    """What to work out from the final estimate, and where to put it."""

    target: Target = None
    best_phase: Annotated[
        bool,
        typer.Option("--best-phase", help="Rotate the target to where it fits best, and give the angle."),
    ] = False
    intervals: Annotated[bool, typer.Option("--intervals", help="Add confidence intervals.")] = False
    anytime: Annotated[
        bool,
        typer.Option(
            "--anytime", help="Add intervals that are valid even if the run was stopped on its result."
        ),
    ] = False
    confidence: Annotated[float, typer.Option(help="The level of the intervals.")] = 0.95
    json: Json = False
    plot: Annotated[Path | None, typer.Option(help="Save a picture: .png, .pdf, .svg.", metavar="FILE")] = (
        None
    )
    out: Annotated[
        Path | None, typer.Option(help="Save the estimate: .nc, .h5, .npz, .mat.", metavar="FILE")
    ] = None

    def __post_init__(self) -> None:
        if not 0 < self.confidence < 1:
            raise InputError(f"--confidence is a fraction such as 0.95, not {self.confidence:g}")
        if self.plot is not None:
            from tomo_daq.view.plots import check_plot_path

            check_plot_path(self.plot)
            check_writable("--plot", self.plot)
        if self.out is not None:
            from tomo_daq.io.export import check_export_path

            check_export_path(self.out)
            check_writable("--out", self.out)

    def spare(self, inputs: Iterable[Path]) -> None:
        """Refuse to write over a file that the command reads."""
        for path in [*inputs, Path(self.target or "")]:
            for written in (self.plot, self.out):
                if written and written.exists() and path.exists() and written.samefile(path):
                    raise InputError(f"{written}: the result would overwrite these data; choose another name")

    def comparing(self, target: Any, stored: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """`target` and `best_phase` as arguments for `OnlineEstimator` or `Sender`.

        Args:
            target: The target as it was loaded, or None.
            stored: The settings of a stored run, whose `best_phase` holds as long as its own target is used.
        """
        was_on = self.target is None and target is not None and (stored or {}).get("best_phase") is True
        return {"target": target, "best_phase": self.best_phase or was_on}

    @property
    def level(self) -> float | None:
        """The confidence of the intervals, or None if none were asked for."""
        return self.confidence if self.intervals or self.anytime else None
