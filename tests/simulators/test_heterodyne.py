import numpy as np
import pytest
import qutip
import scipy.stats

from tomo_daq.errors import InputError

SHOTS = 50_000
NOISE = 4 * (2 / SHOTS) ** 0.5
"""Four standard errors of a variance of 1."""


@pytest.mark.parametrize("efficiency", [1, 0.6])
def test_the_histogram_is_qutips_husimi_function(simulated_heterodyne, efficiency):
    rho = qutip.rand_dm(5, rank=2, seed=3)
    lossy = (-np.log(efficiency) * qutip.lindblad_dissipator(qutip.destroy(5))).expm()(rho)
    fine = (np.arange(120) - 59.5) / 10
    expected = SHOTS * qutip.qfunc(lossy, fine, fine).T.reshape(12, 10, 12, 10).mean(axis=(1, 3))
    x, p = simulated_heterodyne(rho.full(), SHOTS, efficiency=efficiency)
    counts = np.histogram2d(x, p, np.arange(-6, 7))[0]
    full = expected > 10
    assert scipy.stats.chi2.sf(((counts - expected)[full] ** 2 / expected[full]).sum(), full.sum()) > 1e-3


def test_a_bright_beam_keeps_the_vacuums_variance_behind_an_amplifier(simulated_heterodyne):
    values = simulated_heterodyne("coherent:3-2j", SHOTS, efficiency=0.8, added_noise=1.5)
    assert np.mean(values, axis=1) == pytest.approx(np.sqrt(2 * 0.8 / 2.5) * np.array([3, -2]), abs=NOISE)
    assert np.cov(values) == pytest.approx(np.eye(2), abs=NOISE)


def test_squeezing_shows_at_its_angle(simulated_heterodyne):
    x, p = simulated_heterodyne("squeezed:0.5:0.6", SHOTS)
    assert np.var(x * np.cos(0.6) + p * np.sin(0.6)) == pytest.approx((1 + np.exp(-1)) / 2, abs=NOISE)


def test_the_arms_can_be_offset_unequal_and_skewed(simulated_heterodyne):
    values = simulated_heterodyne("vacuum", SHOTS, gain=(1.1, 0.8), skew=0.3, offset=(0.2, -0.5))
    shared = -1.1 * 0.8 * np.sin(0.3)
    assert np.mean(values, axis=1) == pytest.approx([0.2, -0.5], abs=NOISE)
    assert np.cov(values) == pytest.approx(np.array([[1.21, shared], [shared, 0.64]]), abs=NOISE)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("state", [1, 1]),
        ("shots", 2.5),
        ("efficiency", 0),
        ("added_noise", -1),
        ("gain", 2),
        ("skew", np.nan),
    ],
)
def test_bad_input_is_refused(simulated_heterodyne, name, value):
    with pytest.raises(InputError, match=name):
        simulated_heterodyne(**{"state": "vacuum", "shots": 10, name: value})
