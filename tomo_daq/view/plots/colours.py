"""Colours that colour-blind readers can tell apart."""

import matplotlib
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.typing import ColorType

from tomo_daq.models.plot_spec import Axis
from tomo_daq.view.plots.options import PlotOptions

PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#999999")
"""That of Okabe and Ito. The first two also differ clearly in grey."""
WARNING, FAINT = "#b4480b", "#6b7480"


def series_colour(index: int) -> ColorType:
    """The colour of a `Series`. It comes from the user's own cycle of colours if they have set one."""
    if index < 0:
        return matplotlib.rcParams["text.color"]
    cycle = matplotlib.rcParams["axes.prop_cycle"]
    theirs = cycle.by_key().get("color") if cycle != matplotlib.rcParamsDefault["axes.prop_cycle"] else None
    colours = theirs or PALETTE
    return colours[index % len(colours)]


def colour_scale(scale: Axis, options: PlotOptions) -> ScalarMappable:
    """The colours of an image. If its limits have both signs, zero is at the middle of the colour map."""
    low, high = options.clim or (scale.start, scale.end)
    if not low < 0 < high:
        signed = "Reds" if scale.start < 0 else "Blues"  # A sign keeps its colour, whatever the limits.
        return ScalarMappable(Normalize(low, high), options.cmap or (signed if low >= 0 else "Blues_r"))
    norm = Normalize(low, high) if low == -high else TwoSlopeNorm(0, low, high)
    return ScalarMappable(norm, options.cmap or "RdBu_r")
