"""The likelihood and the fit of two modes, against the shots' own likelihood and against closed forms."""

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import two_mode_light as light
from tomo_daq import InputError, TwoModeHomodyne, fidelity, reconstruct

EFFICIENCIES = (0.9, 0.6)


def statistics_of(model, *batches):
    statistics = model.statistics()
    for batch in batches:
        statistics.add(model.check(batch))
    return statistics


@pytest.mark.parametrize(("phases", "nats"), [(light.locked(4), 2), (light.scanned, 25)])
def test_the_likelihood_is_that_of_the_shots_after_loss(phases, nats):
    model = TwoModeHomodyne(2, EFFICIENCIES)
    scenario = light.two_modes(light.lopsided(3), model, 2000, phases)
    batch = scenario.draw(np.random.default_rng(0))
    likelihood = statistics_of(model, batch).likelihood()
    for seed in range(2):
        rho = (scenario.rho + qutip.rand_dm(9, seed=seed).full()) / 2
        expected = light.log_likelihood(light.after_loss(rho, EFFICIENCIES), batch)
        assert likelihood(rho) == pytest.approx(expected, abs=nats)


@pytest.mark.parametrize("phases", [light.locked(4), light.scanned])
def test_the_order_of_the_modes_and_the_signs_of_the_phases_are_as_documented(phases):
    ket = light.lopsided(4)
    estimate = light.two_modes(ket, TwoModeHomodyne(3, EFFICIENCIES), 60_000, phases).estimate(1)
    assert fidelity(estimate.rho, ket) > 0.97
    assert not estimate.warnings
    for mistaken in (ket.conj(), ket.reshape(4, 4).T.reshape(-1)):
        assert fidelity(estimate.rho, mistaken) < 0.6


def test_gaussian_shots_from_a_closed_form_give_the_squeezed_pair():
    rng, r, angle, shots = np.random.default_rng(2), 0.4, 0.7, 100_000
    phase, kept = light.scanned(shots, rng), np.array(EFFICIENCIES)
    variance = kept * np.cosh(2 * r) / 2 + (1 - kept) / 2
    correlation = np.sqrt((kept / variance).prod()) * np.sinh(2 * r) / 2 * np.cos(phase.sum(axis=1) - angle)
    first, other = rng.normal(size=(2, shots))
    quadrature = np.sqrt(variance) * np.c_[first, correlation * first + np.sqrt(1 - correlation**2) * other]
    estimate = reconstruct(
        TwoModeHomodyne(4, EFFICIENCIES), phase=phase, quadrature=quadrature, target=f"tmsv:{r}:{angle}"
    )
    assert estimate.metrics["fidelity"] > 0.98
    assert estimate.metrics["log_negativity"] == pytest.approx(2 * r / np.log(2), abs=0.06)
    assert estimate.metrics["duan_sum_at_best_phase"] == pytest.approx(np.exp(-2 * r), abs=0.03)
    assert estimate.metrics["photons_in_mode_1"] == pytest.approx(np.sinh(r) ** 2, abs=0.01)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 500), max_size=4), st.booleans())
def test_the_histogram_does_not_depend_on_the_batches(cuts, by_merging):
    rng, model = np.random.default_rng(3), TwoModeHomodyne(2)
    phase, quadrature = rng.uniform(-9, 9, (500, 2)), rng.normal(size=(500, 2))
    parts = [
        {"phase": phase[part], "quadrature": quadrature[part]} for part in np.split(range(500), sorted(cuts))
    ]
    whole = statistics_of(model, {"phase": phase, "quadrature": quadrature})
    pieced = statistics_of(model, *([] if by_merging else parts))
    for part in parts if by_merging else []:
        pieced.merge(statistics_of(model, part))
    assert np.array_equal(pieced.histogram.keys, whole.histogram.keys)
    assert np.array_equal(pieced.histogram.counts, whole.histogram.counts)
    assert np.allclose(pieced.histogram.sums, whole.histogram.sums)


def test_half_a_turn_of_a_phase_is_a_change_of_sign():
    model = TwoModeHomodyne(2)
    scenario = light.two_modes(light.lopsided(3), model, 500)
    batch = scenario.draw(np.random.default_rng(4))
    turned = {"phase": batch["phase"] - [np.pi, 4 * np.pi], "quadrature": batch["quadrature"] * [-1, 1]}
    first, second = (statistics_of(model, each).likelihood()(scenario.rho) for each in (batch, turned))
    assert first == pytest.approx(second)


def test_twelve_levels_a_mode_can_be_fitted():
    ket = np.zeros((12, 12), complex)
    ket[11, 0], ket[1, 2] = 0.6j, 0.8
    scenario = light.two_modes(ket.reshape(-1), TwoModeHomodyne(11), 5000, light.locked(12))
    estimate = reconstruct(scenario.model, gap=5, **scenario.draw(np.random.default_rng(5)))
    assert fidelity(estimate.rho, ket.reshape(-1)) > 0.8


def test_a_glitch_in_one_mode_is_counted_and_left_out():
    batch = light.two_modes(light.lopsided(3), TwoModeHomodyne(2), 3000).draw(np.random.default_rng(6))
    batch["quadrature"][7, 1] = 1e6
    estimate = reconstruct(TwoModeHomodyne(2), **batch)
    assert estimate.shots == 3000
    assert [each.message[:9] for each in estimate.warnings if each.code == "outlier"] == ["In mode 1"]


def test_the_suggested_cutoff_is_that_of_the_brighter_mode():
    rng = np.random.default_rng(7)
    batch = {"phase": light.scanned(5000, rng), "quadrature": rng.normal(0, 0.5**0.5, (5000, 2))}
    dim = TwoModeHomodyne(1).with_suggested_cutoff([batch]).cutoff
    batch["quadrature"][:, 1] += 2 * np.cos(batch["phase"][:, 1])
    assert dim < 7 <= TwoModeHomodyne(1).with_suggested_cutoff([batch]).cutoff


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [((16,), "15"), ((10**6,), "15"), ((3, (0.5, 0.6, 0.7)), "a pair"), ((3, (0.5, 1.2)), "efficiency")],
)
def test_a_bad_model_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        TwoModeHomodyne(*arguments)


@pytest.mark.parametrize(
    ("phase", "quadrature", "cause"),
    [
        (np.zeros((2, 5)), np.zeros((2, 5)), "transpose it"),
        (np.zeros(5), np.zeros((5, 2)), "set `phase_mode`"),
        (np.zeros((4, 2)), np.zeros((5, 2)), "length"),
        (np.zeros((5, 2)), np.full((5, 2), np.nan), "finite"),
    ],
)
def test_bad_columns_are_refused(phase, quadrature, cause):
    with pytest.raises(InputError, match=cause):
        reconstruct(TwoModeHomodyne(2), phase=phase, quadrature=quadrature)
