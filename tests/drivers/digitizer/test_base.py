"""What every homodyne digitizer must do."""

import json
import socket
import threading

import numpy as np
import pytest
from qcodes.station import Station

from tests.support.digitizer_rigs import LAB, MODE, Script
from tomo_daq.errors import InstrumentError
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration
from tomo_daq_drivers.source import Recording


def amplitude(columns):
    """The alpha of a coherent state, from <x> = sqrt(2) |alpha| cos(theta - arg alpha)."""
    design = np.sqrt(2) * np.column_stack([np.cos(columns["phase"]), np.sin(columns["phase"])])
    return complex(*np.linalg.lstsq(design, columns["quadrature"])[0])


def assert_works(digitizer):
    expected = (1 + 1.2j) * np.sqrt(0.85 * digitizer.calibration.electronic_efficiency)
    assert abs(amplitude(digitizer.acquire(3000)) - expected) < 0.12


def test_a_scan_gives_the_amplitude_and_reports_its_figures(pair):
    _, digitizer = pair
    assert_works(digitizer)
    kept = len(digitizer.last_recording.columns()["phase"])
    assert kept + digitizer.unphased_shots() == 2000 * len(digitizer.last_recording.batches)
    assert 0 < digitizer.unphased_shots() < 0.3 * kept
    assert digitizer.trigger_rate() > 0
    assert 0 < digitizer.live_fraction() <= 1
    assert digitizer.clipped_traces() == 0
    assert digitizer.clearance() == pytest.approx(14.2, abs=0.7)
    assert not digitizer.last_recording.warnings


def test_stepped_phases_finish_their_cycle(pair):
    bench, digitizer = pair
    bench.scanning(False)
    digitizer.phase_mode("stepped")
    digitizer.phases(np.array([0.0, 1.0, 2.0]))
    assert_works(digitizer)
    assert digitizer.last_recording.columns()["phase"].tolist() == np.repeat([0.0, 1.0, 2.0], 2000).tolist()


def test_a_ramp_that_lowers_the_phase_is_put_right_by_the_sign(pair):
    bench, digitizer = pair
    bench.scan_fringes(-3.3)
    digitizer.phase_sign(-1)
    assert_works(digitizer)


def test_the_calibration_is_saved_loaded_and_recorded(rig, kind, tmp_path):
    _, digitizer = rig(kind)
    digitizer.optical_efficiency(0.7)
    digitizer.save_calibration(tmp_path / "c.json")
    saved = digitizer.calibration
    _, digitizer = rig(kind, calibrated=False, calibration=tmp_path / "c.json")
    assert_works(digitizer)
    assert [HomodyneCalibration(**each) for each in digitizer.last_recording.calibrations] == [saved]
    assert digitizer.measurement_model().efficiency == 0.7 * saved.electronic_efficiency


def test_vacuum_is_measured_again_during_a_run(pair):
    bench, digitizer = pair
    bench.state("vacuum")

    def drift():
        bench.offset(-0.01)
        bench.shot_noise(1.0e-6)
        digitizer.calibrate_vacuum()

    sink = Script({1: drift})
    digitizer.stream(sink, 4000)
    before, after = sink.calibrations
    assert after["vacuum_noise"] / before["vacuum_noise"] == pytest.approx(2 / 3, rel=0.08)
    assert sink.batches[-1]["quadrature"].mean() == pytest.approx(0, abs=0.1)
    assert sink.batches[-1]["quadrature"].var() == pytest.approx(0.5, abs=0.08)
    assert bench.signal_shutter()


def test_vacuum_is_repeated_at_an_interval_and_a_weak_oscillator_is_warned_of(pair):
    bench, digitizer = pair
    digitizer.vacuum_interval(1e-9)
    bench.shot_noise(1.0e-6)
    sink = Recording()
    digitizer.stream(sink, 3000)
    assert len(sink.calibrations) > len(sink.batches) >= 2
    assert list(sink.warnings) == ["efficiency_changed"]


