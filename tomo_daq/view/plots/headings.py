"""The title of a panel, its small print, and the cautions that no option removes."""

from dataclasses import dataclass
from typing import Self

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.typing import ColorType

from tomo_daq.analysis.estimate_data import EstimateData
from tomo_daq.models.plot_spec import Panel
from tomo_daq.view.plots.colours import WARNING
from tomo_daq.view.plots.lettering import LINE_HEIGHT, PLAIN, room, tick_size, wrapped, wrapped_lines
from tomo_daq.view.plots.options import PlotOptions
from tomo_daq.view.plots.sheet import SMALL_SIZE, TEXT_SIZE, TITLE_SIZE

NOT_CONVERGED = "The fit has not converged"


@dataclass(frozen=True)
class Heading:
    """The words that go with a panel."""

    title: str
    cautions: tuple[str, ...] = ()
    small_print: tuple[str, ...] = ()

    @classmethod
    def alone(cls, panel: Panel, estimate: EstimateData, options: PlotOptions) -> Self:
        """For a panel that stands without the overview, and so must say for itself what it shows."""
        title = options.title if isinstance(options.title, str) else panel.title if options.title else ""
        cautions = (panel.caution, "" if estimate.converged else NOT_CONVERGED)
        if not options.conditions:
            return cls(title, cautions)
        codes = ", ".join(dict.fromkeys(notice.code for notice in estimate.warnings))
        notes = panel.note.split("; ")
        return cls(title, cautions, (*estimate.conditions, *notes, codes and f"warnings: {codes}"))


def head_axes(axes: Axes, heading: Heading) -> None:
    """Write the heading above the axes, leaving a title of the user's own in place if it has none."""
    size = tick_size(axes) * SMALL_SIZE / TEXT_SIZE
    width, above = 1.05 * room(axes)[0], 0.6 * size
    for phrases, colour in (
        (heading.small_print, matplotlib.rcParams["text.color"]),
        (heading.cautions, WARNING),
    ):
        if lines := wrapped(phrases, width, size):
            _write_above(axes, "\n".join(lines), size, colour, above)
            above += size * (LINE_HEIGHT * len(lines) + 0.2)
    if heading.title:
        title_size = axes.title.get_fontsize()
        lines = wrapped_lines(heading.title, width, float(title_size))
        axes.set_title("\n".join(lines), size=title_size, **PLAIN)


def head_area(area: Figure | SubFigure, heading: Heading, size: float = TITLE_SIZE) -> None:
    """Write the title and the cautions above all the axes of an area, and the small print below them."""
    width = 0.95 * room(area)[0]
    cautions = wrapped(heading.cautions, width, size)
    if lines := wrapped_lines(heading.title, width, size) + cautions:
        colour = WARNING if cautions else matplotlib.rcParams["text.color"]
        area.suptitle("\n".join(lines), size=size, color=colour, **PLAIN)
    if lines := wrapped(heading.small_print, width, SMALL_SIZE):
        area.supxlabel("\n".join(lines), size=SMALL_SIZE, **PLAIN)


def _write_above(axes: Axes, text: str, size: float, colour: ColorType, points: float) -> None:
    # As the label of an empty upper axis, the text gets room in any layout, and Matplotlib moves the title
    # above it. That includes a title such as "(a)" that the user sets afterwards.
    top = 0.95 if axes.name == "3d" else 1  # Three-dimensional axes do not fill their square.
    strip = axes.inset_axes((0, top, 1, 1e-6), xticks=[], yticks=[], frame_on=False, navigate=False)
    strip.xaxis.set_label_position("top")
    strip.set_xlabel(text, size=size, color=colour, labelpad=points, weight="normal", **PLAIN)
