import re
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest
from typer.testing import CliRunner

from tomo_daq.cli.main import app
from tomo_daq_drivers import ArtiqPMT, NIDaqPMT
from tomo_daq_simulators.remote_bench import RemoteBench

EXPERIMENT = 'ions = 1\nschedule = "pauli"\n[readout]\nbright_mean = 50\ndark_mean = 0\n'


@contextmanager
def simulating(*arguments):
    command = [sys.executable, "-m", "tomo_daq.cli", "simulate", *arguments, "--port", "0", "--seed", "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            ready = re.search(r"ready on (\S+):(\d+) \(bench port (\d+)\)", process.stdout.readline())
            yield ready[1], int(ready[2]), int(ready[3])
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("command", "driver", "options"),
    [("artiq", ArtiqPMT, {}), ("nidaqmx", NIDaqPMT, {"setting": "trap.setting"})],
)
def test_the_driver_and_the_knobs_work_from_another_process(command, driver, options, tmp_path):
    path = tmp_path / "experiment.toml"
    path.write_text(EXPERIMENT)
    with (
        simulating(command, "--experiment", str(path), "--state", "r") as (address, port, bench_port),
        closing(RemoteBench("trap", bench_port)) as trap,
        closing(driver("pmt", address, port, experiment=path, **options)) as pmt,
    ):
        columns = pmt.acquire(150)
        assert columns["photons"][columns["setting"] == 1].min() > 10
        trap.state("l")
        columns = pmt.acquire(150)
        assert columns["photons"][columns["setting"] == 1].max() == 0


def test_a_bad_state_is_one_message():
    result = CliRunner().invoke(app, ["simulate", "artiq", "--port", "0", "--state", "000"])
    assert result.exit_code == 2
    assert "the state of 2 ions" in result.output
