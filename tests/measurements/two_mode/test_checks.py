"""Faults in the data of two modes, and the warnings and error bars that allow for them."""

import re

import numpy as np
import pytest
import qutip

from tests.support import two_mode_light as light
from tomo_daq import TwoModeHomodyne, acquire_until, reconstruct, target_state

MODEL = TwoModeHomodyne(3)
SHOTS = 30_000


def shots_of(target, model=MODEL):
    return light.two_modes(target_state(target, model), model, SHOTS).draw(np.random.default_rng(0))


def warnings_of(batch, model=MODEL):
    return {each.code: each.message for each in reconstruct(model, **batch).warnings}


@pytest.mark.parametrize("target", ["tmsv:0.3", "single-photon", "noon:2"])
def test_a_slipped_phase_is_found_although_neither_mode_shows_it(target):
    batch = shots_of(target)
    assert not warnings_of(batch)
    batch["phase"][SHOTS // 2 :, 1] += 0.6
    assert "drift" in warnings_of(batch)


def test_a_cutoff_that_is_too_low_names_the_mode():
    message = warnings_of(shots_of("coherent:0.2:1.6", TwoModeHomodyne(10)))["cutoff"]
    assert message.startswith("In mode 1: Raise the cutoff")
    assert "In mode 0" not in message


def test_negativity_above_the_cutoff_is_reported_although_the_data_fit():
    r, model = 0.5, TwoModeHomodyne(4)
    scenario = light.two_modes(light.cut(light.squeezed_pair(r), 10), model, 50_000, light.locked(5))
    (warning,) = scenario.estimate(0).warnings
    needed, missing = re.search(r"`cutoff=(\d+)`.* about ([.\d]+) or more", warning.message).groups()
    cut_off = 2 * r / np.log(2) - qutip.negativity(light.as_qobj(scenario.rho), 0, logarithmic=True)
    assert float(missing) == pytest.approx(cut_off, rel=0.3)
    larger = reconstruct(model.replace(cutoff=int(needed)), **scenario.draw(np.random.default_rng(0)))
    assert "cutoff" not in {each.code for each in larger.warnings}


def test_the_wrong_sign_of_one_phase_is_a_misfit():
    batch = shots_of("single-photon")
    batch["phase"][:, 0] *= -1
    assert "misfit" in warnings_of(batch)


def test_an_offset_names_its_detector():
    batch = shots_of("tmsv:0.3")
    batch["quadrature"][:, 0] += 0.1
    assert warnings_of(batch)["offset"].startswith("In mode 0")


@pytest.mark.parametrize("known", ["known", "sum"])
def test_noise_that_both_detectors_share_is_found(known):
    model, batch = MODEL.replace(phase_mode=known), shots_of("tmsv:0.3")
    assert "crosstalk" not in warnings_of(batch, model)
    batch["quadrature"] += np.random.default_rng(1).normal(0, 0.05**0.5, (SHOTS, 1))
    found = re.search(r"covariance of ([-+.\d]+)%", warnings_of(batch, model)["crosstalk"])
    assert float(found[1]) == pytest.approx(10, abs=2.5)


def test_each_calibration_error_widens_the_figure_of_its_own_mode():
    kept, errors = np.array([0.8, 0.6]), {"efficiency_error": (0.0, 0.03)}
    batch = shots_of("fock:1:1", TwoModeHomodyne(2, kept))
    names = ["photons_in_mode_0", "photons_in_mode_1"]
    plain, wide = (
        reconstruct(TwoModeHomodyne(3, kept, **fields), **batch).with_intervals(figures=names)
        for fields in ({}, errors)
    )
    assert np.ptp(wide.intervals[names[0]]) < 1.5 * np.ptp(plain.intervals[names[0]])
    # One photon divided by an efficiency that is 5% uncertain.
    assert np.ptp(wide.intervals[names[1]]) == pytest.approx(2 * 1.96 * 0.05, rel=0.4)
    assert wide.error_budget[names[1]]["efficiency of mode 1"] > 0.8


def test_an_error_of_the_scale_reaches_the_duan_sum():
    batch = shots_of("tmsv:0.2", TwoModeHomodyne(3, 0.6))
    estimate = reconstruct(TwoModeHomodyne(3, scale_error=0.01), **batch)
    # Each detector gives about half of the sum, and its variance has twice the relative error of its scale.
    from_scale = 2**0.5 * 0.01 * estimate.metrics["duan_sum"]
    from_shots = np.ptp(reconstruct(MODEL, **batch).interval("duan_sum")) / 3.92
    assert np.ptp(estimate.interval("duan_sum")) / 3.92 == pytest.approx(
        np.hypot(from_scale, from_shots), rel=0.25
    )


def test_a_claim_can_name_a_pair_of_photon_numbers():
    estimate = reconstruct(MODEL, **shots_of("fock:1:0"))
    assert acquire_until(lambda shots: estimate, claim="population:1,0 > 0.9", max_shots=10**5).verdict


def test_the_estimated_bias_does_not_lift_an_interval_above_the_truth():
    rho = light.after_loss(light.cut(light.squeezed_pair(0.4, 0.3), 4), (0.8, 0.8))
    scenario = light.two_modes(rho, MODEL, 10_000, light.locked(4), "tmsv:0.4")
    for seed in range(3):
        estimate = scenario.estimate(seed)
        # The estimates scatter by 0.01 around the truth, although their quarters suggest a bias of -0.013.
        assert estimate.metrics["fidelity"] - estimate.interval("fidelity")[0] > 1.9 * 0.01
