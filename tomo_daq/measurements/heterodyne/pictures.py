"""The picture of heterodyne data."""

from tomo_daq.models.plot_spec import Axis, Image, Overview, round_up, short


def husimi_image(overview: Overview) -> Image:
    """The histogram of the shots, as a probability density in the plane of x and p."""
    counts, edges = overview["husimi_counts"], overview["husimi_edges"]
    density = counts / max(counts.sum(), 1) / (edges[1] - edges[0]) ** 2
    top = round_up(float(density.max()))
    return Image(
        key="histogram",
        title="Measured histogram",
        x=Axis("x", edges[0], edges[-1], typeset="Measured $x$"),
        y=Axis("p", edges[0], edges[-1], typeset="Measured $p$"),
        layers=(("", density),),
        scale=Axis("", 0, top, ((0, "0"), (top, short(top))), typeset="Probability density"),
    )
