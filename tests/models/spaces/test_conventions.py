"""Figures of merit, the Wigner function and named states, against QuTiP."""

import numpy as np
import pytest
import qutip

from tests.support.problems import complex_normal, random_state, scanned
from tomo_daq import (
    Homodyne,
    InputError,
    Pauli,
    fidelity,
    mean_photon_number,
    purity,
    target_state,
    wigner,
)
from tomo_daq.models.spaces.fock import Loss, survival_amplitudes
from tomo_daq_simulators import states

RHO = random_state(np.random.default_rng(0), 6, rank=3)


def test_figures_of_merit():
    rng = np.random.default_rng(1)
    ours, other = qutip.Qobj(random_state(rng, 6)), qutip.Qobj(random_state(rng, 6))
    ket = qutip.Qobj(complex_normal(rng, 6)).unit()
    assert purity(ours) == pytest.approx(ours.purity())
    assert mean_photon_number(ours) == pytest.approx(qutip.expect(qutip.num(6), ours))
    assert fidelity(ours, other) == pytest.approx(qutip.fidelity(ours, other) ** 2)
    assert fidelity(ours, ket) == pytest.approx(qutip.expect(ours, ket))


@pytest.mark.parametrize("dimension", [1, 6, 60])
def test_the_wigner_function(dimension):
    rho = random_state(np.random.default_rng(dimension), dimension)
    x, p = np.linspace(-9, 7, 41), np.linspace(-6, 12, 23)
    expected = qutip.wigner(qutip.Qobj(np.pad(rho, (0, 1))), x, p)
    assert wigner(rho, x, p) == pytest.approx(expected, abs=1e-9)


def test_the_wigner_function_at_the_origin_is_the_parity_and_far_away_zero():
    assert wigner(np.eye(201)[199], [0, 1e6]) == pytest.approx(np.diag([-1 / np.pi, 0]), abs=1e-10)


@pytest.mark.parametrize("phase", [0.0, 0.8, 4.0])
def test_model_and_simulator_have_the_moments_of_the_rotated_quadrature(phase):
    state = qutip.Qobj(np.pad(RHO, (0, 4)))
    operator = qutip.position(10) * np.cos(phase) + qutip.momentum(10) * np.sin(phase)
    moments = [qutip.expect(operator**k, state).real for k in (1, 2, 3)]
    x, step = np.linspace(-6.7, 6.7, 500, retstep=True)
    statistics = Homodyne(cutoff=5, exact=True).statistics()
    statistics.add({"phase": np.full(500, phase), "quadrature": x})
    density = statistics.likelihood().measurement.probabilities(RHO)
    assert [step * density @ x**k for k in (1, 2, 3)] == pytest.approx(moments, abs=1e-7)
    drawn = scanned(RHO, 400_000)
    projection = 2 * np.mean(drawn["quadrature"] * np.cos(drawn["phase"] - phase))
    assert projection == pytest.approx(moments[0], abs=0.012)


def test_loss_is_damping_by_the_master_equation():
    generator = qutip.lindblad_dissipator(qutip.destroy(6)) * -np.log(0.65)
    expected = generator.expm()(qutip.Qobj(RHO)).full()
    assert Loss(survival_amplitudes(6, 0.65)).apply(RHO) == pytest.approx(expected, abs=1e-9)
    assert states.with_loss(RHO, 0.65) == pytest.approx(expected, abs=1e-9)


MODE_STATES = {
    "vacuum": qutip.fock(60, 0),
    "fock:3": qutip.fock(60, 3),
    "coherent:1-0.5j": qutip.coherent(60, 1 - 0.5j),
    "squeezed:0.5:0.4": qutip.squeeze(60, 0.5 * np.exp(0.8j)) @ qutip.fock(60, 0),
    "cat:1.8:odd": (qutip.coherent(60, 1.8) - qutip.coherent(60, -1.8)).unit(),
    "cat:1+1i": (qutip.coherent(60, 1 + 1j) + qutip.coherent(60, -1 - 1j)).unit(),
}


@pytest.mark.parametrize("name", MODE_STATES)
def test_named_states_of_a_mode(name):
    expected = MODE_STATES[name].full().ravel()
    assert target_state(name, Homodyne(cutoff=59)) == pytest.approx(expected, abs=1e-7)
    simulated = states.named(name)
    assert fidelity(simulated, expected[: len(simulated)]) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ghz", qutip.ghz_state(3)),
        ("w", qutip.w_state(4)),
        ("bell", qutip.bell_state("00")),
        ("bell:psi-", qutip.bell_state("11")),
        ("ket:01L", (qutip.ket("010") + 1j * qutip.ket("011")).unit()),
    ],
)
def test_named_states_of_qubits(name, expected):
    assert target_state(name, Pauli(qubits=len(expected.dims[0]))) == pytest.approx(expected.full().ravel())


def test_a_target_is_not_renormalised_at_the_cutoff():
    ket = target_state("coherent:1", Homodyne(cutoff=3))
    assert fidelity(ket / np.linalg.norm(ket), ket) == pytest.approx(np.exp(-1) * (1 + 1 + 1 / 2 + 1 / 6))


@pytest.mark.parametrize(
    ("target", "model", "cause"),
    [
        ("fock:9", Homodyne(cutoff=5), "above cutoff 5"),
        ("fock:-1", Homodyne(cutoff=5), "not a target"),
        ("cat:nan", Homodyne(cutoff=5), "not a target"),
        ("ghz", Homodyne(cutoff=3), "fock:N"),
        ("fock:1", Pauli(qubits=2), "ghz"),
        ("bell", Pauli(qubits=3), "dimension 4"),
        ([1, 1], Pauli(qubits=1), "normalised"),
        (np.diag([1.5, -0.5]), Pauli(qubits=1), "positive"),
    ],
)
def test_bad_targets_are_refused(target, model, cause):
    with pytest.raises(InputError, match=cause):
        target_state(target, model)
