"""The manual's "First checks", row by row, in the default phase mode."""

import numpy as np
import pytest

from tests.support.digitizer_rigs import MODE, Script
from tomo_daq import reconstruct
from tomo_daq.errors import InstrumentError


def test_a_blocked_signal_gives_vacuum(pair):
    bench, digitizer = pair
    digitizer.cutoff(4)
    digitizer.calibration_shots(10_000)
    digitizer.calibrate(MODE)
    bench.signal_shutter(False)
    columns = digitizer.acquire(10_000)
    assert columns["quadrature"].mean() == pytest.approx(0, abs=0.03)
    assert columns["quadrature"].var() == pytest.approx(0.5, abs=0.03)
    assert list(digitizer.last_recording.warnings) == ["signal_blocked"]
    assert digitizer.unphased_shots() == 0
    estimate = reconstruct(digitizer.measurement_model(), target="vacuum", **columns)
    assert estimate.metrics["fidelity"] > 0.97
    assert not estimate.warnings


def test_half_the_local_oscillator_gives_half_the_shot_noise(pair):
    bench, digitizer = pair
    digitizer.calibration_shots(6000)
    shot_noise, dark_noise = [], []
    for power in (1, 0.5):
        bench.lo_power(power)
        digitizer.calibrate(MODE)
        calibration = digitizer.calibration
        shot_noise.append(calibration.vacuum_noise**2 - calibration.dark_noise**2)
        dark_noise.append(calibration.dark_noise)
    assert shot_noise[1] / shot_noise[0] == pytest.approx(0.5, abs=0.04)
    assert dark_noise[1] == pytest.approx(dark_noise[0], rel=0.04)


def test_the_mode_is_the_sources_wave_packet(rig, kind):
    bench, digitizer = rig(kind, "coherent:2", calibrated=False)
    bench.mode_centre(80e-9)
    digitizer.calibration_shots(6000)
    digitizer.calibrate()
    mode = digitizer.calibration.mode
    packet = np.exp(-np.abs(mode.times - 80e-9) / 15e-9)
    assert np.dot(mode.weights, packet) / np.linalg.norm(packet) > 0.98


@pytest.mark.parametrize(("ramp", "sign", "expected"), [(1, 1, 0.7), (-1, 1, -0.7), (-1, -1, 0.7)])
def test_a_coherent_states_phase_advances_unless_the_sign_is_wrong(pair, ramp, sign, expected):
    bench, digitizer = pair
    bench.scan_fringes(3.3 * ramp)
    digitizer.phase_sign(sign)
    digitizer.cutoff(6)
    phases = []
    for phase in (0.3, 1.0):
        bench.state(f"coherent:{np.exp(1j * phase):.6f}")
        rho = reconstruct(digitizer.measurement_model(), **digitizer.acquire(3000)).rho
        phases.append(np.angle(np.sqrt(np.arange(1, 7)) @ np.diagonal(rho, -1)))
    assert phases[1] - phases[0] == pytest.approx(expected, abs=0.08)


def test_a_signal_blocked_during_a_run_adds_no_vacuum_to_it(pair):
    bench, digitizer = pair
    sink = Script({1: lambda: bench.signal_shutter(False)})
    with pytest.raises(InstrumentError, match="that the signal is not blocked"):
        digitizer.stream(sink, 100_000)
    assert len(sink.batches) == 1


def test_a_shutter_opened_during_a_run_of_vacuum_adds_no_signal_to_it(pair):
    bench, digitizer = pair
    bench.signal_shutter(False)
    sink = Script({1: lambda: bench.signal_shutter(True)})
    with pytest.raises(InstrumentError, match="opened after 2000 shots of vacuum"):
        digitizer.stream(sink, 100_000)
    assert len(sink.batches) == 1
    assert len(digitizer.acquire(1)["phase"]) > 1500
    assert not digitizer.last_recording.warnings


def test_a_fringe_is_believed_over_a_shutter_that_seems_closed(pair):
    bench, digitizer = pair
    bench.signal_shutter.cache.set(False)
    columns = digitizer.acquire(1)
    assert np.corrcoef(np.cos(columns["phase"] - np.angle(1 + 1.2j)), columns["quadrature"])[0, 1] > 0.85
    assert not digitizer.last_recording.warnings


def test_a_vacuum_record_does_not_open_the_shutter_of_a_blocked_run(pair):
    bench, digitizer = pair
    bench.signal_shutter(False)
    digitizer.vacuum_interval(1e-9)
    assert digitizer.acquire(4000)["quadrature"].var() == pytest.approx(0.5, abs=0.06)
    assert not bench.signal_shutter()
