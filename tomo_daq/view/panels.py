"""The pictures of an estimate, as its model and its space describe them."""

from dataclasses import replace

from tomo_daq.analysis.estimate_data import EstimateData
from tomo_daq.errors import InputError
from tomo_daq.models.plot_spec import Image, Panel
from tomo_daq.models.spaces.pictures import Shown
from tomo_daq.view.ticks import with_ticks


def panels(estimate: EstimateData) -> list[Panel]:
    """The `described_panels` as plain data for the page, with their ticks spelled out."""
    return [
        with_ticks(replace(panel, function=None, matrix=None) if isinstance(panel, Image) else panel)
        for panel in described_panels(estimate)
    ]


def described_panels(estimate: EstimateData) -> list[Panel]:
    """The pictures that are shown without being asked for, the main one first."""
    return estimate.model.space.pictures(*_state_and_data(estimate))


def panel_named(estimate: EstimateData, key: str) -> Panel:
    """The picture with this key, which may be one of the space's optional ones.

    Raises:
        InputError: There is no such picture. The message lists those that there are.
    """
    space, subjects = estimate.model.space, _state_and_data(estimate)
    titles: dict[str, str] = {}
    for describe in (space.pictures, space.optional_pictures):
        for panel in describe(*subjects):
            if panel.key == key:
                return panel
            titles.setdefault(panel.key, panel.title)
    known = ", ".join(f"{name!r} ({title})" for name, title in titles.items())
    raise InputError(f"{key!r:.60} is not a panel of this estimate, which has {known}")


def _state_and_data(estimate: EstimateData) -> tuple[Shown, list[Panel]]:
    model = estimate.model
    shown = Shown(
        estimate.rho, estimate.target, estimate.determined, estimate.undetermined, model.efficiencies
    )
    return shown, model.pictures(estimate.overview)
