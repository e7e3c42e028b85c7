"""Two detectors that differ in pulse shape, delay, gain and offset, from traces to the entangled state."""

import json
import re
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from qcodes.instrument import Instrument

from tests.support.simulator_faults import with_fault
from tomo_daq import InputError, InstrumentError, load_run, reconstruct
from tomo_daq.testing import DriverConformance
from tomo_daq_drivers import GenericHomodyne, LiveEstimator

KET = np.array([[0.65, -0.25j, 0], [0.45 * np.exp(0.9j), 0.55 * np.exp(2j), 0], [0, 0, 0]]).ravel()
KET /= np.linalg.norm(KET)
MODES = ["double-exponential:50e-9:15e-9", "double-exponential:50e-9:11e-9"]
DELAY = 12e-9
VERSION_1 = next(Path(__file__).parents[2].rglob("homodyne_calibration_v1.json"))


@pytest.fixture
def bench(simulated_two_mode_digitizer):
    bench = simulated_two_mode_digitizer(state=KET, records=250, samples=64)
    for detector in bench.detectors:
        detector.scanning(False)
        detector.mode_centre(50e-9)
        detector.bandwidth(1e9)
    return bench


def connect(bench, traces=None, modes=MODES, delay=DELAY, **options):
    wiring = {
        "signal_shutter": bench.signal_shutter,
        "lo_shutter": bench.lo_shutter,
        "phase_control": ("bench.detector0.phase", bench.detector1.phase),
    }
    scope = GenericHomodyne(
        "scope", traces or bench.read_traces, sample_rate=500e6, detectors=2, **wiring | options
    )
    scope.cutoff(2)
    scope.shots_per_block(250)
    scope.calibration_shots(4000)
    for detector, true, efficiency in zip(scope.detectors, bench.detectors, bench.efficiency(), strict=True):
        detector.optical_efficiency(efficiency)
        detector.phase_mode("scanned" if true.scanning() else "stepped")
        detector.phases([0, 2.1, 4.2])
    scope.detector1.delay(delay)
    if modes:
        scope.calibrate(modes)
    return scope


def fit(scope, shots=6000, target=KET):
    return reconstruct(scope.measurement_model(), **scope.acquire(shots), target=target)


def suggested_delay(scope, detector):
    message = scope.last_recording.warnings["delay"].message
    return float(re.search(rf"detector{detector}: [^;]* at a delay of (\S+) s", message)[1])


class TestConformance(DriverConformance):
    min_fidelity = 0.85

    @pytest.fixture
    def state(self):
        return KET

    @pytest.fixture
    def driver(self, bench):
        scope = connect(bench, "bench.traces", modes=None, input_range=0.4, lo_shutter=None)
        scope.calibration_shots(2000)
        scope.calibrate(MODES)
        return scope

    @pytest.fixture
    def fault(self, bench):
        return with_fault(bench.faults, "no_triggers")


def test_it_finds_each_pulse_and_the_state_is_neither_swapped_nor_conjugated(bench):
    bench.detector1.gain(-0.7)
    scope = connect(
        bench,
        modes=None,
        delay=0,
        phase_control=(bench.detector0.phase, lambda phase: bench.detector1.phase(0.4 - phase)),
    )
    scope.detector1.phase_sign(-1.0)
    scope.detector1.phase_offset(0.4 + np.pi)
    scope.calibration_shots(8000)
    scope.calibrate()
    estimate = fit(scope)
    assert estimate.metrics["fidelity"] > 0.9
    for wrong in (KET.conj(), KET.reshape(3, 3).T.ravel()):
        assert (wrong.conj() @ estimate.rho @ wrong).real < 0.7
    assert scope.last_recording.warnings == {}
    modes = [detector.calibration.mode for detector in scope.detectors]
    centres = [mode.times @ np.square(mode.weights) for mode in modes]
    assert centres == pytest.approx([50e-9, 62e-9], abs=2e-9)
    assert [detector.clearance() for detector in scope.detectors] == pytest.approx([14, 16], abs=0.6)


@pytest.mark.parametrize(("scanned", "monitors"), [((0, 1), [2, 3]), ((1,), [3]), ((0,), [2, 3])])
def test_shots_stay_paired_when_a_monitor_leaves_some_out(bench, scanned, monitors):
    bench.monitors(2)
    bench.records(2500)
    for mode in scanned:
        bench.detectors[mode].scanning(True)
    scope = connect(bench, lambda: bench.read_traces()[[0, 1, *monitors]])
    estimate = fit(scope)
    assert scope.unphased_shots() > 300
    assert (estimate.shots + scope.unphased_shots()) % 2500 == 0
    assert estimate.metrics["fidelity"] > 0.88
    assert scope.last_recording.warnings == {}


