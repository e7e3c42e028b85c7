"""The pictures of an estimate, as its model and its space describe them."""

from tomo_daq.analysis.estimate_data import EstimateData
from tomo_daq.models.plot_spec import Panel
from tomo_daq.models.spaces.pictures import Shown
from tomo_daq.view.ticks import with_ticks


def panels(estimate: EstimateData) -> list[Panel]:
    """The main picture first, then the others, ready to be drawn."""
    model = estimate.model
    shown = Shown(
        estimate.rho, estimate.target, estimate.determined, estimate.undetermined, model.corrected_efficiency
    )
    return [with_ticks(panel) for panel in model.space.pictures(shown, model.pictures(estimate.overview))]
