import numpy as np
import pytest
import scipy.signal

from tomo_daq.errors import InputError
from tomo_daq_simulators.bench import SimulatedBench
from tomo_daq_simulators.optics import digitize

INTERVAL = 2e-9
TIMES = INTERVAL * np.arange(100)


@pytest.fixture
def bench():
    with SimulatedBench("bench", state="fock:1", efficiency=0.6, seed=0) as bench:
        yield bench


def shoot(bench, shots=20_000):
    return bench.optics.shoot(np.zeros(shots), len(TIMES), INTERVAL)


def in_vacuum_units(bench, shape):
    """Each shot's quadrature in a mode, from a perfect detector."""
    bench.bandwidth(1e12)
    bench.clearance(200)
    volts = shoot(bench).signal - bench.offset()
    return volts @ shape / np.linalg.norm(shape) / (bench.shot_noise() / np.sqrt(INTERVAL))


def test_the_photon_is_in_its_mode_and_all_else_is_vacuum(bench):
    mode = np.exp(-np.abs(TIMES - 100e-9) / 15e-9)
    assert in_vacuum_units(bench, mode).var() == pytest.approx(0.5 + 0.6, rel=0.03)
    assert in_vacuum_units(bench, mode * (TIMES - 100e-9)).var() == pytest.approx(0.5, rel=0.03)


def test_the_state_can_be_changed_and_follows_the_phase_convention(bench):
    bench.state("coherent:2j")
    bench.efficiency(0.25)
    bench.scanning(False)
    bench.phase(1.0)
    mean = in_vacuum_units(bench, bench.optics.mode(TIMES)).mean()
    assert mean == pytest.approx(np.sqrt(2) * np.cos(1.0 - np.pi / 2), abs=0.02)


def test_the_spectrum_shows_the_shot_noise_bandwidth_and_clearance(bench):
    bench.bandwidth(30e6)
    bench.signal_shutter(False)
    frequencies, vacuum = scipy.signal.periodogram(shoot(bench).signal, 1 / INTERVAL, "hann")
    bench.lo_shutter(False)
    dark = scipy.signal.periodogram(shoot(bench).signal, 1 / INTERVAL, "hann")[1].mean(axis=0)
    assert dark[3:-1] == pytest.approx(1.5e-6**2 / 10**1.4, rel=0.05, abs=0)
    corner = np.flatnonzero(np.isclose(frequencies, 30e6))[0]
    assert (vacuum.mean(axis=0) - dark)[corner] == pytest.approx(1.5e-6**2 / 2, rel=0.05, abs=0)


def test_the_monitor_shows_a_rising_scan_with_a_fly_back(bench):
    shots = shoot(bench)
    assert shots.monitor.mean(axis=1) == pytest.approx(0.02 + 0.12 * np.cos(shots.phases), abs=0.002)
    assert np.mean(np.diff(shots.phases[::20]) > 0) == pytest.approx(0.94, abs=0.02)
    assert np.diff(shots.times).mean() == pytest.approx(1 / 50_000, rel=0.03)


def test_the_converter_steps_and_clips():
    assert digitize(np.float32([-9, -0.26, 0.24, 9]), -1.0, 0.5, 4).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("state", ["dog", [1, 1], np.diag([1.5, -0.5]), np.ones((2, 3))])
def test_what_is_not_a_state_is_refused_and_changes_nothing(bench, state):
    with pytest.raises(InputError, match="state"):
        bench.state(state)
    assert bench.state() == "fock:1"
    bench.state([0.6, 0.8j])
    assert bench.rho[1, 0] == pytest.approx(0.48j)


@pytest.mark.parametrize(("shape", "at_an_eighth"), [("triangle", 0.25), ("sine", 0.1464)])
def test_a_triangle_or_sine_goes_up_and_down_and_the_ramp_output_follows_it(bench, shape, at_an_eighth):
    bench.scan_shape(shape)
    bench.monitor_shows("ramp")
    for knob in (bench.phase_drift, bench.phase_noise, bench.scan_nonlinearity):
        knob(0)
    assert bench.optics.ramp(np.array([0, 1, 4, 7]) / 8 / 40) == pytest.approx(
        [0, at_an_eighth, 1, at_an_eighth], abs=1e-4
    )
    shots = shoot(bench)
    assert np.mean(np.diff(shots.phases) > 0) == pytest.approx(0.5, abs=0.02)
    fringes = (shots.phases - shots.phases.min()) / (2 * np.pi)
    assert shots.monitor.mean(axis=1) == pytest.approx(-0.1 + 0.24 * fringes / 3.3, abs=0.002)


def test_free_running_lasers_lose_their_phase_at_the_rate_of_their_linewidth(bench):
    bench.free_running(True)
    assert abs(np.exp(1j * np.diff(shoot(bench).phases)).mean()) < 0.16
    bench.linewidth(1000)
    shots = shoot(bench)
    expected = np.exp(-np.pi * 1000 * np.diff(shots.times)).mean()
    assert np.cos(np.diff(shots.phases)).mean() == pytest.approx(expected, abs=0.003)
