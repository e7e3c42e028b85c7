"""The `tomo-daq` command. Its modules load NumPy and the rest only once a command runs."""

import atexit
import gc
import io
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from tomo_daq.cli.commands.calibrate import calibrate
from tomo_daq.cli.commands.demo import demo
from tomo_daq.cli.commands.experiment import experiment
from tomo_daq.cli.commands.inspect import inspect
from tomo_daq.cli.commands.keys import keys
from tomo_daq.cli.commands.runs import runs
from tomo_daq.cli.commands.serve import serve
from tomo_daq.cli.commands.simulate_ions import simulate_artiq, simulate_nidaqmx
from tomo_daq.cli.commands.simulate_lecroy import simulate_lecroy
from tomo_daq.cli.commands.view import view
from tomo_daq.cli.dispatch import Command, Group, ReconstructGroup, ReplayGroup, RootGroup
from tomo_daq.cli.option_groups import with_groups


def _group(
    text: str, commands: dict[str, Callable[..., Any]], cls: type[Group] = Group, **settings: Any
) -> typer.Typer:
    group = typer.Typer(cls=cls, help=text, no_args_is_help=True, rich_markup_mode=None, **settings)
    for name, command in commands.items():
        group.command(name, cls=Command)(with_groups(command))
    return group


app = _group(
    "Live quantum state tomography for homodyne and trapped-ion experiments.",
    {
        "demo": demo,
        "inspect": inspect,
        "calibrate": calibrate,
        "experiment": experiment,
        "serve": serve,
        "runs": runs,
        "keys": keys,
        "view": view,
    },
    cls=RootGroup,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
app.add_typer(
    _group("Find the most likely state for the data in files.", {}, cls=ReconstructGroup), name="reconstruct"
)
app.add_typer(_group("Stream the data in files to a service.", {}, cls=ReplayGroup), name="replay")
app.add_typer(
    _group(
        "Run a simulated instrument on loopback.",
        {"lecroy": simulate_lecroy, "artiq": simulate_artiq, "nidaqmx": simulate_nidaqmx},
    ),
    name="simulate",
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"tomo-daq {version('tomo-daq')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


def _collect_less_garbage() -> None:
    """Spare a short command the searches for garbage among its libraries, which take a fifth of its time."""
    gc.set_threshold(50_000)  # new objects between two searches; Python's default suits long-lived programs
    atexit.register(gc.freeze)  # No last search on exit. Every file has been closed by then.


def main() -> None:
    if sys.argv[1:2] == ["reconstruct"]:
        _collect_less_garbage()
    # A redirected stream on Windows has a legacy code page, which lacks most of what a file may hold.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="tomo-daq")
