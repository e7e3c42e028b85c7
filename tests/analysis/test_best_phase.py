"""The fidelity at the target's best rotation, and angles that the data do not define."""

import json
import pickle

import numpy as np
import pytest
import qutip

from tests.support.gaussian_light import squeezed_shots
from tomo_daq import Homodyne, InputError, OnlineEstimator, Pauli, fidelity, reconstruct, target_state
from tomo_daq.analysis.targets import free_target
from tomo_daq.models.spaces.metrics import density_matrix

LIGHT = Homodyne(cutoff=8)
NO_MIRROR_SYMMETRY = np.array([0.6, 0.6, 0.28**0.5 * np.exp(0.9j), *[0] * 6])


def free(target, model):
    return free_target(target_state(target, model), model, best_phase=True)


@pytest.mark.parametrize("name", ["ghz", "bell:phi+", "bell:phi-", "bell:psi+", "bell:psi-"])
def test_a_turn_of_qubit_0_about_z_is_found(name):
    model = Pauli(qubits=3 if name == "ghz" else 2)
    turn = np.kron((-0.5j * 2.2 * qutip.sigmaz()).expm().full(), np.eye(model.dimension // 2))
    rho = density_matrix(turn @ target_state(name, model))
    figures = free(name, model).figures()
    assert [figures["fidelity"](rho), figures["target_phase"](rho)] == pytest.approx([1, 2.2], abs=1e-6)


@pytest.mark.parametrize("mixed", [False, True])
def test_the_best_rotation_beats_a_scan_with_qutip(mixed):
    rho, target = (
        qutip.rand_dm(9, seed=1),
        qutip.rand_dm(9, seed=2) if mixed else qutip.rand_ket(9, seed=2).proj(),
    )
    turns = [(1j * angle * qutip.num(9)).expm() for angle in np.linspace(0, 2 * np.pi, 200)]
    scanned = max(qutip.fidelity(rho, turn * target * turn.dag()) ** 2 for turn in turns)
    assert scanned - 1e-6 <= free(target.full(), LIGHT).figures()["fidelity"](rho.full()) < scanned + 1e-3


def test_the_estimate_holds_the_rotated_target_and_says_so():
    shots = squeezed_shots(np.random.default_rng(0), 20_000, angle=-1.2)
    estimate = reconstruct(LIGHT, target="squeezed:0.5:0.2", best_phase=True, **shots)
    metrics = estimate.metrics
    assert [metrics["target_phase"], metrics["squeezing_angle"]] == pytest.approx([-1.4, -1.2], abs=0.03)
    assert fidelity(estimate.rho, estimate.target) == pytest.approx(metrics["fidelity"])
    assert metrics["fidelity"] > 0.98
    assert "best rotation" in str(estimate)
    assert "not corrected for loss" in str(estimate)
    assert json.loads(json.dumps(estimate.to_dict()))["target_rotation"]["mirrored"] is False
    assert pickle.loads(pickle.dumps(estimate)).metrics == metrics


def test_squeezing_is_corrected_for_the_stated_efficiency():
    shots = squeezed_shots(np.random.default_rng(0), 100_000, efficiency=0.7, amplitude=0.3j)
    estimate = reconstruct(Homodyne(cutoff=12, efficiency=0.7), **shots)
    assert estimate.metrics["squeezing_db"] == pytest.approx(-4.343, abs=0.3)
    assert "corrected for an efficiency of 0.7" in str(estimate)


@pytest.mark.parametrize(("target", "mirrored"), [(NO_MIRROR_SYMMETRY, True), ("coherent:0.3+0.5j", False)])
def test_the_mirror_image_is_used_only_with_recovered_phases_and_only_if_it_fits_better(target, mirrored):
    model = LIGHT.replace(phase_mode="recover")
    ket = target_state(target, model)
    rho = density_matrix(ket.conj() * np.exp(0.4j * np.arange(9)))
    implied = free_target(ket, model, best_phase=False)
    assert implied.best_rotation(rho).mirrored is mirrored
    assert implied.figures()["fidelity"](rho) == pytest.approx(1, abs=1e-6)
    assert (free(target, LIGHT).figures()["fidelity"](rho) < 0.99) is mirrored


def test_recovered_phases_give_no_squeezing_angle():
    shots = squeezed_shots(np.random.default_rng(0), 5000)
    estimate = reconstruct(LIGHT.replace(phase_mode="recover"), target="squeezed:0.5", **shots)
    assert estimate.undefined == {"squeezing_angle"}
    assert estimate.metrics["fidelity"] > 0.95


@pytest.mark.parametrize("phases", [None, [0, 0.15, 0.3]], ids=["scan", "three close phases"])
def test_the_vacuum_has_no_angles(phases):
    for seed in range(8):
        shots = squeezed_shots(np.random.default_rng(seed), 5000, 0, efficiency=0.6, phases=phases)
        estimate = reconstruct(
            Homodyne(cutoff=4, efficiency=0.6), target="coherent:0.5", best_phase=True, **shots
        )
        assert estimate.undefined == {"squeezing_angle", "target_phase"}
        assert not estimate.undefined & estimate.metrics.keys()


def test_a_target_without_a_phase_has_no_target_phase():
    shots = squeezed_shots(np.random.default_rng(0), 2000)
    estimate = reconstruct(LIGHT, target="fock:1", best_phase=True, **shots)
    assert "target_phase" not in estimate.metric_figures
    assert estimate.metrics["fidelity"] == pytest.approx(estimate.rho[1, 1].real)


def test_best_phase_needs_a_target():
    with pytest.raises(InputError, match="give `target`"):
        OnlineEstimator(LIGHT, best_phase=True)
