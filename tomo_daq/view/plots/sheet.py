"""Figures of our own making, which have the size, the lettering and the fonts that journals ask for."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

CM = 1 / 2.54
"""In inches."""
TITLE_SIZE, TEXT_SIZE, SMALL_SIZE = 9, 8, 7
"""In points: titles and the labels of axes; ticks and legends; the small print."""
SCREEN_DPI, PRINT_DPI = 150, 600
TRUE_TYPE = {"pdf.fonttype": 42, "ps.fonttype": 42}
"""Matplotlib embeds Type 3 fonts by default, which many publishers refuse."""
DRAWING = threading.RLock()
"""Held while a figure is made into a file, since Matplotlib's parser of maths is not safe for two threads."""


class JournalFigure(Figure):
    """A figure that is saved at the resolution of print, with TrueType fonts, and shown once in a notebook."""

    def savefig(self, *args: Any, **options: Any) -> None:
        if matplotlib.rcParams["savefig.dpi"] == "figure":
            options.setdefault("dpi", PRINT_DPI)
        with _true_type():
            super().savefig(*args, **options)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        # A notebook shows a cell's result, and then each figure that is still open.
        if "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)
        return {}


def journal_axes(area: Figure | SubFigure, count: int, *, solid: bool = False) -> list[Axes]:
    """So many axes side by side, with the lettering of a journal. `solid` ones have three dimensions."""
    row = area.subplots(1, count, squeeze=False, subplot_kw={"projection": "3d"} if solid else None)[0]
    for axes in row:
        axes.tick_params(labelsize=TEXT_SIZE)
        axes.title.set_fontsize(TITLE_SIZE)
        for name in "xyz" if solid else "xy":
            axis = getattr(axes, f"{name}axis")
            axis.label.set_fontsize(TITLE_SIZE)
            axis.offsetText.set_fontsize(TEXT_SIZE)
    return list(row)


def trim_height(figure: Figure) -> None:
    """Remove the empty space that axes of a fixed shape leave above and below themselves."""
    for _ in range(2):  # Decorations move with their axes, so one pass does not settle the layout.
        engine = figure.get_layout_engine()
        assert engine is not None
        engine.execute(figure)
    spare = min(axes.get_position(original=True).height - axes.get_position().height for axes in figure.axes)
    figure.set_figheight(figure.get_figheight() * (1 - spare))


@contextmanager
def _true_type() -> Iterator[None]:
    # Matplotlib has no argument for the type of font. `rc_context` would put back every setting at the end,
    # and so undo what another thread had changed in the meantime.
    with DRAWING:
        before = {name: matplotlib.rcParams[name] for name in TRUE_TYPE}
        matplotlib.rcParams.update(TRUE_TYPE)
        try:
            yield
        finally:
            matplotlib.rcParams.update(before)
