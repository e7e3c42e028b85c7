import itertools

import numpy as np
import pytest
import qutip

from tests.support.problems import random_state, trace_distance
from tomo_daq import InputError, OnlineEstimator, Pauli, Povm, reconstruct
from tomo_daq.models.registry import parse_model

SIGMA = {"X": qutip.sigmax(), "Y": qutip.sigmay(), "Z": qutip.sigmaz()}


def projectors(qubits):
    """QuTiP's, in the order of the cells of a table."""
    return [
        qutip.tensor([(1 + sign * SIGMA[letter]) / 2 for letter, sign in zip(setting, signs, strict=True)])
        for setting in Pauli(qubits=qubits).settings
        for signs in itertools.product((1, -1), repeat=qubits)
    ]


def ideal_counts(rho, qubits):
    probabilities = [np.trace(p.full() @ rho).real for p in projectors(qubits)]
    return np.rint(1e8 * np.reshape(probabilities, (3**qubits, -1)))


@pytest.mark.parametrize("qubits", [1, 2, 3, 4])
def test_an_asymmetric_complex_state_comes_back_from_qutips_probabilities(qubits):
    rho = random_state(np.random.default_rng(qubits), 2**qubits, rank=2)
    assert trace_distance(reconstruct(Pauli(qubits=qubits), counts=ideal_counts(rho, qubits)).rho, rho) < 1e-6


def test_pauli_and_povm_agree():
    counts = np.random.default_rng(0).multinomial(50, [0.5, 0.3, 0.15, 0.05], 9)
    pauli = reconstruct(Pauli(qubits=2), counts=counts, gap=1e-7)
    povm = reconstruct(Povm(projectors(2)), counts=counts.ravel(), gap=1e-7)
    assert trace_distance(pauli.rho, povm.rho) < 1e-6
    assert povm.log_likelihood == pytest.approx(pauli.log_likelihood - 450 * np.log(9))


def test_settings_may_have_unequal_shots_or_none():
    estimate = reconstruct(Pauli(qubits=1), counts=[[700, 300], [0, 0], [8, 2]], gap=1e-8)
    assert estimate.shots == 1010
    assert estimate.rho == pytest.approx(np.array([[0.8, 0.2], [0.2, 0.2]]), abs=1e-7)


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        ([[1, 1], [1, -1], [1, 1]], r"counts\[1, 1\] is -1.*negative"),
        ([[1, 1], [1, 0.5], [1, 1]], "whole number"),
        ([[1, 1], [1, np.nan], [1, 1]], "finite"),
        ([[1, 1], [1, 1e30], [1, 1]], "too large"),
        ([[1, 1, 1], [1, 1, 1]], r"shape \(3, 2\)"),
        ([[1, 1], [1], [1, 1]], "differ in length"),
    ],
)
def test_bad_counts_are_refused_and_change_nothing(counts, cause):
    online = OnlineEstimator(Pauli(qubits=1))
    online.add(counts=np.ones((3, 2)))
    with pytest.raises(InputError, match=cause):
        online.add(counts=counts)
    assert online.update().shots == 6


@pytest.mark.parametrize(
    ("operators", "cause"),
    [
        ([np.eye(2), np.diag([1, -0.1])], "operator 1 is not positive"),
        ([[[1, 1], [0, 1]]], "operator 0 is not Hermitian"),
        (np.eye(2), "shape"),
        ([np.full((2, 2), np.nan)], "finite"),
        (np.zeros((2, 2, 2)), "largest element"),
        ("identity", "array of numbers"),
        (np.broadcast_to(0.0, (10**4, 1000, 1000)), "too large for memory"),
    ],
)
def test_bad_operators_are_refused(operators, cause):
    with pytest.raises(InputError, match=cause):
        Povm(operators)


def test_too_many_qubits_and_impossible_or_absent_counts_are_refused():
    with pytest.raises(InputError, match=r"qubits: .*too large for memory.* 9"):
        Pauli(qubits=20)
    with pytest.raises(InputError, match="operator is zero"):
        reconstruct(Povm([np.eye(2), np.zeros((2, 2))]), counts=[1, 1])
    with pytest.raises(InputError, match="no data"):
        reconstruct(Pauli(qubits=1), counts=np.zeros((3, 2)))


def test_a_povm_is_a_frozen_value_that_travels_as_json():
    operators = np.array([random_state(np.random.default_rng(seed), 3) for seed in range(4)])
    model = Povm(operators)
    operators[0] = 0
    copy = parse_model(model.model_dump(mode="json"))
    assert copy == model != Povm(operators)
    assert hash(copy) == hash(model)
    assert not model.operators.flags.writeable
