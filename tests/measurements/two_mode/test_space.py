"""The targets, figures of merit and pictures of two modes, against QuTiP and closed forms."""

import numpy as np
import pytest
import qutip

from tests.support import two_mode_light as light
from tomo_daq import InputError, TwoModeHomodyne, fidelity, target_state
from tomo_daq.measurements.two_mode.space.two_modes import TwoModes

MIXED = 0.8 * np.outer(light.lopsided(3), light.lopsided(3).conj()) + 0.2 * qutip.rand_dm(9, seed=1).full()


def figures(cutoff):
    return TwoModes(cutoff).figures() | TwoModes(cutoff).optional_figures()


def test_the_named_states_are_those_of_qutip():
    def fock(n, m):
        return qutip.basis([9, 9], [n, m])

    for name, state in {
        "tmsv:0.3:50deg": light.squeezed_pair(0.3, np.radians(50)),
        "single-photon:0.4": np.exp(0.4j) * fock(1, 0) + fock(0, 1),
        "noon:3:-1": np.exp(-1j) * fock(3, 0) + fock(0, 3),
        "fock:2:1": fock(2, 1),
        "coherent:0.5j:-0.2": qutip.tensor(qutip.coherent(20, 0.5j), qutip.coherent(20, -0.2)),
    }.items():
        assert fidelity(light.cut(state, 9), target_state(name, TwoModeHomodyne(8))) == pytest.approx(1), name


@pytest.mark.parametrize("target", ["noon:5", "noon:0", "tmsv:3", "cat:1", np.ones(8) / 8**0.5])
def test_a_target_that_does_not_suit_is_refused(target):
    with pytest.raises(InputError, match="target"):
        light.two_modes(light.lopsided(3), TwoModeHomodyne(2), 100, target=target).estimate(0)


def test_negativity_photons_and_loss_agree_with_qutip():
    state, found = light.as_qobj(MIXED), figures(2)
    assert found["log_negativity"](MIXED) == pytest.approx(qutip.negativity(state, 0, logarithmic=True))
    for mode in (0, 1):
        assert found[f"photons_in_mode_{mode}"](MIXED) == pytest.approx(
            qutip.expect(qutip.num(3), state.ptrace(mode))
        )
    assert np.allclose(
        TwoModes(2).with_loss(MIXED, (0.9, 0.4)), light.after_loss(MIXED, (0.9, 0.4)), atol=1e-7
    )


@pytest.mark.parametrize("angle", [0.0, 1.1])
def test_the_criteria_have_their_closed_forms_for_a_displaced_pair_after_unequal_loss(angle):
    r, kept = 0.3, np.array([0.9, 0.6])
    rho = TwoModes(9).with_loss(light.cut(light.squeezed_pair(r, angle, 0.2 - 0.1j), 10), kept)
    variance, covariance = (kept * np.cosh(2 * r) + 1 - kept) / 2, np.sqrt(kept.prod()) * np.sinh(2 * r) / 2
    expected = {}
    for ending, seen in (("", covariance * np.cos(angle)), ("_at_best_phase", covariance)):
        reid = 4 * (variance - seen**2 / variance[::-1]) ** 2
        expected[f"duan_sum{ending}"] = variance.sum() - 2 * seen
        expected[f"reid_product{ending}"] = reid.min()
        expected |= {f"reid_product_of_mode_{mode}{ending}": reid[mode] for mode in (0, 1)}
    assert {name: figures(9)[name](rho) for name in expected} == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_no_figure_calls_a_separable_state_entangled(seed):
    rng = np.random.default_rng(seed)
    products = [
        qutip.tensor(*(qutip.rand_ket(3, seed=rng) for _ in (0, 1))).proj() for _ in range(1 + seed % 3)
    ]
    rho = (sum(products) / len(products)).full()
    values = {name: figure(rho) for name, figure in figures(2).items() if not name.startswith("photons")}
    assert values.pop("log_negativity") == 0
    assert min(values.values()) >= 1


def test_each_gradient_is_the_slope_of_its_figure():
    step = 1e-6 * (qutip.rand_dm(9, seed=2).full() - MIXED)
    for name, figure in figures(2).items():
        if not name.startswith("photons"):
            change = (figure(MIXED + step) - figure(MIXED - step)) / 2
            assert np.vdot(figure.gradient(MIXED), step).real == pytest.approx(change, rel=1e-4), name


def test_the_best_phase_of_a_noon_state_is_found():
    model = TwoModeHomodyne(2)
    batch = light.two_modes(target_state("noon:2:1.2", model), model, 10_000).draw(np.random.default_rng(0))
    scenario = light.Scenario(model, MIXED, lambda rng: batch, "noon:2", best_phase=True)
    metrics = scenario.estimate(0).metrics
    assert metrics["fidelity"] > 0.97
    assert metrics["target_phase"] == pytest.approx(0.6, abs=0.03)


def test_the_pictures_show_each_mode_in_its_place():
    model = TwoModeHomodyne(2)
    estimate = light.two_modes(target_state("fock:1:0", model), model, 5000).estimate(0)

    def picture(key):
        return np.asarray(estimate.plot(key).images[0].get_array())

    assert np.unravel_index(picture("joint_photons").argmax(), (3, 3)) == (0, 1)  # at [mode 1, mode 0]
    assert picture("wigner_0").min() == pytest.approx(-1 / np.pi, abs=0.02)
    assert picture("wigner_1").max() == pytest.approx(1 / np.pi, abs=0.02)


def test_the_measured_variances_follow_the_closed_form():
    r, angle = 0.3, 1.0
    model = TwoModeHomodyne(4)
    overview = (
        light.two_modes(light.cut(light.squeezed_pair(r, angle), 6), model, 50_000).estimate(0).overview
    )
    swing = np.sinh(2 * r) * np.cos(overview["phases"] - angle)
    expected = (np.cosh(2 * r) + np.array([swing, -swing])) / 2
    assert np.abs((overview["variances"] - expected) / overview["variance_errors"]).max() < 4