def test_a_block_that_one_monitor_loses_or_one_detector_clips_is_dropped_for_both(bench):
    bench.monitors(2)
    bench.records(2500)
    for detector in bench.detectors:
        detector.scanning(True)
    spoilers = []

    def traces():
        volts = bench.read_traces()
        channel, factor = spoilers.pop(0) if spoilers else (0, 1)
        volts[channel] *= factor
        return volts

    scope = connect(bench, traces, input_range=0.4)
    spoilers += [(2, 0), (0, 1), (3, 0), (0, 1), (0, 1), (1, 50)]
    with pytest.raises(InstrumentError, match=r"detector1: \d+ of 2500 traces are clipped"):
        scope.acquire(20_000)
    kept = scope.last_recording.columns()
    assert (
        "5000 shots were left out for want of a phase: detector1"
        in scope.last_recording.warnings["phase_lost"].message
    )
    assert len(kept["phase"]) + scope.unphased_shots() == 5 * 2500
    assert reconstruct(scope.measurement_model(), **kept, target=KET).metrics["fidelity"] > 0.88
    assert scope.acquire(100)["quadrature"].shape[1] == 2


@pytest.mark.parametrize("shape", ["triangle", "sine"])
def test_a_scan_that_runs_both_ways_is_refused(bench, shape):
    bench.monitors(1)
    bench.records(2500)
    bench.state("tmsv:0.4")
    bench.detector0.scanning(True)
    bench.detector0.scan_shape(shape)
    bench.detector0.scan_rate(20)
    scope = connect(bench)
    with pytest.raises(InstrumentError, match=r"detector0: the scan runs both ways.*sawtooth"):
        scope.acquire(1)


def test_a_scan_whose_fly_back_is_never_seen_is_warned_of(bench):
    bench.monitors(1)
    bench.records(2500)
    bench.state("tmsv:0.4")
    bench.detector0.scanning(True)
    bench.detector0.scan_shape("triangle")
    bench.detector0.scan_rate(0.5)
    bench.detector0.scan_fringes(100)
    scope = connect(bench)
    scope.acquire(1)
    assert (
        "detector0: the monitor showed too few fly-backs"
        in scope.last_recording.warnings["scan_unconfirmed"].message
    )


@pytest.mark.parametrize(
    ("known", "state", "sign"), [("sum", "tmsv:0.3:1", 1), ("difference", "noon:1:1", -1)]
)
def test_only_the_sum_or_the_difference_of_the_phases_is_controlled(bench, known, state, sign):
    rng = np.random.default_rng(1)

    def lock(combination):
        bench.detector1.phase(rng.uniform(0, 2 * np.pi))
        bench.detector0.phase(combination - sign * bench.detector1.phase())

    bench.state(state)
    scope = connect(bench, phase_control=lock)
    scope.known_phase(known)
    estimate = fit(scope, target=state)
    assert scope.measurement_model().phase_mode == known
    assert estimate.metrics["fidelity"] > 0.9


@pytest.mark.parametrize("state", [KET, "noon:2"])
def test_a_wrong_delay_is_warned_of_with_the_right_one(bench, state):
    bench.state(state)
    scope = connect(bench, delay=0)
    scope.acquire(12_000)
    assert suggested_delay(scope, 1) == pytest.approx(DELAY, abs=2.1e-9)
    assert "detector0" not in scope.last_recording.warnings["delay"].message
    scope.detector1.delay(DELAY)
    with pytest.raises(
        InstrumentError, match=r"detector1: the calibration is for a `delay` of 0 s, not 1.2e-08"
    ):
        scope.acquire(1)


def test_channels_from_different_triggers_are_warned_of(bench):
    def traces():
        first, second = bench.read_traces()
        return first, np.roll(second, 2, axis=0)

    bench.state("tmsv:0.4")
    scope = connect(bench, traces)
    scope.acquire(6000)
    assert list(scope.last_recording.warnings) == ["detectors_uncorrelated"]


class Beams:
    """Continuous two-mode squeezed light at locked phases, of which the second arrives 37.5 samples late."""

    def __init__(self):
        self.rng, self.open, self.phases = np.random.default_rng(2), True, [0.0, 0.0]

    def read(self):
        squeezing = 0.3 * self.open
        correlation = np.tanh(2 * squeezing) * np.cos(sum(self.phases) - 1)
        first, other = self.rng.normal(0, np.sqrt(np.cosh(2 * squeezing)), (2, 40_000))
        second = np.roll(correlation * first + np.sqrt(1 - correlation**2) * other, 75)
        first, second = scipy.signal.resample_poly([first, second], 1, 2, axis=1)
        return 0.02 * first + 0.1, 0.005 * second - 0.03


def test_continuous_records_are_shifted_by_the_delay_that_the_warning_gives(close_instruments):
    beams = Beams()
    scope = GenericHomodyne(
        "scope",
        beams.read,
        sample_rate=1e8,
        detectors=2,
        signal_shutter=lambda is_open: setattr(beams, "open", is_open),
        phase_control=lambda phase: beams.phases.__setitem__(0, phase),
    )
    scope.cutoff(3)
    scope.known_phase("sum")
    scope.detector0.phase_mode("stepped")
    scope.samples_per_shot(16)
    scope.sideband(25e6)
    scope.calibrate()
    assert fit(scope, 1, None).metrics["log_negativity"] < 0.25
    assert suggested_delay(scope, 1) == pytest.approx(375e-9, abs=16e-9)

    scope.detector1.delay(375e-9)
    scope.calibrate()
    estimate = fit(scope, 10_000, "tmsv:0.3:1")
    assert estimate.metrics["fidelity"] > 0.96
    assert estimate.metrics["log_negativity"] == pytest.approx(0.6 / np.log(2), abs=0.1)
    assert scope.last_recording.warnings == {}

    scope.detector0.delay(100e-9)  # Whole samples need no new calibration, and only the difference matters.
    scope.detector1.delay(475e-9)
    assert fit(scope, 1, "tmsv:0.3:1").metrics["fidelity"] > 0.95
    scope.detector1.delay(1.000005e-3 + 0.37e-6)
    with pytest.raises(InstrumentError, match="leaves no whole shot"):
        scope.acquire(1)


