"""Bars, lines, points and bands on flat axes."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from tomo_daq.models.plot_spec import Chart, Series
from tomo_daq.view.plots.colours import series_colour
from tomo_daq.view.plots.lettering import PLAIN, label_flat_axes, room, text_width, tick_size
from tomo_daq.view.plots.options import PlotOptions
from tomo_daq.view.plots.selection import within

MAX_BARS = 256
"""More bars than this are drawn as lines, since each would be too thin to see."""
DASHES = ("-", "--", "-.", ":")
"""Lines with a name differ in their dashes too, so that the legend can be read in grey print."""


def draw_chart(axes: Axes, panel: Chart, options: PlotOptions) -> None:
    dashes, legend = itertools.cycle(DASHES), []
    x, y = within(panel.x, options.xlim), within(panel.y, options.ylim)
    for series in panel.series:
        dash = next(dashes) if series.style == "line" and series.label else "-"
        # A ring at zero would be cut in half, but one beyond limits of the user's choice must not show.
        drawn = _draw_series(axes, series, dash, clip=bool(options.xlim or options.ylim))
        if len(series.x) and (name := ", ".join(filter(None, [series.label, series.spread]))):
            legend.append((drawn, name))
    label_flat_axes(axes, x, y)
    if legend:
        share = _draw_legend(axes, legend)
        if options.ylim is None and not y.log:
            values = [each.y if each.high is None else each.high for each in panel.series]
            highest = max(float(np.nanmax(each, initial=y.start)) for each in values)
            axes.set_ylim(top=max(y.end, y.start + (highest - y.start) / (1 - share)))


def _draw_series(axes: Axes, series: Series, dash: str, *, clip: bool) -> Any:
    """Draw a series, and return what stands for it in the legend."""
    x, y, colour = series.x, series.y, series_colour(series.colour)
    errors = None
    if series.low is not None and series.high is not None:
        if series.style == "band":
            return axes.fill_between(x, series.low, series.high, color=colour, alpha=0.25, linewidth=0)
        errors = np.maximum([y - series.low, series.high - y], 0)  # An end can be a rounding error beyond y.
    if series.style == "bars":
        return _draw_bars(axes, series, errors)
    if series.style == "line":
        return axes.plot(x, y, color=colour, linestyle=dash, linewidth=0.7 if series.colour < 0 else None)[0]
    if series.style == "rings":
        return axes.plot(x, y, "o", color=colour, fillstyle="none", markersize=5, mew=0.8, clip_on=clip)[0]
    return axes.errorbar(x, y, errors, fmt="o", color=colour, markersize=3, elinewidth=0.8)


def _draw_bars(axes: Axes, series: Series, errors: Any) -> Any:
    x, y, colour = series.x, series.y, series_colour(series.colour)
    if len(x) > MAX_BARS:
        bars: Any = axes.vlines(x, 0, y, color=colour)
    else:  # Error bars and lines must show on top of the bars.
        bars = axes.bar(x, y, series.width, color=to_rgba(colour, 0.65), linewidth=0)
    if errors is None:
        return bars
    cap = min(2, 0.2 * room(axes)[0] / len(x))
    return axes.errorbar(x, y, errors, fmt="none", color=series_colour(-1), elinewidth=0.8, capsize=cap)


def _draw_legend(axes: Axes, entries: list[tuple[Any, str]]) -> float:
    """Draw the legend along the top of the axes, and return the share of their height that it needs."""
    (width, height), size = room(axes), tick_size(axes)
    handles, names = zip(*entries, strict=True)
    widths = [text_width(name, size) + 2.7 * size for name in names]
    columns = len(names) if sum(widths) < width else max(int(width / max(widths)), 1)
    spacing: dict[str, Any] = {"columnspacing": 0.8, "handlelength": 1.5, "handletextpad": 0.4}
    spacing |= {"labelspacing": 0.2, "borderaxespad": 0.2, "borderpad": 0.2}
    legend = axes.legend(
        handles, names, loc="upper right", ncols=columns, frameon=False, fontsize=size, **spacing
    )
    legend.set_in_layout(False)
    for text in legend.get_texts():
        text.set(**PLAIN)
    # The layout may still take a fifth of the height for the heading.
    return min((1.3 * math.ceil(len(names) / columns) + 0.9) * size / (0.8 * height), 0.6)
