"""The warnings fire on what no state can give, and on nothing else."""

import re

import numpy as np
import pytest

from tests.support.heterodyne_light import KET, draw
from tomo_daq import Heterodyne, reconstruct

SHOTS = 40_000


def warnings_of(model, shots):
    return {notice.code: notice.message for notice in reconstruct(model, **shots).warnings}


@pytest.mark.parametrize(
    ("state", "model"),
    [
        ("vacuum", Heterodyne(3)),
        ("coherent:1-1.5j", Heterodyne(15)),
        ("squeezed:0.6:1", Heterodyne(16)),
        ("squeezed:0.6:1", Heterodyne(16, 0.3)),
        ("fock:2", Heterodyne(2)),
    ],
)
@pytest.mark.parametrize("shots", [3, 300, SHOTS])
def test_displaced_and_squeezed_states_raise_no_warning(state, model, shots):
    assert warnings_of(model, draw(state, shots, efficiency=model.efficiency)) == {}


@pytest.mark.parametrize(
    ("state", "gain"), [("squeezed:0.3", 0.5**0.5), (KET, 1e-3), (KET, 0), ("coherent:1j", 0.97)]
)
def test_too_little_noise_is_a_wrong_scale(state, gain):
    found = warnings_of(Heterodyne(8), draw(state, SHOTS, gain=(gain, gain)))
    assert "must have 1 in each" in found["scale"]
    assert "unchecked" not in found


@pytest.mark.parametrize("fault", [{"gain": (1, 0.93)}, {"skew": 0.3}, {"gain": (1.3, 0)}])
def test_a_covariance_below_the_uncertainty_relation_blames_the_arms(fault):
    assert "unequal or skewed" in warnings_of(Heterodyne(6), draw("vacuum", SHOTS, **fault))["arms"]


def test_more_squeezing_than_the_efficiency_allows_names_the_efficiency():
    found = warnings_of(Heterodyne(16, 0.3), draw("squeezed:0.6:1", SHOTS))
    assert "`efficiency` is too low" in found["arms"]


def test_a_shortfall_within_the_calibrations_error_is_no_fault_of_scale():
    shots = draw("vacuum", SHOTS, gain=(0.97, 0.97))
    assert "scale" in warnings_of(Heterodyne(3), shots)
    assert "scale" not in warnings_of(Heterodyne(3, scale_error=0.02), shots)


@pytest.mark.parametrize(("state", "cutoff"), [("coherent:2j", 7), ("squeezed:0.8", 4), ("coherent:4", 2)])
def test_a_small_cutoff_is_named_and_the_advice_cures_it(state, cutoff):
    shots = draw(state, SHOTS)
    found = warnings_of(Heterodyne(cutoff), shots)
    assert not {"scale", "arms"} & found.keys()
    assert warnings_of(Heterodyne(int(re.search(r"cutoff=(\d+)", found["cutoff"])[1])), shots) == {}


def test_the_tail_alone_shows_a_small_cutoff_for_thermal_light():
    x, p = np.random.default_rng(1).normal(0, 3**0.5, (2, SHOTS))
    assert list(warnings_of(Heterodyne(10), {"x": x, "p": p})) == ["cutoff"]


def test_unscaled_counts_of_a_digitizer_are_a_wrong_scale():
    found = warnings_of(Heterodyne(4), draw("vacuum", SHOTS, gain=(30, 30)))
    assert "highest cutoff" in found["scale"]
    assert "outlier" in found


def test_clipping_is_a_misfit_but_fine_steps_of_a_digitizer_are_not():
    shots = draw(KET, 200_000)
    assert "misfit" in warnings_of(Heterodyne(6), {name: each.clip(-3, 3) for name, each in shots.items()})
    assert warnings_of(Heterodyne(6), {name: np.round(each * 25) / 25 for name, each in shots.items()}) == {}


@pytest.mark.parametrize("change", [{"offset": (0, 0.15)}, {"gain": (1.08, 1.08)}, {"skew": 0.2}])
def test_a_change_during_the_run_is_drift(change):
    early, late = draw(KET, 24_000), draw(KET, 16_000, seed=1, **change)
    found = warnings_of(Heterodyne(6), {name: np.append(early[name], late[name]) for name in "xp"})
    assert int(re.search(r"shot (\d+)", found["drift"])[1]) == pytest.approx(24_000, abs=2500)


def test_glitches_are_outliers_and_nothing_else():
    shots = draw(KET, SHOTS)
    shots["p"][[3, 900]] = -1e300, 55
    assert list(warnings_of(Heterodyne(4), shots)) == ["outlier"]


@pytest.mark.parametrize("arm", ["x", "p"])
def test_an_oversampled_arm_is_correlated(arm):
    shots = draw("vacuum", SHOTS)
    shots[arm] = sum(np.roll(shots[arm], lag) for lag in range(4)) / 2
    found = warnings_of(Heterodyne(3), shots)
    assert list(found) == ["correlated"]
    assert "Keep only one shot in 4" in found["correlated"]
