import numpy as np
import pytest
import qutip
from matplotlib.container import BarContainer, ErrorbarContainer

from tests.support import made_up_estimates as examples
from tests.support.figures import words
from tests.support.made_up_estimates import made_up
from tomo_daq import Homodyne, InputError, Pauli, reconstruct
from tomo_daq.models.plot_spec import Axis, Chart, Series
from tomo_daq.view.plots.charts import draw_chart
from tomo_daq.view.plots.options import PlotOptions
from tomo_daq_simulators import states


def error_bars(axes):
    """(x, low, high) of each."""
    found = [each for each in axes.containers if isinstance(each, ErrorbarContainer)]
    return np.array([(x, low, high) for each in found for (x, low), (_, high) in each[2][0].get_segments()])


@pytest.mark.parametrize(("options", "level"), [({}, 0.95), ({"confidence": 0.68}, 0.68)])
def test_error_bars_are_the_intervals_of_the_populations_and_say_their_level(ax, options, level):
    estimate = examples.pauli()
    estimate.plot("populations", ax=ax, **options)
    intervals = estimate.with_intervals(level, figures="populations").intervals
    np.testing.assert_allclose(error_bars(ax)[:, 1:], list(intervals.values()), atol=1e-9)
    (bars,) = (each for each in ax.containers if isinstance(each, BarContainer))
    np.testing.assert_allclose(bars.datavalues, [0.64, 0.36, 0, 0], atol=0.01)
    assert f"{level:.0%} interval" in words(ax.figure)


def test_intervals_that_an_estimate_has_need_no_data(ax):
    intervals = {"population:0": (0.5, 0.7), "population:1": (0.3, 0.5)}
    estimate = made_up(Homodyne(4), [0.8, 0.6, 0, 0, 0], intervals=intervals, confidence=0.9, anytime=True)
    estimate.plot("populations", ax=ax, levels=2)
    np.testing.assert_allclose(error_bars(ax), [(0, 0.5, 0.7), (1, 0.3, 0.5)])
    assert "90% anytime interval" in words(ax.figure)


def test_without_data_the_missing_error_bars_are_explained(ax):
    estimate = made_up(Pauli(2), examples.KET)
    assert not len(error_bars(estimate.plot("populations", ax=ax)))
    assert "no error bars" in words(ax.figure)
    with pytest.raises(InputError, match=r"load_run\(path\)\.reconstruct\(\)"):
        estimate.plot("populations", error_bars=True)


def test_the_variance_of_any_state_is_qutips(ax):
    ket = (qutip.basis(8, 1) + (0.4 + 0.5j) * qutip.basis(8, 3)).unit()
    made_up(Homodyne(7), ket.full().ravel()).plot("variance", ax=ax)
    for phase, level in ax.lines[-1].get_xydata()[::20]:
        quadrature = np.cos(phase) * qutip.position(8) + np.sin(phase) * qutip.momentum(8)
        assert level == pytest.approx(10 * np.log10(2 * qutip.variance(quadrature, ket)))


def test_as_measured_has_one_curve_which_passes_through_the_points(ax):
    data = examples.quadratures(states.with_loss(states.squeezed(0.6, 0.4), 0.7), 30_000)
    reconstruct(Homodyne(10, efficiency=0.7), **data).as_measured().plot("variance", ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["fit", "measured, ±1 s.e."]
    phase, low, high = error_bars(ax).T
    pulls = ((low + high) / 2 - np.interp(phase, *ax.lines[1].get_data())) / ((high - low) / 2)
    assert abs(pulls.mean()) < 0.4
    assert pulls.std() < 1.4
    assert "not corrected for loss" in words(ax.figure)
    assert "0.7" not in words(ax.figure)


def test_a_band_fills_its_interval_and_a_models_labels_stay_text(ax):
    x = np.arange(5.0)
    band = Series("band", x, x, "$a_{$", low=np.array([0, 1, np.nan, 3, 4]), high=x + 1)
    axis = Axis("$b_{$", 0, 5, ((1, "$c_{$"),))
    draw_chart(ax, Chart(key="", title="", x=axis, y=axis, series=(band,)), PlotOptions())
    ax.figure.draw_without_rendering()
    extents = [path.get_extents().extents.tolist() for path in ax.collections[0].get_paths()]
    assert extents == [[0, 0, 1, 2], [3, 3, 4, 5]]
