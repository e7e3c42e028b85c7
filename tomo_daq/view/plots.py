"""An estimate drawn with Matplotlib."""

import os
import textwrap
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure

from tomo_daq.analysis.estimate_data import EstimateData
from tomo_daq.errors import InputError
from tomo_daq.io.atomic import replacing
from tomo_daq.models.plot_spec import Chart, Image, Panel, Series, signed
from tomo_daq.view.panels import panels
from tomo_daq.view.ticks import ticks
from tomo_daq.view.tiles import Tile, gap_tile, interval_level, metric_tiles, shots_tile

FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
MAX_WARNINGS = 8
WIDTH, HEADER, ROW, LINE = 11.0, 1.05, 3.5, 0.17
"""Inches."""
COLOURS = ("#2f78b7", "#e0752d", "#2e9c6a", "#b5529c", "#7a6bd0", "#9c8a20", "#2aa5b5", "#c9484d", "#222831")
TONES = {"unknown": "#6b7480", "warning": "#b4480b"}


def check_plot_path(path: str | os.PathLike[str]) -> None:
    """Refuse a name whose ending says no format that can be drawn."""
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"{path}: the name of a picture must end in one of {', '.join(FORMATS)}")


def save_plot(estimate: EstimateData, path: str | os.PathLike[str]) -> None:
    """Draw an estimate into a file. This needs no screen, and a failure leaves an existing file as it was.

    Args:
        estimate: The estimate to draw.
        path: The file, whose ending chooses one of the `FORMATS`.

    Raises:
        InputError: The ending is not that of a picture.
        OSError: The file cannot be written.
    """
    check_plot_path(path)
    figure = _draw(Figure(), estimate)
    with replacing(path) as partial:
        figure.savefig(partial, dpi=150)


def plot(estimate: EstimateData) -> Figure:
    """Draw an estimate in a new pyplot figure.

    Args:
        estimate: The estimate to draw.

    Returns:
        The figure. A notebook shows it by itself, and a script with `pyplot.show()`.
    """
    from matplotlib import pyplot

    return _draw(pyplot.figure(FigureClass=_ShownOnce), estimate)


class _ShownOnce(Figure):
    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        # A notebook shows a cell's result, and then each figure that is still open.
        if "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)
        return {}


def _draw(figure: Figure, estimate: EstimateData) -> Figure:
    pictures, lines = panels(estimate), _warning_lines(estimate)
    # The density matrix has two parts, so it takes the room of two other pictures.
    first_row = 1 if pictures[0].key == "matrix" else 2
    rows = [row for row in (pictures[:first_row], pictures[first_row:]) if row]
    heights = [HEADER, 1.25 * ROW, *[ROW] * (len(rows) - 1), *([LINE * (len(lines) + 1)] if lines else [])]
    figure.set_size_inches(WIDTH, sum(heights))
    figure.set_layout_engine("constrained", h_pad=0.06, w_pad=0.08)
    header, *areas = _split(figure, len(heights), 1, height_ratios=heights)
    level = interval_level(estimate.confidence, " anytime" if estimate.anytime else " interval")
    tiles = metric_tiles(estimate, estimate.intervals, level)
    _draw_tiles(header, [*tiles, shots_tile(estimate), gap_tile(estimate)])
    for area, row in zip(areas, rows, strict=False):
        widths = [1.5 if panel.key == "matrix" else 1 for panel in row]
        for cell, panel in zip(_split(area, 1, len(row), width_ratios=widths), row, strict=True):
            _draw_panel(cell, panel)
    if lines:
        style: dict[str, Any] = {"size": 9, "color": TONES["warning"], "parse_math": False, "usetex": False}
        areas[-1].text(0.02, 0.5, "\n".join(lines), va="center", **style)
    return figure


def _split(area: Figure | SubFigure, rows: int, columns: int, **ratios: Any) -> list[SubFigure]:
    return list(area.subfigures(rows, columns, squeeze=False, **ratios).flat)


def _warning_lines(estimate: EstimateData) -> list[str]:
    lines = []
    for notice in estimate.warnings[:MAX_WARNINGS]:
        text = "".join(letter if letter.isprintable() else " " for letter in str(notice))
        lines += textwrap.wrap(text, 150, subsequent_indent="    ", max_lines=4)
    more = len(estimate.warnings) - MAX_WARNINGS
    return [*lines, f"and {more} more warnings"] if more > 0 else lines


