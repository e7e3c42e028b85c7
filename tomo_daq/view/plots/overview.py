"""All the pictures of an estimate in one figure, below its figures of merit and above its warnings."""

import math
from typing import Any

import matplotlib
from matplotlib.figure import Figure, SubFigure

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.models.plot_spec import Chart, Image, Panel
from tomo_daq.view.panels import described_panels
from tomo_daq.view.plots.colours import FAINT, WARNING
from tomo_daq.view.plots.error_bars import with_known_intervals
from tomo_daq.view.plots.headings import Heading, head_area
from tomo_daq.view.plots.lettering import LINE_HEIGHT, PLAIN, room, text_width, wrapped, wrapped_lines
from tomo_daq.view.plots.options import COLUMN_WIDTHS, PlotOptions
from tomo_daq.view.plots.selection import selected_image
from tomo_daq.view.plots.sheet import CM, SMALL_SIZE, TEXT_SIZE, journal_axes
from tomo_daq.view.plots.single import draw_panel, layer_count
from tomo_daq.view.tiles import Tile, gap_tile, interval_level, metric_tiles, shots_tile

WIDTH = 72 * CM * COLUMN_WIDTHS["double"]
"""In points, like the other lengths here."""
MAX_AXES_IN_A_ROW, MAX_TILES_IN_A_ROW = 3, 7
ROW_HEIGHT = {1: 220, 2: 200, 3: 170}
"""By the number of axes in the row."""
SQUARES_HEIGHT = 135
"""For a full row of square images. Each has its own colour bar, which leaves it narrow, and so low."""
TILE_HEIGHT = 28
"""Without the lines below its value."""
MAX_WARNINGS = 8


def draw_overview(figure: Figure, estimate: Estimate) -> Figure:
    rows = in_rows([_prepared(panel, estimate) for panel in described_panels(estimate)])
    level = interval_level(estimate.confidence, " anytime" if estimate.anytime else " interval")
    tiles = [*metric_tiles(estimate, estimate.intervals, level), shots_tile(estimate), gap_tile(estimate)]
    tile_rows = math.ceil(len(tiles) / MAX_TILES_IN_A_ROW)
    columns = math.ceil(len(tiles) / tile_rows)
    details = [wrapped_lines(tile.detail, 0.96 * WIDTH / columns, SMALL_SIZE) for tile in tiles]
    tile_height = TILE_HEIGHT + LINE_HEIGHT * SMALL_SIZE * max(map(len, details))
    conditions, warnings = wrapped(estimate.conditions, 0.96 * WIDTH, TEXT_SIZE), _warning_lines(estimate)
    heights = [_text_height(conditions), tile_height * tile_rows]
    heights += [_row_height(row) for row in rows]
    heights += [_text_height(warnings)] if warnings else []
    figure.set_size_inches(WIDTH / 72, sum(heights) / 72)
    figure.set_layout_engine("constrained", wspace=0, hspace=0, w_pad=0.06)
    top, header, *areas = _split(figure, len(heights), 1, height_ratios=heights)
    top.text(0.5, 0.45, "\n".join(conditions), ha="center", va="center", size=TEXT_SIZE, **PLAIN)
    places = _split(header, tile_rows, columns)
    for place, tile, detail in zip(places, tiles, details, strict=False):
        _draw_tile(place, tile, detail)
    for area, row in zip(areas, rows, strict=False):
        cells = _split(area, 1, len(row), width_ratios=[_share(panel) for panel in row])
        for cell, panel in zip(cells, row, strict=True):
            draw_panel(journal_axes(cell, layer_count(panel)), panel, PlotOptions())
            head_area(cell, Heading(_title(panel, room(cell)[0]), (panel.caution,)), TEXT_SIZE)
    if warnings:
        areas[-1].text(0.02, 0.5, "\n".join(warnings), va="center", size=TEXT_SIZE, color=WARNING, **PLAIN)
    return figure


def in_rows(panels: list[Panel]) -> list[list[Panel]]:
    """The panels in their order, in rows that are about equally full."""
    rows: list[list[Panel]] = []
    waiting = list(panels)
    while waiting:
        left = sum(map(layer_count, waiting))
        places = math.ceil(left / math.ceil(left / MAX_AXES_IN_A_ROW))
        row = [waiting.pop(0)]
        while waiting and sum(map(layer_count, [*row, waiting[0]])) <= places:
            row.append(waiting.pop(0))
        rows.append(row)
    return rows


def _row_height(row: list[Panel]) -> float:
    if sum(isinstance(panel, Image) and panel.square for panel in row) == MAX_AXES_IN_A_ROW:
        return SQUARES_HEIGHT
    return ROW_HEIGHT[min(sum(map(layer_count, row)), MAX_AXES_IN_A_ROW)]


def _prepared(panel: Panel, estimate: Estimate) -> Panel:
    if isinstance(panel, Image):
        return selected_image(panel, PlotOptions(), one_layer=False)
    return with_known_intervals(panel, estimate) if isinstance(panel, Chart) else panel


def _title(panel: Panel, width: float) -> str:
    if not panel.note:
        return panel.title
    fits = text_width(f"{panel.title} ({panel.note})", TEXT_SIZE) < 0.95 * width
    return panel.title + (" " if fits else "\n") + f"({panel.note})"


def _share(panel: Panel) -> float:
    """The relative width of a panel. An image needs some more for its colour bar."""
    return 0.75 * layer_count(panel) + (0.45 if isinstance(panel, Image) else 0.25)


def _split(area: Figure | SubFigure, rows: int, columns: int, **ratios: Any) -> list[SubFigure]:
    # An area's background would hide whatever reaches into it from its neighbour.
    return list(area.subfigures(rows, columns, squeeze=False, frameon=False, **ratios).flat)


def _text_height(lines: list[str]) -> float:
    return LINE_HEIGHT * TEXT_SIZE * (len(lines) + 1)


def _warning_lines(estimate: Estimate) -> list[str]:
    shown, more = estimate.warnings[:MAX_WARNINGS], len(estimate.warnings) - MAX_WARNINGS
    lines = [line for notice in shown for line in wrapped([str(notice)], 0.96 * WIDTH, TEXT_SIZE)]
    return [*lines, f"and {more} more warnings"] if more > 0 else lines


def _draw_tile(area: SubFigure, tile: Tile, detail: list[str]) -> None:
    width, height = room(area)
    colour = {"unknown": FAINT, "warning": WARNING}.get(tile.tone, matplotlib.rcParams["text.color"])
    style: dict[str, Any] = {"ha": "center", "va": "top", **PLAIN}
    for text, down, size, ink in ((tile.label, 0, TEXT_SIZE, FAINT), (tile.text, 11, 12, colour)):
        fitted = size * min(1, 0.88 * width / max(text_width(text, size), 1))
        area.text(0.5, 1 - down / height, text, size=fitted, color=ink, **style)
    area.text(0.5, 1 - 25 / height, "\n".join(detail), size=SMALL_SIZE, color=colour, **style)
