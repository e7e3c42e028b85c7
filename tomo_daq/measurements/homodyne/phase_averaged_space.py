"""The figures and the pictures of a phase-averaged state."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.measurements.homodyne.phase_averaged import phase_average
from tomo_daq.models.plot_spec import Axis, Chart, Overview, Panel, Series, height_axis
from tomo_daq.models.spaces.figures import Figure, Linear
from tomo_daq.models.spaces.mode import Mode
from tomo_daq.models.spaces.pictures import Shown, wigner_image


@dataclass(frozen=True)
class PhaseAveragedMode(Mode):
    """A mode whose coherences were not measured. It offers nothing that would seem to describe them."""

    def figures(self) -> dict[str, Figure]:
        """Those figures of a mode that depend on the populations alone. The squeezing is not one of them."""
        return {
            name: figure
            for name, figure in super().figures().items()
            if isinstance(figure, Linear)
            and np.array_equal(figure.observable, phase_average(figure.observable))
        }

    def minor_figures(self, rho: Matrix) -> Collection[str]:
        return ()

    def followed_figures(self, rho: Matrix) -> Sequence[str]:
        return ("purity",)

    def pictures(self, shown: Shown, data: Sequence[Panel]) -> list[Panel]:
        """The density matrix is left out, since its zeros would pass for measured."""
        wigner = wigner_image(shown)
        scale = replace(wigner.scale, typeset=f"Phase-averaged {wigner.scale.typeset}")
        numbers = replace(self.population_picture(shown), note="coherences were not measured")
        return [replace(wigner, title="Phase-averaged Wigner function", scale=scale), numbers, *data]

    def optional_pictures(self, shown: Shown, data: Sequence[Panel]) -> list[Panel]:
        """There are none, since the variance at a phase and the eigenvalues both depend on the coherences."""
        return []


def quadrature_chart(overview: Overview) -> Chart:
    """The histogram of the quadrature, and the curve that the estimate predicts for it."""
    edges, counts = overview["quadrature_edges"], overview["quadrature_counts"]
    centres, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    to_density = 1 / (counts.sum() * widths)
    series = (
        Series("bars", centres, counts * to_density, "measured", width=float(widths[0])),
        Series("line", centres, overview["expected_counts"] * to_density, "estimate", -1),
    )
    return Chart(
        key="quadrature_histogram",
        title="Quadratures at all phases",
        x=Axis("quadrature", edges[0], edges[-1], typeset="Quadrature $x$"),
        y=height_axis("probability density", series, "Probability density"),
        series=series,
    )
