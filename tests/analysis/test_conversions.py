import json
import sys

import numpy as np
import pytest
import qutip

from tests.support import made_up_estimates as examples
from tests.support.made_up_estimates import KET, made_up
from tomo_daq import Homodyne, Pauli
from tomo_daq.models.registry import parse_model


def test_qutip_gets_the_qubits_in_order():
    state = made_up(Pauli(2), KET).to_qutip()
    assert qutip.expect(qutip.sigmaz(), state.ptrace(0)) == pytest.approx(1)
    assert qutip.expect(qutip.sigmay(), state.ptrace(1)) == pytest.approx(0.96)


def test_without_qutip_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "qutip", None)
    with pytest.raises(ModuleNotFoundError, match="pip install qutip"):
        made_up(Pauli(2), KET).to_qutip()


def test_the_wigner_function_is_qutips():
    estimate = examples.homodyne()
    dataset = estimate.to_xarray()
    expected = qutip.wigner(estimate.to_qutip(), dataset.x.values, dataset.p.values)
    np.testing.assert_allclose(dataset.wigner.transpose("p", "x"), expected, atol=1e-9)


@pytest.mark.parametrize("cutoff", [1, 14, 60])
def test_the_wigner_axes_hold_the_widest_state(cutoff):
    dataset = made_up(Homodyne(cutoff), np.eye(cutoff + 1)[-1]).to_xarray()
    assert float(dataset.wigner.integrate(["x", "p"])) == pytest.approx(1, abs=1e-4)


def test_elements_are_found_by_their_labels_and_can_be_changed():
    estimate = made_up(Pauli(2), KET)
    dataset = estimate.to_xarray()
    assert dataset.rho.sel(row="01", column="00").item() == pytest.approx(0.48j)
    dataset.rho[:] = 0
    assert estimate.rho.trace() == pytest.approx(1)


def test_an_undetermined_figure_is_not_a_number():
    dataset = made_up(Pauli(2), KET, target=KET, undetermined=["purity", "fidelity"]).to_xarray()
    assert np.isnan([dataset.purity, dataset.fidelity]).all()
    assert json.loads(dataset.attrs["undetermined"]) == ["fidelity", "purity"]


@pytest.mark.parametrize("make", examples.KINDS)
def test_the_model_can_be_rebuilt(make):
    assert parse_model(json.loads(make().to_xarray().attrs["model"])) == make().model
