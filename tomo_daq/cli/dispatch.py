"""The classes that find and run commands. Those of the measurements are loaded only when they are needed."""

import sys
from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from tomo_daq.cli.commands.reconstruct import reconstruct
from tomo_daq.cli.commands.replay import replay
from tomo_daq.cli.commands.stored_run import run
from tomo_daq.cli.option_groups import with_groups
from tomo_daq.errors import InputError, TomoError
from tomo_daq.io.file_command import file_commands
from tomo_daq.io.terminal import say, use_flags

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class Group(TyperGroup):
    """Lists each of its commands with a whole sentence, which is wrapped instead of cut off."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        commands: dict[str, Any] = {name: self.get_command(ctx, name) for name in self.list_commands(ctx)}
        with formatter.section("Commands"):
            formatter.write_dl(
                [(name, each.get_short_help_str(sys.maxsize)) for name, each in commands.items()]
            )


class RootGroup(Group):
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


class Command(TyperCommand):
    """A command whose messages name its options as flags."""

    def invoke(self, ctx: Any) -> Any:
        use_flags({str(each.name): each.opts[0] for each in self.params if each.opts[0].startswith("--")})
        return super().invoke(ctx)


class ReplayGroup(Group):
    """A command for each measurement that reads files."""

    template: Callable[..., None] = staticmethod(replay)

    def list_commands(self, ctx: Any) -> list[str]:
        return list(file_commands())

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if (found := file_commands().get(cmd_name)) is None:
            return None
        return _build_command(
            cmd_name, with_groups(self.template, data=found.data, extras=found.extras), found.summary
        )


class ReconstructGroup(ReplayGroup):
    """A command for each measurement that reads files, and `run`, which takes all their extra options."""

    template = staticmethod(reconstruct)

    def list_commands(self, ctx: Any) -> list[str]:
        return [*super().list_commands(ctx), "run"]

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name != "run":
            return super().get_command(ctx, cmd_name)
        extras = dict.fromkeys(group for found in file_commands().values() for group in found.extras)
        revisions = dict.fromkeys(group for found in file_commands().values() for group in found.stored)
        return _build_command("run", with_groups(run, extras=tuple(extras), revisions=tuple(revisions)), None)


def _build_command(name: str, function: Callable[..., Any], summary: str | None) -> Any:
    single = typer.Typer(add_completion=False, rich_markup_mode=None)
    single.command(name, cls=Command, help=summary)(function)
    return typer.main.get_command(single)
