"""Intervals of nonlinear figures, against closed forms, a search by brute force and certified fits."""

import numpy as np
import pytest

from tests.support import scenarios
from tests.support.scenarios import light, noisy, pauli_counts
from tomo_daq import Homodyne, Pauli, reconstruct
from tomo_daq.analysis.uncertainty.bias import Quarters
from tomo_daq.analysis.uncertainty.intervals import confidence_intervals
from tomo_daq.analysis.uncertainty.linearised import linearised_interval
from tomo_daq.analysis.uncertainty.profile import Profile
from tomo_daq.models.spaces.figures import Linear, Nonlinear
from tomo_daq_simulators import states

DROP = 1.92


def plain(estimate, figure, certified=False):
    likelihood = estimate.statistics.likelihood()
    quarters = Quarters.fit(likelihood, estimate.rho, 0)
    profile = Profile(likelihood, estimate, DROP, 1.0 if certified else quarters.reach, quarters.states)
    if isinstance(figure, Linear):
        return np.array(profile.interval(figure))
    return np.array(linearised_interval(profile, figure, quarters))


def allowed_bloch_vectors(estimate, counts):
    centre = 2 * counts[:, 0] / counts.sum(axis=1) - 1
    bloch = centre + np.random.default_rng(0).uniform(-3, 3, (400_000, 3)) / counts.sum(axis=1) ** 0.5
    bloch = bloch[(bloch * bloch).sum(axis=1) < 1]
    likelihood = np.log((1 + bloch) / 2) @ counts[:, 0] + np.log((1 - bloch) / 2) @ counts[:, 1]
    return bloch[likelihood > estimate.log_likelihood - DROP]


def azimuth(rho):
    return float(np.angle(rho[1, 0]))


def azimuth_gradient(rho):
    half = np.array([[0, 1 / rho[1, 0]], [0, 0]]) / 2j
    return half + half.conj().T


AZIMUTH = Nonlinear(azimuth, (-np.pi, np.pi), azimuth_gradient, period=2 * np.pi)


@pytest.mark.parametrize(
    "counts",
    [
        [[700, 300], [40, 60], [200, 100]],
        [[38, 12], [46, 4], [31, 19]],
        [[56, 44], [47, 53], [55, 45]],
        [[50, 50], [50, 50], [50, 50]],
    ],
    ids=["inside", "near the boundary", "near the centre", "with no slope"],
)
def test_the_purity_agrees_with_a_search_of_the_bloch_ball(counts):
    estimate = reconstruct(Pauli(1), counts=counts, gap=1e-4)
    purities = (1 + np.sum(allowed_bloch_vectors(estimate, np.array(counts)) ** 2, axis=1)) / 2
    found = plain(estimate, estimate.metric_figures["purity"])
    assert found == pytest.approx((purities.min(), purities.max()), abs=0.04 * np.ptp(purities))


@pytest.mark.parametrize("x", [[100, 900], [430, 570]])
def test_an_angle_is_followed_across_its_limit(x):
    counts = np.array([x, [505, 495], [600, 400]])
    estimate = reconstruct(Pauli(1), counts=counts, gap=1e-4)
    bloch = allowed_bloch_vectors(estimate, counts)
    angles = np.arctan2(bloch[:, 1], bloch[:, 0]) % (2 * np.pi)
    assert angles.min() < np.pi < angles.max()
    assert plain(estimate, AZIMUTH) == pytest.approx((angles.min(), angles.max()), abs=0.04 * np.ptp(angles))


def test_an_angle_that_may_be_noise_has_its_whole_range():
    estimate = reconstruct(Pauli(1), counts=[[520, 480], [505, 495], [600, 400]])
    assert tuple(plain(estimate, AZIMUTH)) == AZIMUTH.limits
    assert scenarios.vacuum().estimate(0).interval("squeezing_angle") == (-np.pi / 2, np.pi / 2)


def test_the_bootstrap_follows_an_angle_across_its_limit_too():
    estimate = light(states.squeezed(0.4, np.pi / 2), Homodyne(8), 3000).estimate(0)
    resampled = estimate.with_intervals(figures="squeezing_angle", resamples=30).intervals["squeezing_angle"]
    assert resampled == pytest.approx(estimate.interval("squeezing_angle"), abs=0.02)


def test_a_state_deep_among_the_separable_ones_has_no_entanglement():
    intervals = pauli_counts(noisy("bell", 2, 0.3), 2000).estimate(0).with_intervals().intervals
    assert intervals["concurrence"] == intervals["negativity"] == (0, 0)


def test_a_state_just_among_the_separable_ones_may_be_entangled():
    counts = np.full((9, 4), 250)
    counts[[0, 8]], counts[4] = (330, 170, 170, 330), (170, 330, 330, 170)
    estimate = reconstruct(Pauli(2), counts=counts)
    # The concurrence is (XX - YY + ZZ - 1) / 2 if that is positive, and each term is 0.32.
    highest = (3 * 0.32 - 1 + 1.96 * (3 * (1 - 0.32**2) / 1000) ** 0.5) / 2
    assert plain(estimate, estimate.metric_figures["concurrence"]) == pytest.approx((0, highest), abs=0.003)


def test_a_mixed_target_agrees_with_the_bootstrap():
    data = pauli_counts(noisy("bell", 2, 0.8), 5000).draw(np.random.default_rng(0))
    estimate = reconstruct(Pauli(2), target=noisy("ket:0+", 2, 0.6), **data)
    resampled = estimate.with_intervals(figures="fidelity", resamples=100).intervals["fidelity"]
    assert estimate.interval("fidelity") == pytest.approx(resampled, abs=0.15 * np.ptp(resampled))


def test_a_figure_with_no_gradient_goes_to_the_bootstrap():
    estimate = scenarios.bell_pair().estimate(0)
    purity = estimate.metric_figures["purity"]
    intervals, bias = confidence_intervals(
        estimate.statistics.likelihood(),
        estimate,
        {"purity": Nonlinear(purity.function, purity.limits)},
        confidence=0.95,
        anytime=False,
        fixed={"purity"},
        complete=True,
        resamples=None,
        seed=0,
        executor=None,
        progress=None,
    )
    resampled = estimate.with_intervals(figures="purity", resamples=100)
    assert (intervals, bias) == (resampled.intervals, resampled.bias)


@pytest.mark.parametrize("scenario", [scenarios.lossy_cat, scenarios.single_photon, scenarios.w_state])
def test_loose_fits_give_the_ends_of_certified_ones(scenario):
    estimate = scenario().estimate(0)
    for name, figure in estimate.metric_figures.items():
        certified = plain(estimate, figure, certified=True)
        assert plain(estimate, figure) == pytest.approx(certified, abs=0.04 * np.ptp(certified)), name
