import numpy as np
import pytest
import qutip

from tests.support.scenarios import noisy
from tomo_daq import InputError, concurrence, negativity


@pytest.mark.parametrize("rank", [1, 2, 4])
def test_concurrence_agrees_with_qutip(rank):
    for seed in range(5):
        rho = qutip.rand_dm([2, 2], rank=rank, seed=seed)
        assert concurrence(rho.full()) == pytest.approx(qutip.concurrence(rho), abs=1e-6)


@pytest.mark.parametrize("qubits", [[0], [2], [0, 2]])
def test_negativity_agrees_with_qutip(qubits):
    rho = qutip.rand_dm([2, 2, 2], rank=2, seed=1)
    transposed = qutip.partial_transpose(rho, [int(qubit in qubits) for qubit in range(3)])
    assert negativity(rho.full(), qubits) == pytest.approx((transposed.norm("tr") - 1) / 2, abs=1e-7)


@pytest.mark.parametrize("fidelity", [0.25, 0.5, 0.8, 1.0])
def test_werner_states_are_entangled_above_one_half(fidelity):
    rho = noisy("bell", 2, fidelity)
    assert concurrence(rho) == pytest.approx(max(2 * fidelity - 1, 0), abs=1e-7)
    assert negativity(rho) == pytest.approx(max(fidelity - 0.5, 0), abs=1e-12)


def test_other_dimensions_and_cuts_are_refused():
    with pytest.raises(InputError, match="two qubits"):
        concurrence(np.eye(8) / 8)
    with pytest.raises(InputError, match="two or more qubits"):
        negativity(np.eye(6) / 6)
    with pytest.raises(InputError, match="some, but not all"):
        negativity(np.eye(4) / 4, [0, 1])
