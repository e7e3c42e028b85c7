import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.snapshots import HISTORY, snapshot
from tomo_daq import Window
from tomo_daq.view.contents.history import history_chart
from tomo_daq.view.ticks import with_ticks


def chart_of(shown, *choices):
    return history_chart(shown, shown.estimate, *choices)


def test_an_undetermined_figure_has_no_history():
    assert chart_of(snapshot({"undetermined": ["fidelity", "purity"]})).series == ()


def test_a_figure_that_the_data_fix_takes_the_place_of_main_ones_that_they_do_not():
    shown = snapshot({"undetermined": ["fidelity", "purity"]}, history=dict(HISTORY))
    other = next(name for name in shown.estimate.metric_figures if name not in ("fidelity", "purity"))
    shown.history[other] = HISTORY["purity"] / 2
    assert list(chart_of(shown).series[0].y) == list(HISTORY["purity"] / 2)
    assert chart_of(shown, "purity").series == ()


def test_the_history_leaves_out_points_without_a_value_and_in_alignment_old_ones():
    fidelity = chart_of(snapshot()).series[0]
    assert (list(fidelity.x), list(fidelity.y)) == ([100, 1000], [0.8, 0.9])
    chart = chart_of(snapshot({"window": Window(shots=10), "shots": 10}))
    assert (chart.x.start, chart.x.log, list(chart.series[0].x)) == (800, False, [1000])


def test_the_history_leaves_out_a_fit_that_was_far_from_converged():
    purity = chart_of(snapshot(history=HISTORY | {"gap": np.array([300, 0.1, 2])})).series[2]
    assert list(purity.x) == [100, 1000]


@pytest.mark.parametrize(("gaps", "drawn"), [([9e4, 5e3, 0.1], [1000]), ([0.1, 0.1, 5e3], [10, 100])])
def test_far_fits_are_left_out_also_when_they_are_the_most_or_the_newest(gaps, drawn):
    chart = chart_of(snapshot(history=HISTORY | {"gap": np.array(gaps)}))
    assert (list(chart.series[2].x), chart.note) == (drawn, "")


def test_a_history_without_a_converged_fit_says_so():
    chart = chart_of(snapshot(history=HISTORY | {"gap": np.full(3, 5e3)}))
    assert ([len(each.x) for each in chart.series], chart.note) == ([0] * 4, "no fit is near its maximum")


def test_a_chosen_figure_is_drawn_against_time_with_the_intervals_that_are_known():
    ends = {"low.purity": np.array([0.7, np.nan, 0.95]), "high.purity": np.array([1, np.nan, 1])}
    history = HISTORY | ends | {"seconds": np.array([60.0, 120, 600])}
    chart = chart_of(
        snapshot(history=history, history_confidence=0.9, history_anytime=True), "purity", "time"
    )
    band, line, _ = chart.series
    assert (chart.x.label, list(line.x), line.label) == ("minutes since the start", [1, 2, 10], "purity")
    assert (band.style, list(band.x), list(band.low)) == ("band", [1, 10], [0.7, 0.95])
    assert chart.note == "90% anytime intervals"
    assert 0.7 < chart.y.start < 0.95


def test_without_that_figure_or_any_times_the_usual_history_is_drawn():
    chart = chart_of(snapshot(), "gap", "time")
    assert (chart.x.label, chart.series[0].label) == ("shots", "fidelity")


@given(st.lists(st.floats(-1e3, 1e3), min_size=3, max_size=3))
def test_the_axis_holds_every_value_and_has_a_tick(values):
    axis = with_ticks(chart_of(snapshot(history=HISTORY | {"purity": np.array(values)}), "purity")).y
    assert axis.start < min(values) <= max(values) < axis.end
    assert axis.ticks
