import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.commands import refusal, result_of
from tomo_daq import InputError, Pauli, Povm, read_qubits, reconstruct

RATES = {"H": 70.5, "V": 29.5, "D": 60.5, "A": 39.5, "L": 45.0, "R": 55.0}
RHO = np.array([[0.705, 0.105 + 0.05j], [0.105 - 0.05j, 0.295]])
TABLE = np.array([[60.5, 39.5], [45, 55], [70.5, 29.5]])


def write(path, header, row=lambda label, rate: f"{label},{rate}"):
    path.write_text(header + "\n" + "".join(row(*item) + "\n" for item in RATES.items()))
    return path


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_the_state_does_not_depend_on_the_unit(unit):
    assert_allclose(reconstruct(Pauli(1, rates=True), counts=TABLE * unit).rho, RHO, atol=2e-4)


def test_rates_give_no_error_bars_and_no_misfit():
    model = Povm([np.diag([1, 0]), np.diag([0, 1]), np.eye(2)], rates=True)
    estimate = reconstruct(model, counts=[1000.5, 1000, 10])
    assert [notice.code for notice in estimate.warnings] == ["rates", "incomplete"]
    assert model != model.replace(rates=False)
    estimate = reconstruct(Pauli(1, rates=True), counts=TABLE, target="ket:0")
    for ask in (estimate.with_intervals, estimate.bootstrap, lambda: estimate.interval("fidelity")):
        with pytest.raises(InputError, match="no intervals"):
            ask()


def test_the_command_and_its_export(tmp_path):
    words = ("reconstruct", "qubits", write(tmp_path / "a.csv", "projector,rate"))
    assert "--rates" in refusal(*words)
    assert "no intervals" in refusal(*words, "--rates", "--intervals")
    found = result_of(*words, "--rates", "--out", tmp_path / "a.npz")
    assert_allclose(found["rho"], RHO, atol=2e-4)
    with np.load(tmp_path / "a.npz") as saved:
        assert json.loads(str(saved["model"]))["rates"] is True
        assert [each["code"] for each in json.loads(str(saved["warnings"]))] == ["rates"]


@pytest.mark.parametrize(
    ("header", "scale", "time"),
    [("counts,t", 1, 2), ("rate (kHz),duration (ms)", 1e-3, 2000), ("cps,exposure [ms]", 1, 2000)],
)
def test_counting_times_turn_rates_into_counts(tmp_path, header, scale, time):
    path = write(
        tmp_path / "a.csv", f"projector,{header}", lambda label, rate: f"{label},{rate * scale},{time}"
    )
    data = read_qubits(path, rates=True)
    assert data.counts.tolist() == [141, 59, 121, 79, 90, 110]
    assert not data.model.rates


def test_probabilities_with_times_do_not_pass_for_counts(tmp_path):
    path = write(tmp_path / "a.csv", "projector,rate,duration", lambda label, rate: f"{label},{rate / 100},1")
    with pytest.raises(InputError, match="far from whole counts"):
        read_qubits(path, rates=True)
