import numpy as np
import pytest

from tests.support import made_up_estimates as examples
from tests.support.made_up_estimates import made_up
from tomo_daq import Homodyne, Pauli, reconstruct
from tomo_daq.measurements.ions.model import Ions
from tomo_daq.measurements.ions.schedules import parity_scan
from tomo_daq.models.spaces.pictures import UNDETERMINED
from tomo_daq.view.panels import panels


def by_key(estimate):
    return {panel.key: panel for panel in panels(estimate)}


def centres(axis, count):
    return axis.start + (np.arange(count) + 0.5) * (axis.end - axis.start) / count


@pytest.mark.parametrize(
    ("make", "keys"),
    [
        (examples.homodyne, "wigner variance populations matrix quadratures"),
        (examples.ions_scanned, "matrix parity counts"),
        (examples.ions_resolved, "matrix counts populations"),
        (examples.pauli, "matrix populations eigenvalues"),
        (examples.povm, "matrix populations eigenvalues"),
    ],
)
def test_each_kind_has_its_panels(make, keys):
    assert list(by_key(make())) == keys.split()


def test_the_wigner_function_lies_where_its_axes_say_on_a_scale_centred_on_zero():
    panel = by_key(examples.homodyne())["wigner"]
    ((_, values),) = panel.layers
    x, p = centres(panel.x, values.shape[1]), centres(panel.y, values.shape[0])
    weights = values * (x[1] - x[0]) * (p[1] - p[0])
    assert weights.sum() == pytest.approx(1, abs=0.01)
    assert (weights * (x + 1j * p[:, None])).sum() == pytest.approx(2**0.5 * examples.ALPHA, abs=0.03)
    assert -panel.scale.start == panel.scale.end >= values.max()


def test_the_quadratures_lie_where_their_axes_say():
    panel = by_key(examples.homodyne())["quadratures"]
    ((_, values),) = panel.layers
    means = centres(panel.y, len(values)) @ values / values.sum(axis=0)
    expected = 2**0.5 * (examples.ALPHA * np.exp(-1j * centres(panel.x, len(means)))).real
    assert np.abs(means - expected).mean() < 0.05


def test_matrix_elements_stand_at_their_labels():
    panel = by_key(made_up(Pauli(2), examples.KET))["matrix"]
    imaginary = dict(panel.layers)["imaginary"]
    row, column = (
        {text: np.abs(centres(axis, 4) - tick).argmin() for tick, text in axis.ticks}
        for axis in (panel.y, panel.x)
    )
    assert imaginary[row["|01⟩"], column["|00⟩"]] == pytest.approx(0.48)
    assert imaginary[row["|00⟩"], column["|01⟩"]] == pytest.approx(-0.48)


def test_a_large_matrix_is_bounded_and_keeps_its_large_elements():
    ghz = np.zeros(512)
    ghz[[0, -1]] = 2**-0.5, -(2**-0.5)
    panel = by_key(made_up(Pauli(9), ghz))["matrix"]
    real = dict(panel.layers)["real"]
    assert real.shape == (64, 64)
    np.testing.assert_allclose(real[[-1, -1, 0, 0], [0, -1, 0, -1]], [0.5, -0.5, -0.5, 0.5])
    assert "8 by 8" in panel.note


def test_a_large_wigner_function_is_bounded():
    ((_, values),) = by_key(made_up(Homodyne(cutoff=120), np.eye(121)[110]))["wigner"].layers
    assert values.shape == (201, 201)


def test_only_pictures_of_an_undetermined_state_carry_a_caution():
    assert [panel.caution for panel in panels(examples.ions_scanned())] == [UNDETERMINED, "", ""]
    assert not any(panel.caution for panel in panels(examples.ions_resolved()))


def test_the_parity_curve_is_the_model_between_the_points():
    curve, points = by_key(examples.ions_scanned())["parity"].series
    assert len(curve.x) > 10 * len(points.x)
    np.testing.assert_allclose(curve.y, -np.sin(2 * curve.x), atol=0.06)


def test_no_curve_is_invented_between_too_few_phases():
    model = Ions(ions=2, settings=parity_scan(3), readout=examples.READOUT)
    estimate = reconstruct(model, **examples.photon_counts(model, examples.BELL, 400))
    curve, points = by_key(estimate)["parity"].series
    np.testing.assert_array_equal(curve.x, points.x)
