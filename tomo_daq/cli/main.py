"""The `tomo-daq` command. Its modules load NumPy and the rest only once a command runs."""

import io
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from tomo_daq.cli.commands import reconstruct, replay, stored_run
from tomo_daq.cli.commands.calibrate import calibrate
from tomo_daq.cli.commands.demo import demo
from tomo_daq.cli.commands.experiment import experiment
from tomo_daq.cli.commands.keys import keys
from tomo_daq.cli.commands.runs import runs
from tomo_daq.cli.commands.serve import serve
from tomo_daq.cli.commands.simulate_ions import simulate_artiq, simulate_nidaqmx
from tomo_daq.cli.commands.simulate_lecroy import simulate_lecroy
from tomo_daq.cli.commands.view import view
from tomo_daq.cli.option_groups import with_groups
from tomo_daq.cli.terminal import say
from tomo_daq.errors import InputError, TomoError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _Commands(TyperGroup):
    """Ends a command that fails with one message and an exit status."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (TomoError, OSError) as error:
            say(f"Error: {error}")
            raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else FAILED) from None
        except KeyboardInterrupt:
            say("Interrupted.")
            raise typer.Exit(INTERRUPTED) from None


def _group(text: str, commands: dict[str, Callable[..., Any]], **settings: Any) -> typer.Typer:
    group = typer.Typer(help=text, no_args_is_help=True, rich_markup_mode=None, **settings)
    for name, command in commands.items():
        group.command(name)(with_groups(command))
    return group


app = _group(
    "Live quantum state tomography for homodyne and trapped-ion experiments.",
    {
        "demo": demo,
        "calibrate": calibrate,
        "experiment": experiment,
        "serve": serve,
        "runs": runs,
        "keys": keys,
        "view": view,
    },
    cls=_Commands,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
app.add_typer(
    _group(
        "Find the most likely state for the data in files.",
        {
            "homodyne": reconstruct.homodyne,
            "qubits": reconstruct.qubits,
            "ions": reconstruct.ions,
            "run": stored_run.run,
        },
    ),
    name="reconstruct",
)
app.add_typer(
    _group("Stream the data in files to a service.", {"homodyne": replay.homodyne, "ions": replay.ions}),
    name="replay",
)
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


def main() -> None:
    # A redirected stream on Windows has a legacy code page, which lacks most of what a file may hold.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="tomo-daq")
