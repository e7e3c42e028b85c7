"""Figures of our own making, which have the size, the lettering and the fonts that journals ask for."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

CM = 1 / 2.54
MARGIN = 0.05
"""In inches, like `CM`."""
TITLE_SIZE, TEXT_SIZE, SMALL_SIZE = 9, 8, 7
"""In points: titles and the labels of axes; ticks and legends; the small print."""
SCREEN_DPI, PRINT_DPI = 150, 600
TRUE_TYPE: dict[Any, int] = {"pdf.fonttype": 42, "ps.fonttype": 42}
"""Matplotlib embeds Type 3 fonts by default, which many publishers refuse."""
DRAWING = threading.RLock()
"""Held while a figure is made into a file, since Matplotlib's parser of maths is not safe for two threads."""


class JournalFigure(Figure):
    """A figure that is saved with TrueType fonts at the resolution of print. A notebook shows it once."""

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
    _settle_layout(figure)
    drawn = [axes.get_tightbbox() for axes in figure.axes]
    needed = max(box.height for box in drawn if box is not None) / figure.dpi
    needed += sum(text.get_window_extent().height / figure.dpi + 2 * MARGIN for text in figure.texts)
    figure.set_figheight(needed + 2 * MARGIN)
    _settle_layout(figure)


def _settle_layout(figure: Figure) -> None:
    """Lay the figure out twice. Labels move with axes of a fixed shape, so that one pass can clip them."""
    engine = figure.get_layout_engine()
    assert engine is not None
    engine.execute(figure)
    figure.draw_without_rendering()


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
