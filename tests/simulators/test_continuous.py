import numpy as np
import pytest
import scipy.signal

from tomo_daq.errors import InputError

RATE = 500e6
SHOT_NOISE = 1.5e-6**2


@pytest.fixture
def bench(simulated_digitizer):
    bench = simulated_digitizer(state="squeezed:0.6:0.4", efficiency=0.8, records=10_000)
    bench.continuous(True)
    bench.scanning(False)
    bench.clearance(200)
    bench.bandwidth(1e12)
    return bench


def spectrum(bench, frequencies):
    """The noise over the shot noise, in bands 2 MHz wide."""
    grid, density = scipy.signal.welch(bench.read_traces(), RATE, nperseg=5000)
    return np.array([density[abs(grid - centre) < 1e6].mean() for centre in frequencies]) / SHOT_NOISE


@pytest.mark.parametrize(("phase", "sign"), [(0.4, 1), (0.4 + np.pi / 2, -1)])
def test_the_spectrum_is_that_of_a_parametric_oscillator(bench, phase, sign):
    bench.phase(phase)
    frequencies, pump = np.array([2e6, 10e6, 20e6, 40e6, 200e6]), sign * np.tanh(0.3)
    expected = 1 - 0.8 * 4 * pump / ((1 + pump) ** 2 + (frequencies / 20e6) ** 2)
    assert spectrum(bench, frequencies) == pytest.approx(expected, rel=0.05)


def test_a_digitizer_far_slower_than_the_cavity_sees_the_whole_squeezing_in_each_sample(bench):
    bench.sample_rate(1e6)
    bench.phase(0.4)
    assert bench.read_traces().var() / (SHOT_NOISE * 0.5e6) == pytest.approx(
        0.2 + 0.8 * np.exp(-1.2), rel=0.01
    )


def test_the_vacuum_shows_the_detectors_band_and_the_lasers_noise_but_the_dark_record_neither(bench):
    bench.signal_shutter(False)
    bench.bandwidth(20e6)
    bench.low_frequency_noise(100)
    bench.low_frequency_corner(1e6)
    frequencies = np.array([5e6, 20e6, 40e6])
    expected = (1 + 100 / (1 + (frequencies / 1e6) ** 2)) / (1 + (frequencies / 20e6) ** 2)
    assert spectrum(bench, frequencies) == pytest.approx(expected, rel=0.07)
    bench.lo_shutter(False)
    bench.clearance(10)
    assert spectrum(bench, frequencies) == pytest.approx(0.1, rel=0.05)


def test_a_microsecond_of_a_coherent_beam_has_the_states_amplitude(bench):
    bench.state("coherent:2j")
    bench.phase(1.0)
    volts = bench.read_traces().reshape(-1, 500).mean(axis=1) - bench.offset()
    quadratures = volts / np.sqrt(SHOT_NOISE / 1e-6)
    assert quadratures.mean() == pytest.approx(np.sqrt(2 * 0.8) * 2 * np.sin(1.0), abs=0.05)
    assert quadratures.var() == pytest.approx(0.5, rel=0.1)


def test_only_a_gaussian_state_can_be_a_steady_beam(bench):
    for state in ("vacuum", "squeezed:1.5", "coherent:3", np.diag(0.5 ** np.arange(1, 40))):
        bench.state(state)
    with pytest.raises(InputError, match="Gaussian"):
        bench.state("fock:1")
    bench.continuous(False)
    bench.state("cat:1")
    with pytest.raises(InputError, match="Gaussian"):
        bench.continuous(True)
    assert not bench.continuous()


def test_the_function_of_traces_gives_each_shape(simulated_digitizer):
    bench = simulated_digitizer(state="vacuum", records=3, samples=20)
    shapes = []
    for continuous, monitor in np.ndindex(2, 2):
        bench.continuous(bool(continuous))
        bench.monitor(bool(monitor))
        shapes.append(bench.traces().shape)
    assert shapes == [(3, 20), (2, 3, 20), (60,), (2, 1, 60)]
