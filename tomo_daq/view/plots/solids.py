"""Values on a grid in three dimensions: a function as a surface, and a matrix as bars."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LightSource
from mpl_toolkits.mplot3d import proj3d
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.models.plot_spec import Image
from tomo_daq.view.plots.colours import colour_scale
from tomo_daq.view.plots.images import draw_colour_bar
from tomo_daq.view.plots.lettering import PLAIN, label_axis, room, tick_size
from tomo_daq.view.plots.options import PlotOptions

MAX_BAR_LEVELS = 32
"""Beyond this, the bars hide one another and the file grows large."""
BAR_WIDTH = 0.72
ZOOM = 0.84
"""No layout engine makes room for the labels of three-dimensional axes, so the box shrinks to leave some."""
_AROUND = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * BAR_WIDTH / 2
_SHADES = np.array([0.88, 0.72, 0.88, 0.72, 1, 1])
"""The brightness of a bar's four sides and two ends."""


def check_bars(panel: Image) -> None:
    """Refuse a matrix with too many elements to draw as bars."""
    if panel.matrix is not None and len(panel.matrix) > MAX_BAR_LEVELS:
        raise InputError(
            f"bars can show at most {MAX_BAR_LEVELS} levels, not {len(panel.matrix)}: "
            'give `levels`, or draw the whole matrix with `style="image"`'
        )


def draw_solid(row: list[Any], panel: Image, options: PlotOptions) -> None:
    """Draw each layer into its three-dimensional axes, on one scale."""
    colours = colour_scale(panel.scale, options)
    lowest = min(0, *(float(values.min()) for _, values in panel.layers))
    highest = max(float(np.abs(values).max()) for _, values in panel.layers) or panel.scale.end
    for axes, (caption, values) in zip(row, panel.layers, strict=True):
        if options.style == "surface":
            floor = min(lowest, -0.6 * highest) - 0.35 * highest
            _draw_surface(axes, panel, values, colours, floor)
            _label(axes, panel, floor, highest)
            axes.view_init(elev=20, azim=-62)
        else:
            _draw_bars(axes, panel, values, colours)
            _label(axes, panel, lowest, highest)
            axes.view_init(elev=28, azim=-58)
        if len(row) > 1:
            axes.set_title(caption, size=tick_size(axes), y=0.94, **PLAIN)
    if options.colorbar:  # The height already gives the values, so there is none unless it is asked for.
        draw_colour_bar(row[-1], panel, colours, ax=row, shrink=0.55, pad=0.08)


def _draw_surface(axes: Any, panel: Image, values: Vector, colours: ScalarMappable, floor: float) -> None:
    """The surface hides its own dips, so its shadow on the floor shows them."""
    x, y = np.meshgrid(panel.x.centres(values.shape[1]), panel.y.centres(len(values)))
    # A cell takes its colour from its first corner, so give that corner the colour of the cell's middle.
    middles = (values[:-1, :-1] + values[1:, :-1] + values[:-1, 1:] + values[1:, 1:]) / 4
    flat = colours.to_rgba(np.pad(middles, (0, 1), mode="edge"))
    light = LightSource(300, 50).hillshade(values, vert_exag=0.3 * len(values) / panel.scale.end)
    shaded = flat.copy()
    shaded[..., :3] *= (0.72 + 0.28 * light)[..., None]
    # Tens of thousands of polygons would make a vector file of many megabytes. The axes stay vectors.
    style = {"rstride": 1, "cstride": 1, "shade": False, "linewidth": 0, "antialiased": False}
    axes.computed_zorder = False
    axes.plot_surface(x, y, np.full_like(values, floor), facecolors=flat, rasterized=True, **style)
    axes.plot_surface(x, y, values, facecolors=shaded, rasterized=True, **style)


def _draw_bars(axes: Any, panel: Image, values: Vector, colours: ScalarMappable) -> None:
    x, y = panel.x.centres(len(values)), panel.y.centres(len(values))
    for (row, column), height in np.ndenumerate(values):
        axes.add_collection(_Bar(x[column], y[row], height, colours.to_rgba(height)), autolim=False)


class _Bar(Poly3DCollection):  # type: ignore[misc]
    """One bar. Matplotlib's own are sorted by their middles, which can draw a far bar over a near one."""

    def __init__(self, x: float, y: float, height: float, colour: Any) -> None:
        self.foot, self.height = (x, y, 0.0), height
        base, top = (np.column_stack([_AROUND + (x, y), np.full(4, z)]) for z in (0, height))  # noqa: RUF005
        sides = [[base[i], base[(i + 1) % 4], top[(i + 1) % 4], top[i]] for i in range(4)]
        faces = np.outer(_SHADES, colour[:3])
        super().__init__(np.array([*sides, base, top]), facecolors=faces, edgecolors="0.25", linewidths=0.2)

    def do_3d_projection(self) -> float:
        super().do_3d_projection()
        return float(proj3d.proj_transform(*self.foot, self.axes.M)[2])


def _label(axes: Any, panel: Image, bottom: float, top: float) -> None:
    size, is_matrix = tick_size(axes), panel.matrix is not None
    most = int(0.04 * min(room(axes)) * 8 / size) + 1
    label_axis(axes.xaxis, panel.x, most=most)
    label_axis(axes.yaxis, panel.y, most=most, bras=is_matrix)
    label_axis(axes.zaxis, replace(panel.scale, start=bottom, end=top, ticks="round", most=5))
    axes.set(xlim=(panel.x.start, panel.x.end), ylim=(panel.y.start, panel.y.end), zlim=(bottom, top))
    axes.set_proj_type("ortho")
    axes.set_box_aspect((1, 1, 0.72), zoom=ZOOM)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_tick_params(pad=-2)
        axis.labelpad = -4
    axes.zaxis.set_tick_params(pad=1)
    axes.zaxis.labelpad = 1
    axes.zaxis.set_rotate_label(False)
    axes.zaxis.label.set_rotation(90)
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.pane.set_visible(False)
    axes.grid(False)
    if not isinstance(panel.x.ticks, str):  # Kets are long, so each ends at its tick and points away.
        for label in axes.get_xticklabels():
            label.set(rotation=45, ha="right", va="center", rotation_mode="anchor")
        for label in axes.get_yticklabels():
            label.set(rotation=-15, ha="left", va="center", rotation_mode="anchor")
