"""Values on a grid in three dimensions: a function as a surface, and a matrix as bars."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LightSource
from mpl_toolkits.mplot3d import proj3d  # type: ignore[import-untyped]
from mpl_toolkits.mplot3d.art3d import Poly3DCollection  # type: ignore[import-untyped]

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.models.plot_spec import Axis, Image, round_up
from tomo_daq.view.plots.colours import colour_scale
from tomo_daq.view.plots.images import draw_colour_bar
from tomo_daq.view.plots.lettering import PLAIN, label_axis, room, tick_size
from tomo_daq.view.plots.options import PlotOptions

MAX_BAR_LEVELS = 32
"""Beyond this, the bars hide one another and the file grows large."""
BAR_WIDTH = 0.72
FLAT = 0.05
"""Bars lower than this share of the scale are translucent, so that negative ones show beneath them."""
ZOOM = 0.92
"""The box is this much smaller than Matplotlib would make it, so that its ticks fit into the axes."""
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
    highest = max(0, *(float(values.max()) for _, values in panel.layers))
    size = max(highest, -lowest) or panel.scale.end
    top = round_up(max(highest, 0.3 * size))
    for axes, (caption, values) in zip(row, panel.layers, strict=True):
        if options.style == "surface":
            floor = min(lowest, -0.6 * size) - 0.45 * size
            _draw_surface(axes, panel, values, colours, floor)
            _label(axes, panel, floor, top)
            axes.view_init(elev=22, azim=-58)
        else:
            _draw_bars(axes, panel, values, colours)
            _label(axes, panel, -round_up(-lowest) if lowest < -FLAT * size else lowest, top)
            axes.view_init(elev=30, azim=-50)
        if len(row) > 1:
            axes.set_title(caption, size=tick_size(axes), y=0.98, **PLAIN)
    if options.colorbar:  # The height already gives the values, so there is none unless it is asked for.
        draw_colour_bar(row[-1], panel, colours, ax=row, location="left", shrink=0.55)


def _draw_surface(axes: Any, panel: Image, values: Vector, colours: ScalarMappable, floor: float) -> None:
    """The surface hides its own dips, so its shadow on the floor shows them."""
    x, y = np.meshgrid(panel.x.centres(values.shape[1]), panel.y.centres(len(values)))
    points = np.stack([x, y, values], axis=-1)
    cells = np.stack([points[:-1, :-1], points[:-1, 1:], points[1:, 1:], points[1:, :-1]], axis=2)
    heights = cells[..., 2].mean(axis=2)
    flat = colours.to_rgba(heights)[..., :3]
    light = LightSource(300, 50).hillshade(heights, vert_exag=0.3 * len(values) / panel.scale.end)
    shadow = cells.copy()
    shadow[..., 2] = floor
    axes.computed_zorder = False
    for corners, faces in ((shadow, flat), (cells, flat * (0.72 + 0.28 * light[..., None]))):
        # Tens of thousands of polygons would make a vector file of many megabytes. The axes stay vectors.
        style = {"linewidths": 0, "antialiaseds": False, "rasterized": True}
        polygons = Poly3DCollection(corners.reshape(-1, 4, 3), facecolors=faces.reshape(-1, 3), **style)
        axes.add_collection(polygons, autolim=False)


def _draw_bars(axes: Any, panel: Image, values: Vector, colours: ScalarMappable) -> None:
    x, y = panel.x.centres(len(values)), panel.y.centres(len(values))
    fills = colours.to_rgba(values)
    for (row, column), height in np.ndenumerate(values):
        bar = _Bar(float(x[column]), float(y[row]), float(height), fills[row, column])
        if abs(height) < FLAT * panel.scale.end:
            bar.set_alpha(0.35)
        axes.add_collection(bar, autolim=False)


class _Bar(Poly3DCollection):
    """One bar. Matplotlib's own are sorted by their middles, which can draw a far bar over a near one."""

    def __init__(self, x: float, y: float, height: float, colour: Any) -> None:
        self.foot = (x, y, 0.0)
        base, top = (np.column_stack([_AROUND + self.foot[:2], np.full(4, z)]) for z in (0, height))
        sides = [[base[i], base[(i + 1) % 4], top[(i + 1) % 4], top[i]] for i in range(4)]
        faces = np.outer(_SHADES, colour[:3])
        super().__init__(np.array([*sides, base, top]), facecolors=faces, edgecolors="0.25", linewidths=0.2)

    def do_3d_projection(self) -> float:
        super().do_3d_projection()
        return float(proj3d.proj_transform(*self.foot, self.axes.M)[2])


def _with_margin(axis: Axis) -> tuple[float, float]:
    """Without a margin, the floor would cover the line of the axis."""
    margin = 0.015 * (axis.end - axis.start)
    return axis.start - margin, axis.end + margin


def _label(axes: Any, panel: Image, bottom: float, top: float) -> None:
    size, is_matrix = tick_size(axes), panel.matrix is not None
    most = int(0.4 * min(room(axes)) / size)
    for drawn, axis, bras in ((axes.xaxis, panel.x, False), (axes.yaxis, panel.y, is_matrix)):
        fewer = replace(axis, most=max(min(axis.most, most if is_matrix else most // 2), 2))
        label_axis(drawn, fewer, most=most, bras=bras)
    label_axis(axes.zaxis, replace(panel.scale, start=bottom, end=top, ticks="round", most=6))
    axes.set(xlim=_with_margin(panel.x), ylim=_with_margin(panel.y), zlim=(bottom, top))
    axes.set_proj_type("ortho")
    axes.set_box_aspect((1, 1, 0.8), zoom=ZOOM)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_tick_params(pad=-2)
        axis.labelpad = -4
    axes.zaxis.set_tick_params(pad=1)
    axes.zaxis.labelpad = 1
    axes.zaxis.set_rotate_label(False)
    axes.zaxis.label.set_rotation(90)
    # Layout engines overlook the labels of three-dimensional axes. This blank makes room for that of z.
    axes.annotate(" ", (1, 0.5), (3.2 * size, 0), xycoords="axes fraction", textcoords="offset points")
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.pane.set_visible(False)
    axes.grid(False)
    if not isinstance(panel.x.ticks, str):  # Kets are long, so each ends at its tick and points away.
        for label in axes.get_xticklabels():
            label.set(rotation=40, ha="right", va="center", rotation_mode="anchor")
        for label in axes.get_yticklabels():
            label.set(rotation=-35, ha="left", va="center", rotation_mode="anchor")
