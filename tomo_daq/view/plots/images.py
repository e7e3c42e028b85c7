"""Values on a grid, as colours on flat axes."""

from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from tomo_daq.estimation.likelihood import Vector
from tomo_daq.models.plot_spec import Image, signed
from tomo_daq.view.plots.colours import colour_scale
from tomo_daq.view.plots.lettering import PLAIN, label_flat_axes, label_of, room, tick_size
from tomo_daq.view.plots.options import PlotOptions
from tomo_daq.view.plots.selection import within
from tomo_daq.view.plots.sheet import SMALL_SIZE, TEXT_SIZE

CLEARLY_NEGATIVE = 0.1
"""Values below zero by this share of the scale are marked, since red and blue look alike in grey print."""
MAX_ASPECT = 3
"""A range that is longer one way by more than this factor is stretched to fill its axes."""


def draw_image(row: list[Axes], panel: Image, options: PlotOptions) -> None:
    """Draw each layer into its axes, on one colour scale."""
    colours = colour_scale(panel.scale, options)
    x, y = within(panel.x, options.xlim), within(panel.y, options.ylim)
    square = panel.square and 1 / MAX_ASPECT <= abs((x.end - x.start) / (y.end - y.start)) <= MAX_ASPECT
    for axes, (caption, values) in zip(row, panel.layers, strict=True):
        image = axes.imshow(
            values,
            cmap=colours.cmap,
            norm=cast(Normalize, colours.norm),
            origin="lower",
            extent=(panel.x.start, panel.x.end, panel.y.start, panel.y.end),
            aspect="equal" if square else "auto",
            # A vector file then holds the values themselves, whatever its resolution.
            interpolation="bicubic" if panel.smooth and panel.function is None else "none",
        )
        if panel.matrix is not None:
            _mark_elements(axes, panel, values, colours)
        elif panel.smooth and panel.scale.start < 0:
            _outline_negative(axes, panel, values)
        if not panel.smooth:  # The frame would hide the outermost cells, such as the corners of a GHZ state.
            for spine in axes.spines.values():
                spine.set_position(("outward", spine.get_linewidth() / 2))
        label_flat_axes(axes, x, y, bras=panel.matrix is not None)
        axes.grid(False)
        if len(row) > 1:
            axes.set_title(caption, size=tick_size(axes), pad=3, **PLAIN)
            axes.label_outer()
    if len(row) > 1:  # Square layers would otherwise drift apart in a wide space.
        row[0].set_anchor("E")
        row[-1].set_anchor("W")
    if options.colorbar is not False:
        draw_colour_bar(row[-1], panel, image)


def draw_colour_bar(axes: Axes, panel: Image, colours: ScalarMappable, **placing: Any) -> None:
    """Draw a labelled colour bar beside the axes. It has an arrow at an end that some values lie beyond."""
    assert axes.figure is not None
    low, high = colours.get_clim()
    slack = 1e-6 * (high - low)
    below = any(values.min() < low - slack for _, values in panel.layers)
    above = any(values.max() > high + slack for _, values in panel.layers)
    extend = ("neither", "min", "max", "both")[below + 2 * above]
    if not placing:
        # An inset is as high as the image, but only a layout engine makes room for it.
        has_layout = axes.figure.figure.get_layout_engine() is not None
        inset = {"cax": axes.inset_axes((1.04, 0, 0.05, 1))} if has_layout else None
        placing = inset or {"ax": axes, "fraction": 0.046, "pad": 0.04}
    bar = axes.figure.colorbar(colours, extend=extend, **placing)
    bar.ax.set_yscale("linear")  # Or unequal limits would each get half of the bar.
    bar.set_ticks(MaxNLocator(5, steps=(1, 2, 5, 10)))
    bar.ax.tick_params(labelsize=tick_size(axes))
    text, properties = label_of(panel.scale)
    bar.set_label(text, size=axes.xaxis.label.get_fontsize(), **properties)


def _outline_negative(axes: Axes, panel: Image, values: Vector) -> None:
    level = CLEARLY_NEGATIVE * panel.scale.start
    if values.min() < level < values.max():
        x, y = panel.x.centres(values.shape[1]), panel.y.centres(len(values))
        axes.contour(x, y, values, [level], colors="black", linewidths=0.5, linestyles="dashed")


def _mark_elements(axes: Axes, panel: Image, values: Vector, colours: ScalarMappable) -> None:
    """Write each element into its cell if there is room, and otherwise a minus sign where one is due."""
    size, cell = tick_size(axes) * SMALL_SIZE / TEXT_SIZE, min(room(axes)) / len(values)
    x, y = panel.x.centres(len(values)), panel.y.centres(len(values))
    # These are the weights of red, green and blue in the brightness of a colour.
    ink = np.where(colours.to_rgba(values)[..., :3] @ (0.3, 0.59, 0.11) < 0.5, "white", "black")
    if len(values) <= 4 and cell > 3 * size:
        for (row, column), value in np.ndenumerate(values):
            style: dict[str, Any] = {"ha": "center", "va": "center", "size": size, "color": ink[row, column]}
            axes.text(float(x[column]), float(y[row]), signed(f"{value:z.2f}"), **style, **PLAIN)
    elif panel.scale.start < 0:
        rows, columns = np.nonzero(values < CLEARLY_NEGATIVE * panel.scale.start)
        half = 0.22 * (x[1] - x[0]) if len(x) > 1 else 0.22
        ends = x[columns] - half, x[columns] + half
        axes.hlines(y[rows], *ends, colors=list(ink[rows, columns]), linewidths=min(0.7, cell / 8))
