import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.problems import scanned
from tomo_daq import Homodyne, InputError, OnlineEstimator, Pauli, Window
from tomo_daq_simulators import states

MODEL = Homodyne(cutoff=3)
VACUUM, PHOTON = scanned(states.vacuum(), 5000), scanned(states.fock(1), 5000, seed=1)


def test_a_change_of_state_is_followed_within_one_window():
    online = OnlineEstimator(MODEL, target="fock:1", window=Window(shots=5000))
    for _ in range(3):
        online.add(**VACUUM)
    assert online.update().metrics["fidelity"] < 0.05
    online.add(**PHOTON)
    aligned = online.update()
    assert aligned.metrics["fidelity"] > 0.95
    assert aligned.window == Window(shots=5000)
    online.window = None
    everything = online.update()
    assert (everything.shots, everything.window) == (20_000, None)
    assert everything.metrics["fidelity"] == pytest.approx(0.25, abs=0.03)


def test_a_window_of_time_ends_at_the_latest_batch():
    now = [0.0]
    online = OnlineEstimator(MODEL, window=Window(seconds=2), clock=lambda: now[0])
    for now[0], batch in [(0, VACUUM), (1.5, PHOTON), (2.5, PHOTON)]:
        online.add(**batch)
    now[0] = 100
    estimate = online.update()
    assert estimate.shots == 10_000
    assert estimate.rho[1, 1].real > 0.95


@given(st.integers(1, 500), st.lists(st.integers(1, 700), min_size=1, max_size=8))
def test_a_window_holds_nothing_older_and_nearly_all_that_is_newer(length, sizes):
    online = OnlineEstimator(Homodyne(cutoff=1, exact=True), window=Window(shots=length), max_iterations=0)
    x = np.linspace(0, 1, sum(sizes))
    for part in np.split(x, np.cumsum(sizes)):
        online.add(phase=0, quadrature=part)
    estimate = online.update()
    assert min(length, len(x)) * 15 / 16 <= estimate.shots <= length
    newest = x[-estimate.shots :]
    mixed = np.exp(-(newest**2)) * (0.5 + newest**2) / np.sqrt(np.pi)
    assert estimate.log_likelihood == pytest.approx(np.log(mixed).sum())


def test_tables_leave_the_window_whole():
    online = OnlineEstimator(Pauli(qubits=1), window=Window(shots=250))
    for table in ([100, 0], [0, 100], [0, 100]):
        online.add(counts=[[0, 0], [0, 0], table])
    estimate = online.update()
    assert estimate.shots == 200
    assert estimate.rho[1, 1].real > 0.999


@pytest.mark.parametrize(
    "arguments", [{}, {"shots": 1, "seconds": 1}, {"shots": 0}, {"shots": 2.5}, {"seconds": np.nan}]
)
def test_bad_windows_are_refused(arguments):
    with pytest.raises(InputError, match="window"):
        Window(**arguments)
