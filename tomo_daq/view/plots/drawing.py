"""Drawing an estimate for the screen or into the user's axes."""

from collections.abc import Callable, Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.errors import InputError
from tomo_daq.view.plots.overview import draw_overview
from tomo_daq.view.plots.sheet import SCREEN_DPI, JournalFigure
from tomo_daq.view.plots.single import draw_single


def plot(estimate: Estimate, panel: str | None = None, *, ax: Axes | None = None, **options: Any) -> Any:
    """Draw one picture of an estimate, or all of them. `Estimate.plot` is the same.

    Args:
        estimate: The estimate to draw.
        panel: The key of one picture, such as "wigner", "populations", "matrix", "variance" or "parity".
            None draws the overview, which takes neither `ax` nor options.
        ax: The axes to draw into. By default the panel gets a new pyplot figure of a journal's column.
        **options: Those of the following that suit the panel.

    Keyword Args:
        style: "image", or in three dimensions "surface" for a function and "bars" for a matrix.
        reach: Both axes of a function run from -`reach` to `reach`.
        xlim, ylim: (low, high) of each axis. A function is worked out anew for that range.
        part: "real", "imaginary" or "absolute". A new figure shows the first two, and `ax` the first.
        levels: Show only so many of the first basis states.
        error_bars: Whether populations get their intervals. By default they do if that is possible and quick.
        confidence: The level of those intervals. By default it is that of the estimate's own, or 0.95.
        cmap: A Matplotlib colour map, or its name.
        clim: (low, high) of the colour scale.
        colorbar: Whether to draw a colour bar. By default only flat images have one.
        title: False for no title, or a title of your own, which is never read as maths.
        conditions: False leaves out the small print, with the target, cutoff and efficiency. Cautions stay.
        width: Of a new figure: "single" (8.6 cm), "double" (17.8 cm) or a number of centimetres.

    Returns:
        The figure for the overview. For a panel, its axes: the left ones if there are two, and new ones if a
        three-dimensional style had to replace a flat `ax`.

    Raises:
        InputError: The estimate has no such panel, or an option or `ax` does not suit it.

    Example:
        `plot(estimate, "wigner", reach=4).figure.savefig("wigner.pdf")`
    """
    return draw(estimate, panel, ax, options, _pyplot_figure)


def draw(
    estimate: Estimate,
    panel: str | None,
    axes: Axes | None,
    options: Mapping[str, Any],
    new_figure: Callable[[], Figure],
) -> Axes | Figure:
    """The work of `plot`, with `new_figure` to make the figure if one is needed."""
    if panel is not None:
        return draw_single(estimate, panel, axes, options, new_figure)
    if axes is not None or options:
        name = "ax" if axes is not None else next(iter(options))
        raise InputError(f'`{name:.40}` applies to one panel, so name one, as in plot("matrix", ...)')
    return draw_overview(new_figure(), estimate)


def _pyplot_figure() -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(FigureClass=JournalFigure, dpi=SCREEN_DPI)
