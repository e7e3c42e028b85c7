"""How a measurement adds `tomo-daq reconstruct NAME` and `tomo-daq replay NAME`, and the options they share.

A group of options is a dataclass with one Typer option for each field. `--help` imports the modules that
define such groups, so they load NumPy and the rest only inside their functions.
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Protocol

import typer

from tomo_daq.errors import InputError
from tomo_daq.io.advice import Advice
from tomo_daq.io.source import Source
from tomo_daq.io.terminal import say

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from tomo_daq.analysis.estimate import Estimate
    from tomo_daq.io.tables.base import TableFormat
    from tomo_daq.models.base import Model

CUTOFF_HELP = "The highest photon number, or auto."
Files = Annotated[list[Path], typer.Argument(help="Data files; their shots add up.", metavar="FILE...")]
PhaseUnit = Annotated[
    Literal["rad", "deg", "pi", "turns"] | None,
    typer.Option(help="The unit of angles. Default: the header's, else rad."),
]


@dataclass(frozen=True)
class TableOptions:
    """The options that tell what a file does not say about itself."""

    columns: Annotated[
        str | None,
        typer.Option(
            help="What the columns hold: quadrature,-,phase or phase=LO,quadrature=ch1.", metavar="LIST"
        ),
    ] = None
    decimal: Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")] = None
    skip_lines: Annotated[int, typer.Option(help="Pass over the first N lines.", metavar="N")] = 0
    dataset: Annotated[
        str | None,
        typer.Option(help="The array, group or sheet to read, or a QCoDeS run id.", metavar="NAME"),
    ] = None
    skip_missing: Annotated[
        bool, typer.Option("--skip-missing", help="Leave out rows with NaN or an empty cell, and count them.")
    ] = False

    def form(self) -> "TableFormat":
        from tomo_daq.io.tables.base import TableFormat

        return TableFormat(**asdict(self))


class DataOptions(Protocol):
    """The options that say what a measurement's files hold."""

    def open(self, files: list[Path], layout: TableOptions) -> Source:
        """The data in these files, with their model."""


class Extra(Protocol):
    """A result beside the estimate. It is printed with `str`."""

    def to_dict(self) -> dict[str, Any]:
        """As JSON values."""


Extras = Mapping[str, Callable[["Estimate"], Extra]]
"""What works out each further result, under its key in the JSON output."""


class ExtraOptions(Protocol):
    """Options that ask for further results, which only one measurement can give."""

    def prepare(self, model: "Model", confidence: float | None) -> Extras:
        """Check the options before any work is done. Refuse them if they are set for another measurement."""


class StoredRunOptions(Protocol):
    """Options of `tomo-daq reconstruct run` that read one measurement's stored shots in another way."""

    def revise(self, source: Source) -> Source:
        """The run's data as these options ask. Refuse them if they are set for another measurement."""


Adviser = Callable[[Path, "TableFormat"], Advice]
"""Says how a measurement would read a file, or raises `InputError` with the reason why it would not."""


@dataclass(frozen=True)
class FileCommand:
    """Register one under the command's name, in the entry-point group `tomo_daq.file_commands`."""

    summary: str
    """For `--help`: what is measured, and from which files."""
    data: type[DataOptions]
    extras: tuple[type[ExtraOptions], ...] = ()
    stored: tuple[type[StoredRunOptions], ...] = ()
    advise: Adviser | None = None
    """For `tomo-daq inspect`. Without it, the measurement is not asked."""


@cache
def file_commands() -> dict[str, FileCommand]:
    """The installed commands, by name. One that cannot be loaded is reported, and the others still work."""
    from tomo_daq.entry_points import FILE_COMMANDS, installed, load

    found = {}
    for name in installed(FILE_COMMANDS):
        try:
            found[name] = load(FILE_COMMANDS, name)
        except InputError as error:
            say(f"Warning: {error}")
    return found


def advice_from(module: str) -> Adviser:
    """The function `advise` of a module, which is imported only when a file is inspected."""
    return lambda path, form: import_module(module).advise(path, form)


def parse_cutoff(text: str) -> int | None:
    """The value of `--cutoff`: a number, or None for auto."""
    try:
        return None if text.lower() == "auto" else int(text)
    except ValueError:
        raise InputError(f"`cutoff` is a whole number or auto, not {text!r:.40}") from None


def parse_pair(option: str, text: str | float) -> float | tuple[float, float]:
    """The value of an option that takes one number, or one for each of two channels, as in 0.8,0.7."""
    try:
        numbers = [float(word) for word in str(text).split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (1, 2):
        raise InputError(f"`{option}` is one number, or two with a comma between them, not {text!r:.40}")
    return numbers[0] if len(numbers) == 1 else (numbers[0], numbers[1])


def load_target(target: str | None, model: "Model") -> "str | NDArray[Any] | None":
    """The name or the array that `--target` gives, once it is known to suit the model."""
    if target is None:
        return None
    from tomo_daq.analysis.targets import target_state
    from tomo_daq.io.tables.array_files import load_npy

    state = load_npy(Path(target)) if target.lower().endswith(".npy") else target
    try:
        target_state(state, model)
    except InputError as error:
        raise InputError(f"`target` {target}: {error}") from None
    return state
