import numpy as np
import pytest
import qutip

from tomo_daq.errors import InputError

INTERVAL = 2e-9
TIMES = INTERVAL * np.arange(100)
SHOTS = 10_000


def perfect(bench):
    for detector in bench.detectors:
        detector.bandwidth(1e12)
        detector.clearance(200)
    return bench


def quadratures(bench):
    """Each detector's shots in vacuum units, worked out by hand from its knobs."""
    columns = []
    for volts, detector in zip(bench.read_traces(), bench.detectors, strict=True):
        mode = np.exp(-abs(TIMES - detector.mode_centre() - detector.delay()) / detector.mode_decay())
        projected = (volts / detector.gain() - detector.offset()) @ mode / np.linalg.norm(mode)
        columns.append(projected * INTERVAL**0.5 / detector.shot_noise())
    return np.stack(columns, axis=1)


def test_each_mode_reaches_its_own_detector_at_its_own_phase(simulated_two_mode_digitizer):
    alpha, efficiency = np.array([1.2 + 0.5j, -0.9j]), np.array([0.9, 0.5])
    ket = qutip.tensor([qutip.coherent(12, each) for each in alpha]).full()
    bench = perfect(simulated_two_mode_digitizer(state=ket, efficiency=efficiency, records=SHOTS))
    bench.detector1.gain(-2)
    bench.detector1.delay(-40e-9)
    values = quadratures(bench)
    noise = values - np.sqrt(2 * efficiency) * abs(alpha) * np.cos(bench.last_phases - np.angle(alpha))
    assert noise.T @ noise / SHOTS == pytest.approx(np.eye(2) / 2, abs=0.025)


def test_locked_detectors_see_the_correlations_until_the_shutter_closes(simulated_two_mode_digitizer):
    bench = perfect(simulated_two_mode_digitizer(state="tmsv:0.5:0.7", efficiency=(0.9, 0.4), records=SHOTS))
    for detector, phase in zip(bench.detectors, (1.0, -0.3), strict=True):
        detector.scanning(False)
        detector.phase(phase)
    shared, extra = 0.6 * np.sinh(1) / 2, np.sinh(0.5) ** 2
    expected = np.array([[0.5 + 0.9 * extra, shared], [shared, 0.5 + 0.4 * extra]])
    assert np.cov(quadratures(bench).T) == pytest.approx(expected, abs=0.035)
    bench.signal_shutter(False)
    assert np.cov(quadratures(bench).T) == pytest.approx(np.eye(2) / 2, abs=0.025)


def test_without_the_oscillators_each_channel_has_its_own_offset_and_noise(simulated_two_mode_digitizer):
    bench = simulated_two_mode_digitizer()
    bench.lo_shutter(False)
    volts, shot_noise = bench.read_traces(), 1.5e-6 / np.sqrt(2 * INTERVAL)
    assert volts.mean(axis=(1, 2)) == pytest.approx([0.004, -0.7 * 0.003], abs=5e-5)
    assert volts.std(axis=(1, 2)) / shot_noise == pytest.approx([10**-0.7, 0.7 * 10**-0.8], rel=0.01)


def test_the_monitors_come_last_and_the_scans_pass_every_pair_of_phases(simulated_two_mode_digitizer):
    bench = simulated_two_mode_digitizer(monitors=2, records=SHOTS, samples=20)
    fringes = bench.read_traces()[2:].mean(axis=2).T
    assert fringes == pytest.approx(0.02 + 0.12 * np.cos(bench.last_phases), abs=0.004)
    assert np.histogram2d(*bench.last_phases.T % np.pi, bins=6)[0].min() > 20
    bench.monitors(1)
    assert bench.traces().shape == (3, SHOTS, 20)


def test_a_refused_state_or_efficiency_changes_nothing(simulated_two_mode_digitizer):
    bench = simulated_two_mode_digitizer(state="noon:1:0.5")
    with pytest.raises(InputError, match="two modes"):
        bench.state("fock:1")
    with pytest.raises(InputError, match="at most 1"):
        bench.efficiency((0.5, 2))
    assert (bench.state(), bench.efficiency()) == ("noon:1:0.5", (0.85, 0.8))
    assert bench.rho[2, 1] == pytest.approx(np.exp(0.5j) / 2)
