"""Error bars for values that are figures of the state, such as its populations."""

from dataclasses import replace

import numpy as np

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.uncertainty.wording import left_out
from tomo_daq.errors import InputError
from tomo_daq.models.plot_spec import Chart, Series, height_axis
from tomo_daq.view.plots.options import PlotOptions
from tomo_daq.view.plots.selection import joined
from tomo_daq.view.tiles import interval_level

DEFAULT_CONFIDENCE = 0.95
MAX_UNASKED_DIMENSION = 32
"""Each interval takes several fits, so those of a larger state are worked out only on request."""
MAX_ERROR_BARS = 64
"""More than this could not be told apart in print."""


def with_error_bars(panel: Chart, estimate: Estimate, options: PlotOptions) -> Chart:
    """`panel` with the interval of each value, worked out now if the estimate does not have them.

    Error bars that were not asked for may be left out, and the panel's note then says why.

    Raises:
        InputError: They were asked for, and cannot be had.
    """
    names = _names(panel)
    if options.error_bars is False and options.confidence is not None:
        raise InputError("`confidence` is the level of the error bars, so it needs `error_bars`")
    if not names or options.error_bars is False:
        return panel
    confidence = options.confidence or estimate.confidence or DEFAULT_CONFIDENCE
    if confidence == estimate.confidence and estimate.intervals.keys() >= set(names):
        return with_known_intervals(panel, estimate)
    if not options.error_bars and options.confidence is None:
        if obstacle := _obstacle(estimate):
            return replace(panel, note=joined(panel.note, f"no error bars: {obstacle}"))
    elif estimate.statistics is None:
        raise InputError(
            "error bars need the data, and this estimate is without them. Plot "
            "load_run(path).reconstruct() for a stored run, and a fit with an efficiency of 1 in place of "
            "as_measured(); or give `error_bars=False`"
        )
    elif len(names) > MAX_ERROR_BARS:
        raise InputError(f"at most {MAX_ERROR_BARS} error bars are drawn, not {len(names)}: give `levels`")
    worked_out = estimate.with_intervals(confidence, figures=names, anytime=estimate.anytime)
    return with_known_intervals(panel, worked_out)


def with_known_intervals(panel: Chart, estimate: Estimate) -> Chart:
    """`panel` with error bars if the estimate already has an interval for each of its values."""
    names = _names(panel)
    if not names or not estimate.intervals.keys() >= set(names):
        return panel
    series = tuple(_with_ends(each, estimate) if each.figures else each for each in panel.series)
    missing = left_out({name: estimate.error_budget.get(name, {}) for name in names})
    y = replace(panel.y, end=max(panel.y.end, height_axis("", series).end))
    return replace(panel, series=series, y=y, note=joined(panel.note, missing))


def _names(panel: Chart) -> list[str]:
    return [name for series in panel.series for name in series.figures]


def _with_ends(series: Series, estimate: Estimate) -> Series:
    low, high = np.transpose([estimate.intervals[name] for name in series.figures])
    spread = interval_level(estimate.confidence, " anytime interval" if estimate.anytime else " interval")
    return replace(series, low=low, high=high, spread=spread)


def _obstacle(estimate: Estimate) -> str:
    """Why error bars are not worked out unasked, or an empty string."""
    if estimate.statistics is None:
        return "they need a fit to the stored data"
    if len(estimate.rho) > MAX_UNASKED_DIMENSION:
        return "give error_bars=True for so large a state"
    try:
        estimate.model.require_shot_noise()
    except InputError:
        return "the shot noise is unknown"
    return ""
