"""Messages and progress. They go to standard error, so that standard output holds only the result."""

import re
import shlex
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import MappingProxyType
from typing import Protocol

LOG_SECONDS = 2.0
"""The time between lines of progress where standard error is not a terminal."""

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_OPTION = re.compile(r"`(\w+)(?:=([^`]+))?`")
_flags: ContextVar[Mapping[str, str]] = ContextVar("flags", default=MappingProxyType({}))
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def plain(text: str) -> str:
    """`text` with the characters that would steer a terminal written out as escapes."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def use_flags(flags: Mapping[str, str]) -> None:
    """Tell `spell` the options of the running command: the flag of each, by its name in Python."""
    _flags.set(flags)


def spell(message: str) -> str:
    """A message of the library, with the options that it names written as the running command takes them.

    The library names an option as Python does, in backticks: `phase_sign`, or `phase_unit="deg"`. Here those
    become --phase-sign and --phase-unit deg. A name that is no option of the command stays as it is.
    """

    def as_flag(match: re.Match[str]) -> str:
        flag, value = _flags.get().get(match[1]), match[2]
        if flag is None:
            return match[0]
        if value is None or value == "True":
            return flag
        if value.startswith("["):
            return f"{flag} {value.strip('[]').replace(' ', '')}"
        text = value.strip('"')
        return f"{flag} {shlex.quote(text)}"

    return _OPTION.sub(as_flag, message)


@contextmanager
def collected_messages() -> Iterator[list[str]]:
    """Meanwhile, `say` adds its messages to this list, and does not print them."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def say(message: str) -> None:
    """One message on standard error, never read as markup."""
    if (collected := _collected.get()) is not None:
        collected.append(spell(message))
        return
    print(plain(spell(message)), file=sys.stderr, flush=True)


class Update(Protocol):
    def __call__(self, detail: str = "", fraction: float | None = None) -> None: ...


@contextmanager
def progress(title: str, clock: Callable[[], float] = time.monotonic) -> Iterator[Update]:
    """A function `update(detail, fraction=None)` that shows how the work goes, and is cheap to call.

    A terminal gets a bar that vanishes at the end. A log gets a line every few seconds, and none for
    short work.
    """
    if not sys.stderr.isatty():
        last = clock()

        def log(detail: str = "", fraction: float | None = None) -> None:
            nonlocal last
            if clock() - last >= LOG_SECONDS:
                last = clock()
                parts = [] if fraction is None else [f"{fraction:.0%}"]
                say(f"{title}: {', '.join(filter(None, [*parts, detail]))}")

        yield log
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=16),
        TimeElapsedColumn(),
        TextColumn("{task.fields[detail]}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(plain(title), total=None, detail="")

        def draw(detail: str = "", fraction: float | None = None) -> None:
            bar.update(task, detail=plain(detail), completed=fraction, total=None if fraction is None else 1)

        yield draw
