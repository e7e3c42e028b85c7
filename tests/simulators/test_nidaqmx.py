"""The simulated counter, driven by NI's own client and not by our driver."""

import grpc
import nidaqmx
import numpy as np
import pytest
from nidaqmx.constants import AcquisitionType, TimeUnits
from nidaqmx.stream_readers import CounterReader

from tomo_daq.errors import InstrumentError
from tomo_daq_simulators.nidaqmx import SimulatedNIDaq

ONE_ION = {"ions": 1, "settings": [{}], "readout": {"bright_mean": 40, "dark_mean": 0}}


@pytest.fixture
def trap():
    with SimulatedNIDaq(experiment=ONE_ION, state="+", shot_rate=1e5, free_running=False) as trap:
        yield trap


@pytest.fixture
def task(trap):
    with (
        grpc.insecure_channel(f"{trap.address}:{trap.port}", [("grpc.enable_http_proxy", 0)]) as channel,
        nidaqmx.Task("counts", grpc_options=nidaqmx.GrpcSessionOptions(channel, "")) as task,
    ):
        counter = task.ci_channels.add_ci_pulse_width_chan("Dev1/ctr0", units=TimeUnits.TICKS)
        counter.ci_pulse_width_term, counter.ci_ctr_timebase_src = "/Dev1/PFI1", "/Dev1/PFI0"
        task.timing.cfg_implicit_timing(AcquisitionType.CONTINUOUS, 1000)
        task.start()
        yield task


def read(task, gates, timeout=60):
    counts = np.zeros(gates, np.uint32)
    CounterReader(task.in_stream).read_many_sample_uint32(counts, gates, timeout)
    return counts


def test_empty_gates_vanish_without_duplicate_count_prevention(trap, task):
    trap.burst(400)
    assert read(task, 150).min() > 10
    with pytest.raises(nidaqmx.DaqReadError) as caught:
        read(task, 250, timeout=0.05)
    assert caught.value.error_code == -200284


def test_an_unread_buffer_overruns(trap, task):
    trap.burst(5000)
    with pytest.raises(nidaqmx.DaqReadError) as caught:
        read(task, 2000)
    assert caught.value.error_code == -200279


def test_a_taken_port_is_refused(trap):
    with pytest.raises(InstrumentError, match="cannot listen"):
        SimulatedNIDaq("second", trap.port)
