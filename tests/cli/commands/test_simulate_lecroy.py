import re
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from tomo_daq.errors import InstrumentError
from tomo_daq_drivers import LeCroyHomodyne
from tomo_daq_simulators.remote_bench import RemoteBench


@pytest.fixture
def ports():
    words = [sys.executable, "-m", "tomo_daq.cli", "simulate", "lecroy", "--port", "0", "--seed", "1"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            ready = re.search(r"ready on 127\.0\.0\.1:(\d+) \(bench port (\d+)\)", process.stdout.readline())
            yield int(ready[1]), int(ready[2])
        finally:
            process.terminate()


def test_the_driver_calibrates_and_acquires_against_another_process(ports):
    with (
        closing(RemoteBench("bench", ports[1])) as bench,
        closing(
            LeCroyHomodyne("scope", "127.0.0.1", ports[0], signal_shutter="bench.signal_shutter")
        ) as scope,
    ):
        with pytest.raises(InstrumentError, match="not a simulated state"):
            bench.state("dog")
        bench.state("coherent:2j")
        assert bench.state.get() == "coherent:2j"
        bench.scan_rate(np.int64(bench.scan_rate()))  # A sweep over integers gives such numbers.
        scope.calibration_shots(4000)
        scope.calibrate()
        columns = scope.acquire(1)
        assert np.corrcoef(np.sin(columns["phase"]), columns["quadrature"])[0, 1] > 0.9
        assert scope.live_fraction() < 1
