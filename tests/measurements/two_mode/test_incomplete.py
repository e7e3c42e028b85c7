"""What too few phases fix of a state of two modes."""

import numpy as np
import pytest

from tests.support import two_mode_light as light
from tomo_daq import InputError, TwoModeHomodyne, reconstruct, target_state

X_AND_P = [(0, 0), (np.pi / 2, np.pi / 2)]


def message(estimate):
    return next(each.message for each in estimate.warnings if each.code == "incomplete")


@pytest.mark.parametrize(
    "pairs", [X_AND_P, [(0, 0), (0, 1), (1, 0), (1, 1)], [(t, t) for t in np.arange(7) * np.pi / 7]]
)
def test_the_number_of_fixed_parameters_is_the_rank_of_the_projectors(pairs):
    model, rng = TwoModeHomodyne(2), np.random.default_rng(0)
    batch = {"phase": light.in_turn(pairs)(700, rng), "quadrature": rng.normal(size=(700, 2))}
    kets = light.projectors(3, batch)
    rank = np.linalg.matrix_rank((kets[:, :, None] * kets.conj()[:, None]).reshape(700, -1), tol=1e-9)
    assert f"fixes {rank - 1} of the state's 80" in message(reconstruct(model, **batch))


def test_x_and_p_fix_the_criteria_and_the_photons_but_not_the_negativity():
    rho = light.cut(light.squeezed_pair(0.3), 6)
    estimate = light.two_modes(rho, TwoModeHomodyne(3), 20_000, light.in_turn(X_AND_P), "tmsv:0.3").estimate(
        0
    )
    assert {"log_negativity", "fidelity", "duan_sum_at_best_phase"} <= set(estimate.undetermined)
    assert not {"duan_sum", "reid_product", "photons_in_mode_0"} & set(estimate.undetermined)
    low, high = estimate.interval("duan_sum")
    assert low < np.exp(-0.6) < high < 0.6


@pytest.mark.parametrize(
    ("known", "target", "sign"), [("sum", "tmsv:0.3:1", 1), ("difference", "noon:2:1", -1)]
)
def test_one_known_phase_is_enough_for_a_state_that_depends_on_no_other(known, target, sign):
    model = TwoModeHomodyne(3, (0.9, 0.8), phase_mode=known)
    batch = light.two_modes(target_state(target, model), model, 30_000).draw(np.random.default_rng(1))
    estimate = reconstruct(
        model, phase=batch["phase"] @ [1, sign], quadrature=batch["quadrature"], target=target
    )
    assert estimate.metrics["fidelity"] > 0.97
    assert [each.code for each in estimate.warnings] == ["incomplete"]
    assert f"Only the {known} of the phases is known" in message(estimate)
    assert np.allclose(reconstruct(model, **batch).rho, estimate.rho, atol=1e-6)
    with pytest.raises(InputError, match=f"only the {known}"):
        model.for_refit(phase_mode="known")


def test_the_wrong_known_phase_shows_no_entanglement_and_says_why():
    model = TwoModeHomodyne(2, phase_mode="sum")
    estimate = light.two_modes(target_state("single-photon", model), model, 10_000).estimate(0)
    assert estimate.interval("log_negativity")[0] == 0
    assert "at least this state's log negativity" in message(estimate)
    assert "averaged over the difference of the phases" in estimate.conditions
