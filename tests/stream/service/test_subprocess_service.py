import gc
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from tests.support.processes import is_gone
from tests.support.stream_rig import MODEL, end, numbered, stored_run, until
from tomo_daq import Client, Sender, StreamError, private_service

# It has no `__main__` guard, as most lab scripts do not.
SCRIPT = """
import sys, time
import numpy as np
from tomo_daq import Homodyne, Sender, private_service

with private_service(sys.argv[1]) as service, Sender(service.endpoint, Homodyne(cutoff=3)) as run:
    number = np.arange(500.0)
    run.send(phase=number, quadrature=np.sin(0.37 * number))
    run.flush()
    print(service.pid, run.id, flush=True)
    while True:
        time.sleep(0.05)
"""


@pytest.fixture
def script(tmp_path, runs):
    (tmp_path / "script.py").write_text(SCRIPT)
    process = subprocess.Popen(
        [sys.executable, tmp_path / "script.py", runs],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        # A test run in the background would hand down an ignored SIGINT.
        preexec_fn=None if os.name == "nt" else lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    pid, run_id = process.stdout.readline().decode().split()
    yield process, psutil.Process(int(pid)), run_id
    end(process)


def test_the_service_does_not_outlive_a_parent_that_is_killed(script, runs):
    parent, child, run_id = script
    parent.kill()
    until(lambda: is_gone(child))
    summary = stored_run(runs, run_id)
    assert (summary.shots, summary.outcome) == (500, "abandoned")


@pytest.mark.skipif(os.name == "nt", reason="needs process groups")
def test_ctrl_c_in_the_terminal_closes_the_run_and_keeps_it(script, runs):
    parent, child, run_id = script
    os.killpg(parent.pid, signal.SIGINT)
    parent.wait(90)
    assert is_gone(child)
    summary = stored_run(runs, run_id)
    assert (summary.shots, summary.outcome) == (500, "interrupted")
    assert {path.name for path in runs.iterdir()} == {summary.file, "service.lock"}


def test_a_temporary_folder_is_removed_only_if_it_holds_no_run(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with private_service():
        pass
    assert not list(tmp_path.iterdir())
    with private_service() as service, Sender(service.endpoint, MODEL) as run:
        run.send(**numbered(0, 5))
    assert stored_run(service.runs, run.id).shots == 5
    assert str(service.runs) in caplog.text


def test_a_run_that_the_script_forgot_to_close_is_delivered(endpoint, runs):
    code = (
        "import sys; from tests.support.stream_rig import *; from tomo_daq import Sender;"
        "import atexit; run = Sender(sys.argv[1], MODEL); print(run.id);"
        # The second batch goes out while the interpreter is already shutting its libraries down.
        "atexit.register(run.send, **numbered(250_000, 250_000));"
        "run.send(**numbered(0, 250_000)); run.flush()"
    )
    output = subprocess.check_output([sys.executable, "-c", code, endpoint], cwd=Path(__file__).parents[3])
    summary = stored_run(runs, output.decode().strip())
    assert (summary.shots, summary.outcome) == (500_000, "interrupted")


def test_without_with_it_survives_its_handle_and_a_second_call_finds_it_again(runs, monkeypatch):
    first = private_service(runs)
    endpoint, child = first.endpoint, psutil.Process(first.pid)
    run = Sender(endpoint, MODEL)
    del first
    gc.collect()
    monkeypatch.chdir(runs.parent)
    with private_service(runs.name) as borrowed:
        assert borrowed.endpoint == endpoint
    run.send(**numbered(0, 5))
    run.close()

    service = private_service(runs)
    service.close()
    assert is_gone(child)
    assert stored_run(runs, run.id).shots == 5
    with private_service(runs) as later:
        service.close()  # The handle of the old service does not reach the new one.
        with pytest.raises(StreamError, match=f"another service is using .*this program.*{later.endpoint}"):
            private_service(runs)


def test_a_service_that_has_died_is_started_afresh(runs):
    with closing(private_service(runs)) as dead:
        psutil.Process(dead.pid).kill()
        until(lambda: not dead.running)
        with private_service(runs) as service, Client(service.endpoint) as client:
            assert client.runs() == []


def test_a_script_that_closes_nothing_keeps_its_shots_and_leaves_no_process_or_warning(runs):
    code = (
        "import sys; from tests.support.stream_rig import *; from tomo_daq import *;"
        "service = private_service(sys.argv[1]); view = live_view(service);"
        "run = Sender(service.endpoint, MODEL); print(run.id, service.pid, view.pid);"
        "run.send(**numbered(0, 100_000))"
    )
    command = [sys.executable, "-W", "error", "-c", code, runs]
    result = subprocess.run(
        command, cwd=Path(__file__).parents[3], capture_output=True, text=True, check=True
    )
    run_id, *pids = result.stdout.split()
    assert result.stderr == ""
    assert not any(psutil.pid_exists(int(pid)) for pid in pids)
    summary = stored_run(runs, run_id)
    assert (summary.shots, summary.outcome) == (100_000, "interrupted")
