"""Messages and progress. They go to standard error, so that standard output holds only the result."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

LOG_SECONDS = 2.0
"""The time between lines of progress where standard error is not a terminal."""

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: str) -> str:
    """`text` with the characters that would steer a terminal written out as escapes."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def say(message: str) -> None:
    """One message on standard error, never read as markup."""
    print(plain(message), file=sys.stderr, flush=True)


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
