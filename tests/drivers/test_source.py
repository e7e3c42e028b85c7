import pytest

from tomo_daq import Homodyne, InputError, InstrumentError
from tomo_daq_drivers.parameters import find_parameter
from tomo_daq_drivers.source import Recording, ShotSource


class Gated(ShotSource):
    """Sends one shot, waits to be stopped, sends a last one, and fails if told to."""

    fault = None

    def measurement_model(self):
        return Homodyne(cutoff=1)

    def calibration_record(self):
        return {}

    def take_shots(self, sink, shots, stop):
        sink.send(phase=[0.0], quadrature=[1.0])
        if shots is None:
            stop.wait()
        sink.send(phase=[0.0], quadrature=[2.0])
        if self.fault:
            raise self.fault


@pytest.fixture
def source():
    instrument = Gated("gated")
    yield instrument
    instrument.close()


def test_stop_waits_for_the_last_block_even_after_an_interrupted_wait(source, monkeypatch):
    def interrupt(_timeout):
        raise KeyboardInterrupt

    sink = Recording()
    source.start(sink)
    assert not source.wait(0)
    with monkeypatch.context() as patch:
        patch.setattr(source._ended, "wait", interrupt)
        with pytest.raises(KeyboardInterrupt):
            source.wait()
    source.stop()
    assert sink.columns()["quadrature"].tolist() == [1, 2]
    assert not source.acquiring


def test_a_fault_is_raised_once_and_the_shots_before_it_are_kept(source):
    source.fault = InstrumentError("cable")
    with pytest.raises(InstrumentError, match="cable"):
        source.acquire(2)
    assert len(source.last_recording.columns()["phase"]) == 2
    source.start(Recording())
    with pytest.raises(InstrumentError, match="already acquiring"):
        source.acquire(1)
    with pytest.raises(InstrumentError, match="cable"):
        source.stop()
    assert source.wait()


def test_parameters_are_found_by_name(source):
    assert find_parameter("gated.IDN") is find_parameter(source.IDN) is source.IDN
    with pytest.raises(InputError, match="load that one first"):
        find_parameter("absent.phase")
    with pytest.raises(InputError, match="not a parameter"):
        find_parameter("gated.close")