def _draw_tiles(area: SubFigure, tiles: list[Tile]) -> None:
    for index, tile in enumerate(tiles):
        x, colour = (index + 0.5) / len(tiles), TONES.get(tile.tone, COLOURS[-1])
        area.text(x, 0.8, tile.label, ha="center", size=10 if len(tiles) < 9 else 8.5, color=TONES["unknown"])
        area.text(x, 0.5, tile.text, ha="center", size=12 if tile.tone == "unknown" else 19, c=colour)
        area.text(x, 0.42, tile.detail, ha="center", va="top", size=9, color=colour)


def _draw_panel(area: SubFigure, panel: Panel) -> None:
    title = f"{panel.title} ({panel.note})" if panel.note else panel.title
    if panel.caution:
        area.suptitle(f"{title}\n{panel.caution}", size=11, color=TONES["warning"])
    else:
        area.suptitle(title, size=11)
    if isinstance(panel, Image):
        _draw_image(area, panel)
    elif isinstance(panel, Chart):
        axes = area.subplots()
        for series in panel.series:
            _draw_series(axes, series)
        if labelled := sum(bool(series.label) for series in panel.series):
            above: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
            axes.legend(
                frameon=False, fontsize=9, ncols=labelled, columnspacing=1, handletextpad=0.4, **above
            )
        axes.spines[["top", "right"]].set_visible(False)
        _draw_axes(axes, panel)


def _draw_image(area: SubFigure, panel: Image) -> None:
    scale, extent = panel.scale, (panel.x.start, panel.x.end, panel.y.start, panel.y.end)
    norm = Normalize(scale.start, scale.end)
    for axes, (caption, values) in zip(
        area.subplots(1, len(panel.layers), squeeze=False)[0], panel.layers, strict=True
    ):
        image = axes.imshow(
            values,
            cmap="RdBu_r" if scale.start < 0 else "Blues",
            norm=norm,
            origin="lower",
            extent=extent,
            aspect="equal" if panel.square else "auto",
            interpolation="bicubic" if panel.smooth else "nearest",
        )
        axes.set_title(caption, size=9)
        if panel.square and len(values) <= 4:
            for (row, column), value in np.ndenumerate(values[::-1]):
                colour = "white" if abs(value) > 0.6 * scale.end else COLOURS[-1]
                axes.text(column, row, signed(f"{value:z.2f}"), ha="center", va="center", color=colour)
        _draw_axes(axes, panel)
        axes.label_outer()
    bar = area.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.04, 1)))
    bar.set_ticks([tick for tick, _ in ticks(scale)], labels=[text for _, text in ticks(scale)], size=9)


def _draw_series(axes: Axes, series: Series) -> None:
    x, y = series.x, series.y
    style: dict[str, Any] = {"color": COLOURS[series.colour], "label": series.label}
    if series.style == "bars" and len(x) > 256:
        axes.vlines(x, 0, y, **style)
    elif series.style == "bars":
        axes.bar(x, y, series.width, **style)
    elif series.style == "band" and series.low is not None and series.high is not None:
        axes.fill_between(x, series.low, series.high, alpha=0.25, linewidth=0, **style)
    elif series.style == "line":
        axes.plot(x, y, **style)
    elif series.style == "rings":
        axes.plot(x, y, "o", fillstyle="none", markersize=5, clip_on=False, **style)
    else:
        errors = None if series.low is None or series.high is None else [y - series.low, series.high - y]
        axes.errorbar(x, y, errors, fmt="o", markersize=3 if errors is None else 5, **style)


def _draw_axes(axes: Axes, panel: Panel) -> None:
    for target, axis in ((axes.xaxis, panel.x), (axes.yaxis, panel.y)):
        target.set_ticks([tick for tick, _ in ticks(axis)], [text for _, text in ticks(axis)])
        target.set_label_text(axis.label)
    axes.set(xlim=(panel.x.start, panel.x.end), ylim=(panel.y.start, panel.y.end))
    crowded = sum(len(text) for _, text in ticks(panel.x)) > 48
    axes.tick_params(labelsize=9)
    axes.tick_params(axis="x", labelrotation=90 if crowded else 0)