def test_both_calibrations_are_saved_and_loaded(bench, tmp_path):
    scope = connect(bench)
    scope.detector1.phase_offset(0.3)
    scope.save_calibration(both := tmp_path / "both.json")
    record, model = scope.calibration_record(), scope.measurement_model()
    scope.close()
    scope = GenericHomodyne("scope", bench.read_traces, sample_rate=500e6, detectors=2, calibration=both)
    assert (scope.calibration_record(), scope.measurement_model()) == (record, model.replace(cutoff=5))
    assert (scope.detector1.delay(), scope.detector1.phase_offset()) == (DELAY, 0.3)

    with pytest.raises(InputError, match="not a calibration of two detectors"):
        scope.load_calibration(VERSION_1)
    with pytest.raises(InputError, match="calibration of two detectors, and that of one is needed"):
        GenericHomodyne("single", bench.read_traces, sample_rate=500e6, calibration=both)
    spoiled = json.loads(both.read_text())
    spoiled["modes"][0]["phase_offset"], spoiled["modes"][1]["phase_offset"] = 1, 1000
    both.write_text(json.dumps(spoiled))
    with pytest.raises(InputError, match="phase_offset cannot be used"):
        scope.load_calibration(both)
    assert scope.calibration_record() == record

    scope.detector1.calibration.save(tmp_path / "second.json")
    scope.load_calibration((VERSION_1, tmp_path / "second.json"))
    first, second = scope.calibration_record()["modes"]
    assert first["vacuum_noise"] == json.loads(VERSION_1.read_text())["vacuum_noise"]
    assert "delay" not in first
    assert second == record["modes"][1]


def test_a_live_run_stores_both_vacuum_records_and_follows_each_detectors_settings(bench, tmp_path):
    scope = connect(bench)
    first = scope.calibration_record()
    scope.vacuum_interval(1e-9)
    scope.calibration_shots(1000)
    scope.detector0.phases([0])
    scope.detector1.phases([0, 1])
    with closing(LiveEstimator("tomo", source=scope, runs=tmp_path)) as tomo:
        tomo.acquire(500)
        latest = json.loads(tomo.calibration())
        scope.detector1.phase_offset(0.1)
        with pytest.raises(InstrumentError, match=r"scope\.detector1\.phase_offset"):
            tomo.purity()
    assert [each["vacuum_shots"] for each in first["modes"] + latest["modes"]] == [4000, 4000, 1000, 1000]
    assert load_run(next(tmp_path.glob("*.sqlite"))).reconstruct().shots == 500


def test_what_two_detectors_cannot_do_is_refused_by_name(bench, monkeypatch):
    for options, message in [
        ({"detectors": 3}, "`detectors` must be 1 or 2"),
        ({"phase_control": (print, print)}, "`phase_control` has 2 entries, but `detectors` is 1"),
        ({"detectors": 2, "signal_shutter": (print, None)}, "must block the beams of both"),
    ]:
        with pytest.raises(InputError, match=message):
            GenericHomodyne("scope", bench.read_traces, sample_rate=500e6, **options)
        assert not Instrument.exist("scope")
    channels, moves, prompts = [0, 1], [], []

    def obey(prompt):
        prompts.append(prompt)
        bench.signal_shutter(prompt.startswith("Unblock"))

    monkeypatch.setattr("builtins.input", obey)
    scope = connect(
        bench,
        lambda: bench.read_traces()[channels],
        phase_control=bench.detector0.phase,
        signal_shutter="manual",
        lo_shutter=(moves.append, bench.lo_shutter),
    )
    assert (prompts[0], moves) == ("Block both signal beams, then press Enter. ", [False, True])
    with pytest.raises(InputError, match=r'not "recover".*`known_phase`'):
        scope.detector0.phase_mode("recover")
    with pytest.raises(AttributeError, match=r"use scope\.detector0\.optical_efficiency"):
        scope.optical_efficiency(0.5)
    with pytest.raises(InstrumentError, match="each detector has its own calibration"):
        _ = scope.calibration
    with pytest.raises(InstrumentError, match="needs a phase_control for detector1"):
        scope.acquire(1)
    scope.detector1.phase_mode("scanned")
    for channels[:], message in [
        ([0, 1], "needs a monitor"),
        ([0, 0], "read twice"),
        ([0], "the two detectors"),
    ]:
        with pytest.raises(InstrumentError, match=message):
            scope.acquire(1)
