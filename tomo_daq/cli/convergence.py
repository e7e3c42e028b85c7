"""An estimate that converges, shown on standard error: a table that grows, beside a picture of the state."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray
from rich.color import Color
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.style import Style
from rich.table import Table
from rich.text import Text

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.io.terminal import say
from tomo_daq.stream.protocol.estimate_codec import is_close

WIDTH, HEIGHT = 33, 24
"""The size of the picture in pixels. One character shows two pixels, one above the other."""
QUADRATURE_STEP = 0.26
"""The change of x or p from one pixel to the next. The picture then spans about 4 in x on each side of 0."""
BLUE, WHITE, RED = np.array([(33, 102, 172), (247, 247, 247), (178, 24, 43)])
"""The RGB colours of the most negative value, of zero, and of the most positive value."""
EARLIER_ROWS = 9
"""With the header, the newest row and the progress bar, this many make the table as tall as the picture."""
ROW_GROWTH = 2
"""A row stays in the table once the shots have grown by this factor since the last one that stayed."""
GUTTER = 2
"""Characters between the picture and the table."""
_HEADER = f"{'shots':>10} {'fidelity':>9} {'purity':>7} {'gap':>8}"


@contextmanager
def convergence() -> Iterator[Callable[..., None]]:
    """A function `show(estimate, fraction_done, interval="")`, where `interval` is a line of text.

    The table gains a row whenever the shots have doubled. A fit that is far from its maximum gets no lasting
    row, and its figures read "...".
    """
    rows = [_HEADER]
    next_row = 0
    # Rich would also take a log for a terminal if FORCE_COLOR is set.
    console = Console(stderr=True, force_terminal=sys.stderr.isatty())
    redrawn = console.is_terminal and not console.is_dumb_terminal
    live = Live(console=console, auto_refresh=False, redirect_stdout=False)

    def show(estimate: Estimate, fraction: float, interval: str = "") -> None:
        nonlocal next_row
        row, kept = _row(estimate), estimate.shots >= next_row and is_close(estimate)
        if redrawn:
            frame = _frame(console, estimate, [*rows, row], fraction)
            live.update(Group(frame, Text(interval)) if interval else frame, refresh=True)
        elif kept:
            line = f"{row}  {interval}".rstrip()
            say(line if next_row else f"{_HEADER}\n{line}")
        if kept:
            rows.append(row)
            next_row = ROW_GROWTH * estimate.shots

    if redrawn:
        with live:
            yield show
    else:
        yield show


def _row(estimate: Estimate) -> str:
    fidelity, purity = (
        "?" if name in estimate.undetermined else f"{estimate.metrics[name]:.4f}"
        for name in ("fidelity", "purity")
    )
    if not is_close(estimate):
        fidelity = purity = "..."
    return f"{estimate.shots:>10,} {fidelity:>9} {purity:>7} {estimate.gap:>8.3f}"


def _frame(console: Console, estimate: Estimate, rows: list[str], fraction: float) -> RenderableType:
    header, *earlier, newest = rows
    table = Group(
        Text(header, "bold"),
        *(Text(row, "dim") for row in earlier[-EARLIER_ROWS:]),
        Text(newest, "bold"),
        Text(),
        ProgressBar(total=1, completed=fraction, width=len(header)),
    )
    wide = console.width >= WIDTH + len(header) + GUTTER
    if not wide or console.options.ascii_only or console.no_color or console.color_system is None:
        return table
    space = estimate.model.space
    if space.wigner_axis() is not None:
        x, p = (QUADRATURE_STEP * (np.arange(size) - size // 2) for size in (WIDTH, HEIGHT))
        title, image = "Wigner function", space.wigner(estimate.rho, x, -p)
    else:
        index = np.arange(HEIGHT) * len(estimate.rho) // HEIGHT
        title, image = "Re rho", estimate.rho.real[np.ix_(index, index)]
    frame = Table.grid(padding=(0, GUTTER))
    frame.add_row(Group(Text(f"{title} (blue < 0)", "bold"), _picture(image)), table)
    return frame


def _picture(image: NDArray[np.float64]) -> Text:
    """The image in coloured characters: blue below zero, white at zero and red above."""
    level = image[..., np.newaxis] / (np.abs(image).max() or 1)
    colours = WHITE + np.abs(level) * (np.where(level < 0, BLUE, RED) - WHITE)
    lines = (
        Text.assemble(
            *(
                ("\N{UPPER HALF BLOCK}", Style(color=Color.from_rgb(*top), bgcolor=Color.from_rgb(*bottom)))
                for top, bottom in zip(upper, lower, strict=True)
            )
        )
        for upper, lower in zip(colours[::2].tolist(), colours[1::2].tolist(), strict=True)
    )
    return Text("\n").join(lines)
