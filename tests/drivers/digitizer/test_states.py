"""From raw traces with every imperfection on, and only measured calibration, to the state."""

import numpy as np
import pytest
import scipy.signal

from tests.support.digitizer_rigs import MODE
from tomo_daq import fidelity, reconstruct
from tomo_daq_simulators.states import with_loss


def truth(rho, dimension):
    block = np.pad(rho, (0, dimension))[:dimension, :dimension]
    return block / np.trace(block)


@pytest.mark.parametrize(
    ("kind", "state"),
    [
        ("lecroy", "coherent:1+1.2j"),
        ("lecroy", "squeezed:0.6:0.7"),
        ("lecroy", "fock:1"),
        ("lecroy", "cat:1.5+1j:odd"),
        ("alazar", "cat:1.5+1j:odd"),
    ],
)
def test_the_state_and_the_mode_are_recovered(rig, kind, state):
    bench, digitizer = rig(kind, state, calibrated=False)
    digitizer.calibration_shots(50_000)
    digitizer.calibrate()
    columns = digitizer.acquire(200_000)
    assert not digitizer.last_recording.warnings

    # Both the weights and the optical mode that they select through the detector's response.
    mode = digitizer.calibration.mode
    pole = bench.optics.detector_pole(mode.interval)
    true = bench.optics.mode(mode.start + mode.interval * np.arange(-50, len(mode.weights) + 50))
    weights = np.pad(mode.weights, 50)
    for found in (weights, scipy.signal.lfilter([1], [1, -pole], weights[::-1])[::-1]):
        assert (found @ true) ** 2 / (found @ found) / (true @ true) > 0.99

    at_the_detector = reconstruct(digitizer.measurement_model(), **columns)
    assert fidelity(at_the_detector.rho, truth(with_loss(bench.rho, 0.85), 15)) > 0.98
    digitizer.optical_efficiency(0.85)
    at_the_source = reconstruct(digitizer.measurement_model(), **columns)
    assert fidelity(at_the_source.rho, truth(bench.rho, 15)) > 0.98
    assert not at_the_source.warnings


def test_heavy_electronic_noise_is_corrected_exactly_once(rig):
    """At this clearance, correcting twice would give 2.9 photons and not correcting 1.4."""
    bench, digitizer = rig("lecroy", "coherent:1.41421j", calibrated=False)
    bench.clearance(3)
    bench.efficiency(1)
    digitizer.signal_scale(0.07)
    digitizer.calibrate(MODE)
    assert digitizer.efficiency() == pytest.approx(2 / 3, abs=0.02)
    estimate = reconstruct(digitizer.measurement_model(), **digitizer.acquire(30_000))
    assert estimate.metrics["mean_photon_number"] == pytest.approx(2, abs=0.1)


def test_the_mode_of_a_locked_squeezed_state_is_found(rig):
    bench, digitizer = rig("lecroy", "squeezed:0.8:0.4", calibrated=False)
    bench.scanning(False)
    digitizer.phase_mode("stepped")
    digitizer.optical_efficiency(0.85)
    digitizer.calibrate()
    estimate = reconstruct(digitizer.measurement_model(), **digitizer.acquire(60_000))
    assert fidelity(estimate.rho, truth(bench.rho, 15)) > 0.97
