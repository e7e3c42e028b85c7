"""The picture of homodyne data."""

import numpy as np

from tomo_daq.models.plot_spec import Axis, Image, Overview, round_up, short

SPARSE_PHASE = 0.05
"""A phase with less than this share of the fullest one's shots is drawn fainter, since it is mostly noise."""
TOP_QUANTILE = 0.99
"""The colour scale ends at this quantile of the densities, so that one bright cell cannot dim the rest."""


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
    return Image(
        key="quadratures",
        title="Quadrature against phase",
        x=Axis("phase", phases[0], phases[-1], ticks="phase"),
        y=Axis("quadrature", quadratures[0], quadratures[0] + len(counts) * np.diff(quadratures)[0]),
        layers=(("", density),),
        scale=Axis("", 0, top, ((0, "0"), (top, short(top)))),
        square=False,
    )
