"""Which readings give a picture with something in it, as far as that is known before the first shot."""

from dataclasses import dataclass

import numpy as np

from tomo_daq.analysis.checks.incomplete import undetermined_metrics
from tomo_daq.analysis.determinacy import determinacy
from tomo_daq.analysis.figures import Reference, metric_figures
from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.models.base import Model
from tomo_daq.models.spaces.figures import Nonlinear
from tomo_daq.models.spaces.metrics import density_matrix


@dataclass(frozen=True)
class Plotted:
    """The names of the readings that are worth a plot."""

    figures: set[str]
    arrays: dict[str, int]
    """With the number of axes of each."""


def plotted(model: Model, target: Matrix | None, reference: Reference) -> Plotted:
    """Leave out what may be NaN at every point, and any picture of a state that the data cannot fix.

    Args:
        model: The measurement.
        target: The state that is expected, if there is one. Figures that say little about it are left out.
        reference: What the fidelity refers to.
    """
    figures = {
        name
        for name, figure in metric_figures(model, reference).items()
        # An angle is NaN for every state that has no preferred direction.
        if not (isinstance(figure, Nonlinear) and figure.contrast is not None)
    }
    if target is not None:
        figures -= set(model.space.minor_figures(density_matrix(target)))
    arrays = {"wigner_map": 2, "density_matrix_map": 2, "populations": 1}
    if model.space.wigner_axis() is None:
        del arrays["wigner_map"]
    try:
        known = determinacy(model)
    except InputError:  # This model's settings are known only from its data.
        return Plotted(figures, arrays)
    kets = np.eye(model.dimension, dtype=np.complex128)
    mixed = kets / model.dimension
    if known.fixes_state(mixed):
        return Plotted(figures, arrays)
    figures -= undetermined_metrics(model, known, mixed, reference)
    return Plotted(figures, {"populations": 1} if all(known.fixes(np.diag(ket)) for ket in kets) else {})
