import socket
from contextlib import closing

import numpy as np
import pytest
from qcodes.instrument import Instrument

from tests.support.digitizer_rigs import MODE, Script
from tomo_daq.errors import InputError, InstrumentError
from tomo_daq_drivers import LeCroyHomodyne
from tomo_daq_drivers.lecroy.session import Session

SETTINGS = {
    "signal_scale": 0.035,
    "signal_offset": -0.0105,
    "signal_coupling": "D1M",
    "monitor_scale": 0.2,
    "monitor_offset": 0.1,
    "monitor_coupling": "A1M",
    "timebase": 50e-9,
    "trigger_delay": -120e-9,
    "sample_rate": 1e9,
    "trigger_source": "C3",
    "trigger_level": 0.25,
    "trigger_slope": "NEG",
    "shots_per_block": 1234,
}


@pytest.fixture
def pair(rig):
    return rig("lecroy")


@pytest.mark.parametrize("quirks", [False, True])
def test_settings_are_read_back_from_the_oscilloscope(rig, quirks):
    bench, scope = rig("lecroy", calibrated=False)
    bench.faults.always_headers = bench.faults.service_requests = quirks
    for name, value in SETTINGS.items():
        scope.parameters[name](value)
    assert {name: scope.parameters[name].get() for name in SETTINGS} == pytest.approx(SETTINGS)
    assert scope.ask("C3:TRLV?").startswith("250E-3")
    assert scope.IDN()["model"] == "SIMULATOR"


def test_a_refused_setting_is_named_and_the_true_value_kept(pair):
    bench, scope = pair
    bench.faults.refused = {"VDIV"}
    with pytest.raises(InstrumentError, match=r"refused 'C1:VDIV 0\.1': not possible in the present state"):
        scope.signal_scale(0.1)
    with pytest.raises(InstrumentError, match=r"did not accept timebase = 2\.3e-08: it is 2e-08"):
        scope.timebase(23e-9)
    assert scope.timebase.get_latest() == 20e-9
    with pytest.raises(InstrumentError, match="did not accept shots_per_block = 100000: it is 65535"):
        scope.shots_per_block(100_000)
    with pytest.raises(InstrumentError, match="unknown command"):
        scope.write("NONSENSE 1")
    scope.shots_per_block(2000)
    assert len(scope.acquire(1)["phase"]) > 1500


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("cut_next_waveform", "connection was cut after"),
        ("stall_next_waveform", "no complete reply within 2 s"),
    ],
)
def test_a_broken_reply_is_named_and_the_next_run_connects_again(rig, fault, cause):
    bench, scope = rig("lecroy", timeout=2)
    sink = Script({2: lambda: setattr(bench.faults, fault, True)})
    with pytest.raises(InstrumentError, match=f"C1:WF. ALL: .*{cause}"):
        scope.stream(sink, 100_000)
    assert len(sink.batches) == 2
    assert not np.isin(scope.acquire(1)["quadrature"], sink.columns()["quadrature"]).all()


def test_a_short_sequence_is_kept_and_warned_of(pair):
    bench, scope = pair
    bench.faults.short_next_sequence = 1200
    scope.acquire(2000)
    recording = scope.last_recording
    assert "after 1200 of 2000 segments" in recording.warnings["short_sequence"].message
    assert len(recording.columns()["phase"]) + scope.unphased_shots() == 3200
    scope.acquire(1)
    assert not scope.last_recording.warnings


def test_slow_triggers_give_short_sequences_and_stopping_keeps_what_was_taken(rig):
    bench, scope = rig("lecroy", paced=True)
    scope.phase_mode("stepped")
    scope.phases([0.0])
    bench.trigger_rate(1)
    scope.trigger_timeout(0.05)
    assert len(scope.acquire(1)["phase"]) < 2000
    assert "short_sequence" in scope.last_recording.warnings

    scope.trigger_timeout(600)
    sink, armed = Script(), bench.optics.clock
    scope.start(sink)
    while bench.optics.clock < armed + 1:
        scope.wait(0.01)
    scope.stop()
    assert len(sink.batches) == 1
    assert not sink.warnings


def test_the_trigger_rate_comes_from_the_time_stamps(pair):
    _, scope = pair
    scope.acquire(5000)
    assert scope.trigger_rate() == pytest.approx(50_000, rel=0.05)


def test_byte_transfers_give_the_same_quadratures(rig):
    results = []
    for bits in (16, 8):
        _, scope = rig("lecroy")
        scope.sample_bits(bits)
        results.append(scope.acquire(1)["quadrature"])
        assert not scope.last_recording.warnings
    assert results[0] == pytest.approx(results[1], abs=1e-5)


