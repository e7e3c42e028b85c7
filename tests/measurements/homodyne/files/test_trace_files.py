import numpy as np
import pytest

from tomo_daq.errors import InputError
from tomo_daq.measurements.homodyne.calibration.vacuum import calibrate
from tomo_daq.measurements.homodyne.files.trace_files import TraceFiles, trace_batches
from tomo_daq_simulators.lecroy import SimulatedLeCroy


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A calibration, its vacuum files, and C1, C2, C1, C2 of a scanned coherent state."""
    folder = tmp_path_factory.mktemp("traces")
    with SimulatedLeCroy("recorder", state="coherent:1.5j", paced=False) as bench:
        signal = bench.save_traces(folder, 2)
        bench.signal_shutter(False)
        vacuum = bench.save_traces(folder, 2)[::2]
    return calibrate(TraceFiles(tuple(vacuum)), mode="double-exponential:100e-9:15e-9"), vacuum, signal


def read(paths, calibration, phases=None):
    warnings = {}
    return list(trace_batches(paths, calibration, phases=phases, warn=warnings.__setitem__)), warnings


def test_channels_are_paired_by_what_is_in_the_files(files):
    calibration, _, (a1, a2, b1, b2) = files
    batches, warnings = read([b2, a1, b1, a2], calibration)
    assert len(batches) == 2
    for batch in batches:
        assert np.corrcoef(np.sin(batch["phase"]), batch["quadrature"])[0, 1] > 0.85
    assert f"{4000 - sum(len(batch['phase']) for batch in batches)} of 4000" in warnings["unphased"]


def test_locked_phases_need_no_monitor(files):
    calibration, _, (a1, a2, b1, _) = files
    batches, warnings = read([a1, a2, b1], calibration, {a1: 0.0, b1: 1.0})
    assert [batch["phase"].tolist() for batch in batches] == [[0.0] * 2000, [1.0] * 2000]
    assert not warnings


def test_vacuum_files_among_the_signal_are_warned_of(files):
    calibration, vacuum, signal = files
    assert "2 of the files" in read(vacuum + signal, calibration, lambda _: 0.0)[1]["reference_traces"]


@pytest.mark.parametrize(
    ("which", "phases", "cause"),
    [
        ([0, 2], None, "exactly one monitor channel"),
        ([0, 1, 2], None, "C1Trace00001.trc: no monitor file"),
        ([0, 1, 3], None, "C2Trace00001.trc: no signal file"),
        ([0, 1, 0], None, "count it twice"),
        ([1], None, "calibration is for channel 'C1', but the files are of C2"),
        ([0], {}, "no phase is given"),
    ],
)
def test_an_incomplete_set_is_refused(files, which, phases, cause):
    calibration, _, signal = files
    with pytest.raises(InputError, match=cause):
        read([signal[index] for index in which], calibration, phases)
