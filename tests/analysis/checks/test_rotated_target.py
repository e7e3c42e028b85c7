import math

import numpy as np
import pytest

from tomo_daq import Homodyne, OnlineEstimator, Pauli, reconstruct, target_state
from tomo_daq.errors import InputError

ROOT = 0.5**0.5
BASES = [ROOT * np.array([[1, 1], [1, -1]]), ROOT * np.array([[1, -1j], [1, 1j]]), np.eye(2)]


def bell_probabilities(phase, share=0.96):
    ket = ROOT * np.array([1, 0, 0, np.exp(1j * phase)])
    return np.array(
        [share * np.abs(np.kron(a, b) @ ket) ** 2 + (1 - share) / 4 for a in BASES for b in BASES]
    )


def hint(estimate):
    assert "unchecked" not in [notice.code for notice in estimate.warnings]
    return next((notice.message for notice in estimate.warnings if notice.code == "rotated_target"), None)


def test_a_good_bell_state_with_another_phase():
    counts, model = (bell_probabilities(1.1523) * 10_000).round(), Pauli(qubits=2)
    message = hint(reconstruct(model, counts=counts, target="bell"))
    assert "is 0.685, but would be 0.970" in message
    assert "1.15 rad (66 degrees)" in message
    assert "`best_phase=True`" in message
    assert hint(reconstruct(model, counts=counts, target="bell", best_phase=True)) is None
    for target in ("ghz:66deg", "ghz:1", "bell:psi+", "ket:00", None):
        assert hint(reconstruct(model, counts=counts, target=target)) is None
    bell = target_state("bell", model)
    assert hint(reconstruct(model, counts=counts, target=0.96 * np.outer(bell, bell) + 0.01 * np.eye(4)))


def test_no_hint_from_what_was_not_measured():
    counts = (bell_probabilities(1.15) * 10_000).round()
    counts[[1, 3]] = 0  # Only XY and YX show the sign of the phase.
    assert hint(reconstruct(Pauli(qubits=2), counts=counts, target="bell")) is None


@pytest.mark.parametrize(("shots", "share"), [(3, 0.96), (10, 0.5), (10, 0.0)])
def test_no_hint_on_noise(shots, share):
    rng = np.random.default_rng(shots)
    for _ in range(20):
        counts = rng.multinomial(shots, bell_probabilities(0, share))
        assert hint(reconstruct(Pauli(qubits=2), counts=counts, target="bell")) is None


def test_light():
    rng = np.random.default_rng(0)
    phase = rng.uniform(0, math.tau, 4000)
    columns = {"phase": phase, "quadrature": rng.normal(2**0.5 * np.cos(phase - math.pi / 2), ROOT)}
    assert "rotated by 1.5" in hint(reconstruct(Homodyne(cutoff=7), **columns, target="coherent:1"))
    assert hint(reconstruct(Homodyne(cutoff=7), **columns, target="coherent:1j")) is None


@pytest.mark.parametrize("text", ["-pi/2", "-90deg", "-90 °", "-0.25turn", "\u2212π/2", "-1.5707963268"])
def test_targets_take_angles_with_units(text):
    assert target_state(f"ghz:{text}", Pauli(qubits=2)) == pytest.approx([ROOT, 0, 0, -1j * ROOT])
    light = Homodyne(cutoff=10)
    assert target_state(f"squeezed:0.3:{text}", light) == pytest.approx(target_state("squeezed:-0.3", light))


@pytest.mark.parametrize("text", ["pi/0", "90 grad", "1e999pi", "nan", ""])
def test_bad_angles_are_named(text):
    with pytest.raises(InputError, match=r'its angle is .* "90 deg"'):
        target_state(f"ghz:{text}", Pauli(qubits=2))


def test_drift_in_pauli_counts_does_not_speak_of_ions():
    online = OnlineEstimator(Pauli(qubits=2))
    for phase in (0, 0, 2, 2):
        online.add(counts=(bell_probabilities(phase) * 300).round())
    (message,) = [notice.message for notice in online.update().warnings if notice.code == "drift"]
    assert not {"ion", "ions"} & set(message.replace(",", " ").replace(".", " ").split())