def test_another_timebase_is_not_used_with_the_old_calibration(pair):
    _, scope = pair
    scope.timebase(5e-9)
    with pytest.raises(InstrumentError, match="do not cover the temporal mode"):
        scope.acquire(1)


def test_a_failed_connection_is_explained_and_frees_the_name():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InstrumentError, match=r"cannot connect to 127\.0\.0\.1"):
            LeCroyHomodyne("absent", *closed.getsockname())
    assert not Instrument.exist("absent")
    with pytest.raises(InputError, match="two different"):
        LeCroyHomodyne("absent", "127.0.0.1", 0, monitor_channel="C1")


def test_a_second_client_is_told_why_it_waits(pair):
    bench, _ = pair
    with pytest.raises(InstrumentError, match="one client at a time"):
        LeCroyHomodyne("second", bench.address, bench.port, timeout=0.1)


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (b"WARNING : CURRENT REMOTE CONTROL INTERFACE IS TCPIP\n", "Utilities > Remote"),
        (b"1.2.3\n", "not a number"),
        (b"1E999\n", "not a number"),
        (b"\xff\n", "not a number"),
    ],
)
def test_a_strange_answer_is_named(reply, cause):
    class Link:
        def query(self, message):
            return reply

        def close(self):
            pass

    with closing(Session(Link)) as session, pytest.raises(InstrumentError, match=cause):
        session.ask_number("TDIV?")


@pytest.mark.parametrize("channel", ["C1", "C2"])
def test_averaging_switched_on_during_a_run_ends_it_and_no_average_is_sent(pair, channel):
    bench, scope = pair
    sink = Script({1: lambda: bench.faults.averaged.update({channel: 4})})
    with pytest.raises(InstrumentError, match=f"{channel}: the waveform is an average of 4 sweeps"):
        scope.stream(sink, 6000)
    assert len(sink.batches) == 1
    bench.faults.averaged.clear()
    assert len(scope.acquire(1)["phase"]) > 1500


def test_an_average_makes_no_calibration(pair):
    bench, scope = pair
    before = scope.calibration
    bench.faults.averaged = {"C1": 2}
    with pytest.raises(InstrumentError, match="average of 2 sweeps"):
        scope.calibrate(MODE)
    assert scope.calibration == before


def test_a_filter_that_makes_vacuum_look_squeezed_is_flagged(rig):
    bench, scope = rig("lecroy", "vacuum")
    bench.faults.filtered = {"C1"}
    assert scope.acquire(4000)["quadrature"].var() < 0.43
    assert "a digital filter to the detector's" in scope.last_recording.warnings["filtered"].message
    bench.faults.filtered = {"C2"}  # The monitor is slow, so a filter does it no harm.
    assert scope.acquire(4000)["quadrature"].var() == pytest.approx(0.5, abs=0.05)
    assert not scope.last_recording.warnings


def test_a_filter_during_the_calibration_is_flagged_then_and_in_every_run(pair, caplog):
    bench, scope = pair
    bench.faults.filtered = {"C1"}
    scope.calibrate(MODE)
    assert "a digital filter" in caplog.text
    bench.faults.filtered = set()
    scope.acquire(1)
    assert "a digital filter to the calibration's" in scope.last_recording.warnings["filtered"].message


@pytest.mark.parametrize(("phase_mode", "rate"), [("scanned", 250e6), ("stepped", 500e6)])
def test_the_calibration_has_the_runs_sample_rate_when_channels_share_converters(rig, phase_mode, rate):
    bench, scope = rig("lecroy", "vacuum", calibrated=False)
    bench.faults.shared_converters = True
    scope.write("C2:TRA OFF")
    assert scope.sample_rate() == 500e6
    scope.phase_mode(phase_mode)
    scope.phases([0.0])
    scope.calibration_shots(4000)
    scope.calibrate(MODE)
    assert scope.acquire(4000)["quadrature"].var() == pytest.approx(0.5, abs=0.05)
    assert scope.calibration.mode.interval == pytest.approx(1 / rate)
    assert scope.sample_rate.get_latest() == scope.sample_rate() == rate


def test_a_scan_after_a_calibration_with_one_channel_names_the_halved_rate(rig):
    bench, scope = rig("lecroy", calibrated=False)
    bench.faults.shared_converters = True
    scope.write("C2:TRA OFF")
    scope.phase_mode("stepped")
    scope.calibration_shots(2000)
    scope.calibrate(MODE)
    scope.phase_mode("scanned")
    with pytest.raises(InstrumentError, match="a second channel can halve the rate"):
        scope.acquire(1)
