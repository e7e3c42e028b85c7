"""The plain likelihood-ratio interval against closed forms and a search by brute force."""

from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import xlogy

from tests.support import scenarios
from tomo_daq import Pauli, Povm, reconstruct
from tomo_daq.analysis.uncertainty.profile import TOLERANCE, Profile
from tomo_daq.estimation.solver import solve
from tomo_daq.models.spaces.figures import Linear

DROP = 1.92
SHOTS, SHARES = st.sampled_from([1, 10, 1000, 10**6]), st.sampled_from([0, 0.001, 0.3, 0.5, 0.99, 1])


def profile(estimate, observable, given=None):
    figure = Linear(np.asarray(observable, complex), None if given is None else np.asarray(given, complex))
    return np.array(Profile(estimate.statistics.likelihood(), estimate, DROP).interval(figure))


def binomial_interval(hits, shots):
    def margin(p):
        best = hits / shots
        return (
            xlogy(hits, p)
            + xlogy(shots - hits, 1 - p)
            - xlogy(hits, best)
            - xlogy(shots - hits, 1 - best)
            + DROP
        )

    low = brentq(margin, 1e-300, hits / shots, xtol=1e-15) if hits else 0
    return np.array([low, brentq(margin, hits / shots, 1 - 1e-15, xtol=1e-15) if hits < shots else 1])


def assert_just_outside(found, exact):
    outward = (found - exact) * [-1, 1] / np.ptp(exact)
    assert outward.min() > -2e-3
    assert outward.max() < TOLERANCE


@given(SHOTS | st.just(10**9), SHARES)
def test_one_setting_gives_the_binomial_interval(shots, share):
    hits = round(share * shots)
    estimate = reconstruct(Pauli(1), counts=[[0, 0], [0, 0], [hits, shots - hits]], gap=1e-4)
    assert_just_outside(profile(estimate, np.diag([1, 0])), binomial_interval(hits, shots))


def test_an_unmeasured_figure_has_all_that_positivity_allows():
    estimate = reconstruct(Pauli(1), counts=[[0, 0], [0, 0], [900, 100]], gap=1e-4)
    z = 2 * binomial_interval(900, 1000)[0] - 1
    assert_just_outside(profile(estimate, [[0, 1], [1, 0]]), np.array([-1, 1]) * np.sqrt(1 - z * z))


@given(SHOTS, SHARES, st.sampled_from([0.5, 0.02]))
def test_unequal_efficiencies_are_divided_out(shots, share, efficiency):
    shots, hits = shots + 9, round(share * (shots + 9))
    model = Povm([np.diag([1, 0]), np.diag([0, efficiency])])
    estimate, seen = reconstruct(model, counts=[hits, shots - hits], gap=1e-4), binomial_interval(hits, shots)
    assert_just_outside(profile(estimate, np.diag([1, 0])), seen / (seen + (1 - seen) / efficiency))


@given(SHOTS, SHARES, st.sampled_from([0, 1, 30]))
def test_a_conditional_figure_counts_only_the_shots_that_meet_the_condition(shots, share, others):
    counts, hits = np.zeros((9, 4)), round(share * shots)
    counts[-1] = hits, shots - hits, others * shots, 0
    estimate = reconstruct(Pauli(2), counts=counts, gap=1e-4)
    found = profile(estimate, np.diag([1, 0, 0, 0]), given=np.diag([1, 1, 0, 0]))
    assert_just_outside(found, binomial_interval(hits, shots))


def test_a_state_that_is_never_detected_leaves_everything_open():
    estimate = reconstruct(Povm([np.diag([1, 0, 0]), np.diag([0, 1, 0])]), counts=[500, 500])
    assert profile(estimate, np.diag([1, 0, 0])).tolist() == [0, 1]


def test_a_multiple_of_the_identity_has_no_error():
    assert profile(scenarios.bell_pair().estimate(0), 3 * np.eye(4)).tolist() == [3, 3]


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_a_complex_observable_near_the_boundary_agrees_with_a_search_of_the_bloch_ball(scale):
    counts = np.array([[38, 12], [46, 4], [31, 19]])
    estimate = reconstruct(Pauli(1), counts=counts, gap=1e-4)
    axis = np.array([0.3, 0.8, -0.5])
    observable = [[axis[2], axis[0] - 1j * axis[1]], [axis[0] + 1j * axis[1], -axis[2]]]

    bloch = np.random.default_rng(0).uniform([0, 0.4, -0.3], [1, 1, 0.7], (300_000, 3))
    bloch = bloch[(bloch * bloch).sum(axis=1) < 1]
    likelihood = np.log((1 + bloch) / 2) @ counts[:, 0] + np.log((1 - bloch) / 2) @ counts[:, 1]
    values = bloch[likelihood > estimate.log_likelihood - DROP] @ axis
    found = profile(estimate, scale * np.array(observable)) / scale
    assert_just_outside(found, np.array([values.min(), values.max()]))


@pytest.mark.parametrize("shots", [100, 1000, 10**6])
def test_a_perfect_bell_state_finds_the_end_of_its_straight_profile_in_few_fits(shots, monkeypatch):
    counts = np.full((9, 4), shots // 4)
    counts[[0, 4, 8]] = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [1, 0, 0, 1]]) * (shots // 2)
    estimate = reconstruct(Pauli(2), counts=counts, gap=1e-4)
    counted = Mock(wraps=solve)
    monkeypatch.setattr("tomo_daq.analysis.uncertainty.profile.solve", counted)
    found = profile(estimate, np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2)
    # The best hidden error is an equal mixture of the other Bell states. Each shows in two of XX, YY and ZZ.
    assert_just_outside(found, np.array([1 + 1.5 * np.expm1(-DROP / (3 * shots)), 1]))
    assert counted.call_count <= 3
