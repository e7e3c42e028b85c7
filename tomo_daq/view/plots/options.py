"""What a user can choose about a figure, and which of it suits which panel."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal

import matplotlib
from matplotlib.colors import Colormap
from pydantic import AfterValidator, BeforeValidator, Field

from tomo_daq.errors import InputError
from tomo_daq.models.frozen import Frozen
from tomo_daq.models.plot_spec import Chart, Image, Panel

COLUMN_WIDTHS = {"single": 8.6, "double": 17.8}
"""In centimetres, as most physics journals have them."""
FARTHEST = 1e12
"""No limit of an axis or of a colour scale may be larger than this."""


def _rising(limits: tuple[float, float]) -> tuple[float, float]:
    if not -FARTHEST <= limits[0] < limits[1] <= FARTHEST:
        raise InputError(f"must be (low, high) with low below high, both within {FARTHEST:g}, not {limits}")
    return limits


def _centimetres(width: Any) -> Any:
    if isinstance(width, str) and width not in COLUMN_WIDTHS:
        raise InputError(f"must be 'single', 'double' or a number of centimetres, not {width!r:.40}")
    return COLUMN_WIDTHS[width] if isinstance(width, str) else width


def _colour_map(cmap: Any) -> Colormap:
    if isinstance(cmap, Colormap) or (isinstance(cmap, str) and cmap in matplotlib.colormaps):
        return matplotlib.colormaps.get_cmap(cmap)
    raise InputError(f"must be one of Matplotlib's colour maps, such as 'PuOr_r', not {cmap!r:.40}")


Limits = Annotated[tuple[float, float], AfterValidator(_rising)]


class PlotOptions(Frozen):
    """The options of `plot`, which describes them. None leaves the choice to the panel."""

    title: bool | str = True
    conditions: bool = True
    width: Annotated[float, BeforeValidator(_centimetres), Field(ge=5, le=60)] | None = None
    xlim: Limits | None = None
    ylim: Limits | None = None
    reach: Annotated[float, Field(gt=0, le=FARTHEST)] | None = None
    levels: Annotated[int, Field(ge=1)] | None = None
    part: str | None = None
    style: Literal["image", "surface", "bars"] | None = None
    cmap: Annotated[Any, AfterValidator(_colour_map)] | None = None
    clim: Limits | None = None
    colorbar: bool | None = None
    error_bars: bool | None = None
    confidence: Annotated[float, Field(gt=0, lt=1)] | None = None


def checked_options(given: Mapping[str, Any], suitable: Collection[str], subject: str) -> PlotOptions:
    """The `given` options, or an `InputError` if one is not among those that are `suitable` for `subject`."""
    chosen = {name: value for name, value in given.items() if value is not None}
    if unsuitable := [name for name in chosen if name not in suitable]:
        names = ", ".join(f"`{name}`" for name in suitable)
        raise InputError(f"`{unsuitable[0]:.40}` is not an option of {subject}, which takes {names}")
    return PlotOptions(**chosen)


def options_of(panel: Panel) -> list[str]:
    """The options that suit a panel. They follow from what it is made of, and never from its key."""
    names = ["xlim", "ylim"]
    if isinstance(panel, Chart) and any(series.figures for series in panel.series):
        names += ["levels", "error_bars", "confidence"]
    if isinstance(panel, Image):
        if panel.matrix is not None:
            names = ["style", "part", "levels"]
        elif panel.function is not None:
            names = ["style", "reach", *names]
        elif len(panel.layers) > 1:
            names = ["part", *names]
        names += ["cmap", "clim", "colorbar"]
    return [*names, "title", "conditions", "width"]
