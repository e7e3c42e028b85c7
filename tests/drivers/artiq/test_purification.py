"""The four-ion experiment of Phys. Rev. A 75, 042108, at its size, through driver and stream."""

import numpy as np
import pytest

from tomo_daq.measurements.ions.conditional import conditional_state
from tomo_daq.measurements.ions.readout.distributions import PoissonReadout
from tomo_daq.measurements.ions.schedules import purification_experiment
from tomo_daq.stream import Sender
from tomo_daq_drivers import ArtiqPMT

SHOTS = 21_832
BELL = np.array([1, 0, 0, 1]) / np.sqrt(2)
SWAP = np.eye(4)[[0, 2, 1, 3]]
DARK_IONS = np.array([0, 1, 1, 2])


def purified_state():
    """Coherent between the first pair's results, and symmetric in neither pair, unlike the estimate."""
    branches = [
        BELL * 0.65,
        [0.2, 0.35j, 0.05, -0.2],
        [0.1, 0, 0.15, 0.1j],
        [0.4, 0.1, 0, 0.38 * np.exp(0.5j)],
    ]
    ket = np.concatenate(branches) / np.linalg.norm(branches)
    return 0.94 * np.outer(ket, ket.conj()) + 0.06 * np.eye(16) / 16


def given_first_pair(rho, dark):
    """The probability of so many dark ions in the first pair, and the second pair's Bell fidelity then."""
    second = np.einsum("iaib,i->ab", rho.reshape(4, 4, 4, 4), np.isin(DARK_IONS, dark))
    return np.trace(second).real, (BELL @ second @ BELL / np.trace(second)).real


def test_the_estimate_keeps_its_form_and_finds_the_conditional_bell_fidelity(simulated_artiq, tomo_service):
    model, truth = purification_experiment(PoissonReadout(bright_mean=10, dark_mean=0.5)), purified_state()
    submit = {"file": "tomography.py", "class_name": "Tomography", "shots_argument": "shots"}
    trap = simulated_artiq(experiment=model, state=truth, free_running=False, version=8)
    pmt = ArtiqPMT("pmt", trap.address, trap.port, experiment=model, submit=submit)
    with Sender(tomo_service.endpoint, pmt.measurement_model()) as run:
        pmt.stream(run, SHOTS)
        estimate = run.estimate()
    assert (estimate.shots, estimate.converged) == (SHOTS, True)

    first_pair = np.repeat(DARK_IONS, 4)
    coherences = first_pair[:, None] != first_pair
    assert np.abs(truth[coherences]).max() > 0.1
    assert np.abs(estimate.rho[coherences]).max() < 1e-8
    for swap in (np.kron(SWAP, np.eye(4)), np.kron(np.eye(4), SWAP)):
        assert np.abs(swap @ truth @ swap - truth).max() > 0.05
        assert np.abs(swap @ estimate.rho @ swap - estimate.rho).max() < 1e-8

    # The tolerances are three times the spread over repeated simulations.
    for dark, tolerance in (([0], 0.017), ([0, 2], 0.014), ([1], 0.046)):
        probability, fidelity = given_first_pair(truth, dark)
        found = conditional_state(estimate, detector=0, bright=[2 - n for n in dark], target=BELL)
        assert found.determined
        assert found.probability == pytest.approx(probability, abs=0.012)
        assert found.fidelity == pytest.approx(fidelity, abs=tolerance)