def test_snapshots_and_settings_do_not_upset_a_stream(rig, kind):
    _, digitizer = rig(kind)
    undisturbed = digitizer.acquire(6000)
    _, digitizer = rig(kind)
    done = threading.Event()
    sink = Script({3: done.wait})
    digitizer.snapshot(update=True)
    digitizer.start(sink, 6000)
    try:
        while len(sink.batches) < 3:
            snapshot = json.loads(json.dumps(digitizer.snapshot(update=True)))
            assert snapshot["parameters"]["shots_per_block"]["value"] == 2000
        for setting in (digitizer.optical_efficiency, digitizer.trigger_level):
            with pytest.raises(InstrumentError, match="is acquiring"):
                setting(0.5)
    finally:
        done.set()
    digitizer.wait()
    assert np.array_equal(sink.columns()["quadrature"], undisturbed["quadrature"])


@pytest.mark.parametrize(
    ("target", "value", "cause"),
    [
        ("no_triggers", True, "no triggers"),
        ("dead_monitor", True, "monitor channel shows no fringe"),
        ("offset", 0.39, "traces are clipped"),
    ],
)
def test_a_fault_is_named_the_shots_are_kept_and_the_next_run_works(pair, target, value, cause):
    bench, digitizer = pair
    holder = bench.optics.knobs if target == "offset" else bench.faults
    healthy = getattr(holder, target)
    if target == "no_triggers":
        digitizer.trigger_timeout(0.2)
    sink = Script({2: lambda: setattr(holder, target, value)})
    with pytest.raises(InstrumentError, match=cause):
        digitizer.stream(sink, 100_000)
    assert len(sink.batches) == 2
    assert len(np.unique(sink.columns()["quadrature"])) > 3000
    setattr(holder, target, healthy)
    assert_works(digitizer)


def test_slight_clipping_is_counted_and_warned_of(pair, kind):
    bench, digitizer = pair
    bench.offset({"lecroy": 0.105, "alazar": 0.3}[kind])
    digitizer.acquire(5000)
    assert digitizer.clipped_traces() > 0
    assert digitizer.last_recording.warnings["clipping"].message.startswith(
        f"{digitizer.clipped_traces()} of"
    )


def test_one_block_without_a_phase_is_reported_and_the_run_goes_on(pair):
    bench, digitizer = pair

    class Flicker(Script):
        def warn(self, code, message):
            super().warn(code, message)
            bench.faults.dead_monitor = False

    sink = Flicker({1: lambda: setattr(bench.faults, "dead_monitor", True)})
    digitizer.stream(sink, 4000)
    assert sink.warnings["phase_lost"].message.startswith("2000 shots were left out")


def test_a_failed_calibration_keeps_the_old_one_and_opens_the_shutters(pair):
    bench, digitizer = pair
    before = digitizer.calibration
    bench.faults.no_triggers = True
    digitizer.trigger_timeout(0.05)
    with pytest.raises(InstrumentError, match="no triggers"):
        digitizer.calibrate(MODE)
    assert digitizer.calibration == before
    assert bench.signal_shutter()


def test_what_is_missing_is_named(rig, kind):
    _, digitizer = rig(kind, calibrated=False, signal_shutter=None)
    with pytest.raises(InstrumentError, match="not calibrated"):
        digitizer.acquire(1)
    with pytest.raises(InstrumentError, match="needs a signal_shutter"):
        digitizer.calibrate()
    with pytest.raises(ValueError, match="in radians"):
        digitizer.phases([0, 45, 90])


def test_a_station_file_builds_the_whole_bench(kind, tmp_path):
    bench = {"init": {"state": "coherent:1+1.2j", "paced": False}}
    digitizer = {"init": dict(LAB), "parameters": {"calibration_shots": {"initial_value": 2000}}}
    if kind == "lecroy":
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        bench |= {"type": "tomo_daq_simulators.lecroy.SimulatedLeCroy", "port": port}
        digitizer |= {"type": "tomo_daq_drivers.LeCroyHomodyne", "address": "127.0.0.1", "port": port}
    else:
        bench["type"] = "tomo_daq_simulators.alazar.SimulatedAlazar"
        digitizer["type"] = "tomo_daq_drivers.AlazarHomodyne"
        digitizer["init"]["api"] = "bench.api"
    path = tmp_path / "station.yaml"
    path.write_text(json.dumps({"instruments": {"bench": bench, "digitizer": digitizer}}))
    station = Station(config_file=str(path), default=False)
    try:
        station.load_instrument("bench")
        station.load_instrument("digitizer").calibrate(MODE)
        assert_works(station.digitizer)
    finally:
        station.close_all_registered_instruments()
