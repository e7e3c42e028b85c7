"""The simulator as other people's code sees it."""

import importlib
import sys
from contextlib import closing
from unittest.mock import MagicMock

import numpy as np
import pytest
import pyvicp
from hypothesis import given
from hypothesis import strategies as st

from tomo_daq.errors import InstrumentError
from tomo_daq.measurements.homodyne.files.lecroy_waveform import parse_waveform
from tomo_daq_simulators.lecroy import SimulatedLeCroy
from tomo_daq_simulators.lecroy.commands import Interpreter
from tomo_daq_simulators.lecroy.scope import Scope
from tomo_daq_simulators.optics import Knobs, Optics


@pytest.fixture
def lecroyscope(monkeypatch):
    """Only its parser is used. Its VXI-11 client needs xdrlib, which Python has dropped."""
    monkeypatch.setitem(sys.modules, "vxi11", MagicMock())
    return importlib.import_module("lecroyscope")


@pytest.fixture
def bench(simulated_lecroy):
    return simulated_lecroy(state="fock:1", paced=True)


@pytest.fixture
def ask(bench):
    with closing(pyvicp.Client(bench.address, bench.port)) as client:

        def ask(*messages):
            for message in messages:
                client.send(message.encode() + b"\n")
            return bytes(client.receive())

        yield ask


@pytest.mark.parametrize("width", ["WORD", "BYTE"])
def test_pyvicp_takes_a_sequence_that_lecroyscope_reads_as_we_do(ask, width, lecroyscope):
    assert ask("*IDN?").startswith(b"*IDN LECROY,")
    assert (
        ask(f"CORD LO;CFMT DEF9,{width},BIN;C1:OFST 10MV;SEQ ON,700", "TRMD SINGLE;WAIT 5;*OPC?")
        == b"*OPC 1\n"
    )
    assert ask("TRMD?") == b"TRMD STOP\n"
    reply = ask("C1:WF? ALL")
    theirs, ours = lecroyscope.Trace(reply), parse_waveform(reply)
    assert theirs.voltage.shape == (700, 102)
    assert theirs.voltage == pytest.approx(ours.volts(), abs=1e-12)
    assert theirs.voltage.mean() == pytest.approx(0.004, abs=5e-4)
    assert np.array_equal(theirs.trigger_times, [ours.times, ours.starts])

    header = theirs.header
    assert (header["time_base"], header["fixed_vert_gain"]) == ("20 ns / div", "50 mV / div")
    assert (header["record_type"], header["acq_duration"], header["wave_source"]) == ("single sweep", 0, 0)
    assert header["horiz_interval"] == float(np.float32(2e-9))
    assert 1.9e-9 < np.ptp(ours.starts) < 2e-9
    assert width == "BYTE" or not (ours.codes % 256).any()


def test_the_command_language(ask):
    assert ask("c2:volt_div 35mv;ofst -3.01;vdiv?;OFST?") == b"C2:VDIV 35E-3 V;C2:OFST -3.01 V\n"
    assert ask("CHDR LONG;TDIV 5US;TDIV?") == b"TIME_DIV 5E-6 S\n"
    assert ask("CHDR OFF;SEQ ON,60000;SEQ?") == b"ON,319,25E+3\n"
    assert ask("*IDN?", "an unread reply is dropped", "CMR?;CMR?") == b"1;0\n"
    assert ask("C9:VDIV 1;CMR?;TDIV x;CMR?;TDIV;EXR?;C1:CPL DC;CMR?") == b"2;3;27;5\n"
    assert ask("NONSENSE?", "*ESR?") == b"176\n"


def test_without_triggers_the_old_sequence_stays(ask, bench):
    first = ask("TRMD SINGLE;WAIT 5;C1:WF? DESC")
    bench.faults.no_triggers = True
    assert ask("*CLS;TRMD SINGLE;TRMD?;TRMD STOP;INR?") == b"TRMD SINGLE;INR 8192\n"
    assert ask("C1:WF? DESC") == first


def test_a_port_in_use_is_explained(bench):
    with pytest.raises(InstrumentError, match=f"cannot listen on 127.0.0.1:{bench.port}"):
        SimulatedLeCroy("second", bench.port)


WORDS = ["C1:", "EX:", "VDIV", "OFST", "TDIV", "TRDL", "SEQ", "TRSE", "WF", "VBS", "CFMT", "ON", "ALL"]
WORDS += [" ", " ", ";", ",", "?", "'", "0", "-1", "1E99", "1E-99", "."]


@given(st.lists(st.sampled_from(WORDS) | st.text(max_size=3), max_size=12).map("".join))
def test_no_message_stops_the_interpreter(message):
    rng = np.random.default_rng(0)
    interpreter = Interpreter(Scope(Optics(Knobs(), rng), rng, paced=False))
    interpreter.execute(message.encode())
    assert interpreter.execute(b"C1:VDIV?;OFST?;TDIV?;TRDL?;SEQ?;*OPC?").endswith(b"*OPC 1")


def test_lecroyscope_sees_the_average_the_filter_and_the_halved_rate(bench, ask, lecroyscope):
    def take():
        ask("CORD LO;SEQ ON,500;TRMD SINGLE;WAIT 5;*OPC?")
        return lecroyscope.Trace(ask("C1:WF? ALL"))

    bench.state("vacuum")
    plain = take()
    bench.faults.averaged = {"C1": 4}
    averaged = take()
    assert (plain.header["sweeps_per_acq"], averaged.header["sweeps_per_acq"]) == (1, 4)
    assert averaged.voltage.var() == pytest.approx(plain.voltage.var() / 4, rel=0.05)
    bench.faults.filtered, bench.faults.shared_converters = {"C1"}, True
    header = take().header
    assert header["processing_done"] == "fir filter"
    assert header["horiz_interval"] == pytest.approx(2 * plain.header["horiz_interval"])
