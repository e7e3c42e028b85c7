"""The pictures of homodyne data."""

from dataclasses import replace

import numpy as np

from tomo_daq.models.plot_spec import (
    STANDARD_ERROR,
    Axis,
    Chart,
    Image,
    Overview,
    Series,
    level_axis,
    round_up,
    short,
)
from tomo_daq.models.spaces.pictures import HALF_TURN
from tomo_daq.models.spaces.squeezing import decibels

SPARSE_PHASE = 0.05
"""A phase with less than this share of the fullest one's shots is drawn fainter, since it is mostly noise."""
TOP_QUANTILE = 0.99
"""The colour scale ends at this quantile of the densities, so that one bright cell cannot dim the rest."""
FEW_SHOTS = 30
"""A phase with fewer shots than this gets no point of variance."""


def quadrature_image(overview: Overview) -> Image:
    """The distribution of the quadrature at each phase."""
    phases, quadratures = overview["phase_edges"], overview["quadrature_edges"]
    counts = overview["histogram"].T.astype(float)
    # Each phase has its own total, or the turning points of a scan would outshine the rest.
    totals = counts.sum(axis=0)
    density = (
        counts / np.maximum(totals, max(1, SPARSE_PHASE * totals.max())) / (quadratures[1] - quadratures[0])
    )
    top = round_up(float(np.quantile(density[density > 0], TOP_QUANTILE))) if density.any() else 1.0
    highest = quadratures[0] + len(counts) * np.diff(quadratures)[0]
    return Image(
        key="quadratures",
        title="Quadrature against phase",
        x=replace(HALF_TURN, start=phases[0], end=phases[-1]),
        y=Axis("quadrature", quadratures[0], highest, typeset=r"Quadrature $x_\theta$"),
        layers=(("", density),),
        scale=Axis("", 0, top, ((0, "0"), (top, short(top))), typeset="Probability density"),
        square=False,
    )


def measured_variances(overview: Overview) -> Chart:
    """The variance of the quadrature at each measured phase, in dB above the vacuum's, as it was detected.

    The error bars are one standard error. The space adds the estimate's curve.
    """
    counts, edges, phase_edges = overview["histogram"], overview["quadrature_edges"], overview["phase_edges"]
    phase = (phase_edges[:-1] + phase_edges[1:]) / 2
    x, shots = (edges[:-1] + edges[1:]) / 2, counts.sum(axis=1)
    enough = shots >= FEW_SHOTS
    shares, shots, phase = counts[enough] / shots[enough, None], shots[enough], phase[enough]
    squares = (x - (shares @ x)[:, None]) ** 2
    second, fourth = (shares * squares).sum(axis=1), (shares * squares**2).sum(axis=1)
    # Rounding to the middle of a bin adds a twelfth of its squared width (Sheppard's correction).
    variance = second * shots / (shots - 1) - shares @ np.diff(edges) ** 2 / 12
    error = np.sqrt(np.maximum(fourth - second**2, 0) / shots)
    shown = variance > error  # A stuck detector has no level in dB.
    level, low, high = (decibels((variance + side * error)[shown]) for side in (0, -1, 1))
    # Half a turn later the quadrature has the other sign, and so the same variance.
    points = Series(
        "points", phase[shown] % np.pi, level, "measured", low=low, high=high, spread=STANDARD_ERROR
    )
    return Chart(
        key="variance",
        title="Variance",
        x=HALF_TURN,
        y=level_axis("dB above vacuum", [points]),
        series=(points,),
    )
