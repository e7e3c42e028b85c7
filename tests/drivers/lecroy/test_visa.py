"""VISA against a mock of PyVISA that passes messages to the simulated oscilloscope. No backend is loaded."""

from contextlib import closing

import numpy as np
import pytest
import pyvisa

from tomo_daq.errors import InstrumentError
from tomo_daq_drivers import LeCroyHomodyne
from tomo_daq_simulators.bench import SimulatedBench
from tomo_daq_simulators.lecroy.commands import Interpreter
from tomo_daq_simulators.lecroy.scope import Scope


class MockVisa:
    """Both the resource manager and its resource."""

    def __init__(self, interpreter):
        self.interpreter, self.reply = interpreter, b"left unread\n"
        self.opened, self.closed = [], 0

    def open_resource(self, address, **options):
        self.opened.append((address, options))
        return self

    def clear(self):
        self.reply = None

    def write(self, message):
        self.reply = self.reply or self.interpreter.execute(message.encode())

    def read_raw(self, size):
        reply, self.reply = self.reply, None
        if reply is None:
            raise pyvisa.VisaIOError(pyvisa.constants.StatusCode.error_timeout)
        return reply + b"\n"

    def close(self):
        self.closed += 1


@pytest.fixture
def bench():
    with SimulatedBench("bench", state="coherent:2", efficiency=1, seed=0) as bench:
        yield bench


@pytest.fixture
def visa(bench, monkeypatch):
    mock = MockVisa(Interpreter(Scope(bench.optics, bench.rng, paced=False)))
    monkeypatch.setattr(pyvisa, "ResourceManager", lambda visalib: mock)
    return mock


@pytest.mark.parametrize("address", ["TCPIP0::127.0.0.1::inst0::INSTR", "USB0::0x05FF::0x1023::MOCK::INSTR"])
def test_a_visa_address_acquires_and_recovers_from_a_timeout(bench, visa, address):
    with closing(LeCroyHomodyne("scope", address, signal_shutter=bench.signal_shutter)) as scope:
        scope.calibration_shots(2000)
        scope.calibrate("boxcar:80e-9:40e-9")
        with pytest.raises(InstrumentError, match=r"NONSENSE\?: VISA failed: VI_ERROR_TMO"):
            scope.ask("NONSENSE?")
        columns = scope.acquire(1)
    assert np.corrcoef(np.cos(columns["phase"]), columns["quadrature"])[0, 1] > 0.9
    options = {"timeout": 10_000, "read_termination": None, "write_termination": "\n"}
    assert visa.opened == [(address, options)] * 2
    assert visa.closed == 2


def test_vicp_does_not_go_through_visa(visa):
    with pytest.raises(InstrumentError, match="give the plain host name"):
        LeCroyHomodyne("scope", "VICP::127.0.0.1::INSTR")
    assert not visa.opened
