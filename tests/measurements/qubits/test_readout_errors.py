import pickle
from functools import reduce
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.commands import refusal, result_of
from tomo_daq import InputError, Pauli, reconstruct

ERRORS = [(0.02, 0.11), (0.07, 0.01), (0.0, 0.2)]
# For X, Y and Z, the rows are the kets of bit 0 and bit 1.
BASES = [np.array([[1, 1], [1, -1]]) / 2**0.5, np.array([[1, 1j], [1, -1j]]) / 2**0.5, np.eye(2)]


def dense_operators(errors):
    """At [setting, outcome read]."""

    def effects(basis, up, down):
        zero, one = (np.outer(ket, ket.conj()) for ket in basis)
        return [(1 - up) * zero + down * one, up * zero + (1 - down) * one]

    qubits = [[effects(basis, *pair) for basis in BASES] for pair in errors]
    return np.array([[reduce(np.kron, each) for each in product(*setting)] for setting in product(*qubits)])


def random_state(qubits):
    root = np.random.default_rng(1).normal(size=(2**qubits, 2**qubits, 2)) @ [1, 1j]
    return root @ root.conj().T / np.vdot(root, root).real


def expected_counts(errors, rho, shots=1e7):
    return np.round(shots * np.einsum("soij,ji->so", dense_operators(errors), rho).real)


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_the_likelihood_and_its_operator_are_those_of_dense_operators(qubits):
    rho, operators = random_state(qubits), dense_operators(ERRORS[:qubits])
    counts = np.random.default_rng(2).integers(0, 50, operators.shape[:2]).astype(float)
    likelihood = Pauli(qubits, readout_errors=ERRORS[:qubits]).likelihood(counts)
    assert likelihood(rho) == pytest.approx(
        np.vdot(counts, np.log(np.einsum("soij,ji->so", operators, rho).real))
    )
    assert_allclose(
        likelihood.measurement.operator(likelihood.counts), np.einsum("so,soij->ij", counts, operators)
    )


def test_the_state_before_the_readout_is_found():
    rho = random_state(2)
    counts = expected_counts(ERRORS[:2], rho)
    estimate = reconstruct(Pauli(2, ERRORS[:2]), counts=counts)
    assert_allclose(estimate.rho, rho, atol=3e-4)
    assert not estimate.warnings
    assert estimate.with_intervals(figures=["purity"]).error_budget["purity"]["readout"] is None
    assert np.abs(reconstruct(Pauli(2), counts=counts).rho - rho).max() > 0.01


def test_missing_settings_fix_what_the_dense_operators_span():
    model, measured = Pauli(2, ERRORS[:2]), [0, 1, 5, 8]
    counts = expected_counts(ERRORS[:2], random_state(2)) * np.isin(range(9), measured)[:, None]
    rank = np.linalg.matrix_rank(dense_operators(ERRORS[:2])[measured].reshape(16, 16))
    (warning,) = reconstruct(model, counts=counts).warnings
    assert warning.code == "incomplete"
    assert f"fixes {rank - 1} of" in warning.message


def test_a_model_without_them_is_described_as_in_the_first_release():
    assert Pauli(2).model_dump(mode="json") == {"kind": "pauli", "qubits": 2}
    model = Pauli(2, np.array(ERRORS[:2]))
    assert model.dump_for_first_release() == {"kind": "pauli", "qubits": 2}
    assert Pauli.model_validate_json(model.model_dump_json()) == pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize(
    "errors", [[(0.5, 0.5)], [(0.98, 0.97)], [(-0.1, 0)], [(np.nan, 0)], [0.1, 0.2], [(0, 0)] * 2, "0.1", []]
)
def test_unusable_errors_are_refused(errors):
    with pytest.raises(InputError, match="readout_errors"):
        Pauli(1, readout_errors=errors)


def test_the_command(tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text("setting,0,1\nX,5500,4500\nY,5500,4500\nZ,7600,2400\n")
    words = ("reconstruct", "qubits", path, "--readout-errors")
    assert_allclose(result_of(*words, "0.1:0.2")["rho"], np.diag([0.8, 0.2]), atol=2e-3)
    assert "0.01:0.03" in refusal(*words, "0.1,0.2")
    assert "--phase-sign" in refusal(*words, "0.1:0.2", "--phase-sign", -1)
    path.write_text("projector,counts\nH,5\nV,4\n")
    assert "not by projector" in refusal(*words, "0.1:0.2")
