"""One panel, in the user's axes or in a figure of its own."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.errors import InputError
from tomo_daq.models.plot_spec import Chart, Image, Panel
from tomo_daq.view.panels import panel_named
from tomo_daq.view.plots.charts import draw_chart
from tomo_daq.view.plots.error_bars import with_error_bars
from tomo_daq.view.plots.headings import Heading, head_area, head_axes
from tomo_daq.view.plots.images import draw_image
from tomo_daq.view.plots.options import COLUMN_WIDTHS, PlotOptions, checked_options, options_of
from tomo_daq.view.plots.selection import selected_chart, selected_image
from tomo_daq.view.plots.sheet import CM, journal_axes, trim_height
from tomo_daq.view.plots.solids import check_bars, draw_solid

CHART_SHAPE, IMAGE_SHAPE = 0.75, 1.1
"""The height of a figure over the width of each of its axes. An image is then trimmed to its own shape."""
HEADING_HEIGHT, MAX_CHART_HEIGHT = 3 * CM, 9 * CM
TITLE_SIDES: tuple[Literal["left", "center", "right"], ...] = ("left", "center", "right")


def draw_single(
    estimate: Estimate,
    key: str,
    axes: Axes | None,
    given: Mapping[str, Any],
    new_figure: Callable[[], Figure],
) -> Axes:
    """Draw the panel with this key. Everything is checked before a figure is made or the axes are touched."""
    panel = panel_named(estimate, key)
    options = checked_options(given, options_of(panel), f"the panel {key!r}")
    if axes is not None:
        _check_axes(axes, options)
        if axes.get_title() and "title" not in options.model_fields_set:
            options = options.model_copy(update={"title": False})
    options = _with_style(options, panel, axes)
    solid = options.style in ("surface", "bars")
    if isinstance(panel, Image):
        panel = selected_image(panel, options, one_layer=axes is not None)
        if solid:
            check_bars(panel)
    elif isinstance(panel, Chart):
        panel = with_error_bars(selected_chart(panel, options), estimate, options)
    heading = Heading.alone(panel, estimate, options)
    if axes is None:
        return _draw_alone(new_figure(), panel, options, heading, solid)
    if solid and axes.name != "3d":
        axes = _made_solid(axes)
    draw_panel([axes], panel, options)
    head_axes(axes, heading)
    return axes


def draw_panel(row: list[Axes], panel: Panel, options: PlotOptions) -> None:
    """Draw a panel without its heading. `row` has `layer_count` axes."""
    if isinstance(panel, Chart):
        draw_chart(row[0], panel, options)
    elif isinstance(panel, Image):
        (draw_solid if row[0].name == "3d" else draw_image)(row, panel, options)


def layer_count(panel: Panel) -> int:
    """How many axes a panel needs."""
    return len(panel.layers) if isinstance(panel, Image) else 1


def _draw_alone(figure: Figure, panel: Panel, options: PlotOptions, heading: Heading, solid: bool) -> Axes:
    count, is_square = layer_count(panel), isinstance(panel, Image) and panel.square
    width = CM * (options.width or COLUMN_WIDTHS["single" if count == 1 else "double"])
    height = min(CHART_SHAPE * width, MAX_CHART_HEIGHT)
    if is_square:
        height = width / count * IMAGE_SHAPE + HEADING_HEIGHT
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained")
    row = journal_axes(figure, count, solid=solid)
    draw_panel(row, panel, options)
    if count == 1:
        head_axes(row[0], heading)
    else:
        head_area(figure, heading)
    if is_square:
        trim_height(figure)
    return row[0]


def _with_style(options: PlotOptions, panel: Panel, axes: Axes | None) -> PlotOptions:
    """The options with a style that suits both the panel and the axes."""
    solid = None
    if isinstance(panel, Image):
        solid = "bars" if panel.matrix is not None else "surface" if panel.function is not None else None
    if options.style not in (None, "image", solid):
        raise InputError(f"the `style` of {panel.key!r} is 'image' or {solid!r}, not {options.style!r}")
    if axes is None or axes.name != "3d":
        return options
    if solid is None or options.style == "image":
        raise InputError(f"this picture of {panel.key!r} is flat, so `ax` cannot have three dimensions")
    return options.model_copy(update={"style": solid})


def _check_axes(axes: Any, options: PlotOptions) -> None:
    if not isinstance(axes, Axes):
        raise InputError(f"`ax` must be one Matplotlib axes, such as axes[0], not {type(axes).__name__}")
    if axes.name not in ("rectilinear", "3d"):
        raise InputError(f"`ax` must be ordinary or three-dimensional axes, not {axes.name} ones")
    if options.width is not None:
        raise InputError("`width` is that of a new figure, so it cannot be given with `ax`")


def _made_solid(axes: Axes) -> Axes:
    """Three-dimensional axes in the place of flat ones, since Matplotlib cannot convert them."""
    place, figure = axes.get_subplotspec(), axes.figure
    if place is None or figure is None or axes.has_data():
        raise InputError(
            "this `style` needs three-dimensional axes, and only an empty subplot can be replaced by them: "
            'make `ax` with figure.add_subplot(projection="3d")'
        )
    titles = [axes.get_title(side) for side in TITLE_SIDES]
    axes.remove()
    solid: Axes = figure.add_subplot(place, projection="3d")
    for side, title in zip(TITLE_SIDES, titles, strict=True):
        solid.set_title(title, loc=side)
    return solid
