"""`serve`, `runs` and `keys`."""

import json
import os
import signal

import pytest
from typer.testing import CliRunner

from tests.support.stream_rig import MODEL, ServiceProcess, numbered
from tomo_daq import Sender
from tomo_daq.cli.main import app
from tomo_daq.runs.writer import create_run_file


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)))


@pytest.mark.skipif(os.name == "nt", reason="sends SIGINT")
def test_a_service_with_keys_stops_cleanly_on_ctrl_c_and_its_run_resumes(tmp_path):
    keys, runs = tmp_path / "keys", tmp_path / "runs"
    assert "digitizer.secret" in command("keys", keys, "digitizer").stdout

    def listed():
        (run,) = json.loads(command("runs", runs, "--json").stdout)["runs"]
        return run["shots"], run["outcome"]

    with ServiceProcess(runs, "--keys", str(keys)) as service:
        with Sender(service.start().endpoint, MODEL, keys=keys / "digitizer.secret") as run:
            run.send(**numbered(0, 100))
            run.flush()
            assert listed() == (100, "open")
            service.process.send_signal(signal.SIGINT)
            assert service.process.communicate(timeout=90)[0] == b""
            assert service.process.returncode == 0
            assert listed() == (100, "unfinished")
            run.send(**numbered(100, 11))
            service.start()
        assert listed() == (111, "completed")


def test_a_name_stays_text_in_the_list(tmp_path):
    create_run_file(tmp_path, "r", "[red]a\x1b[2J\nb", MODEL, {}, {})
    (tmp_path / "junk.sqlite").write_text("junk")
    result = command("runs", tmp_path)
    assert result.stdout.splitlines()[1].endswith(r"[red]a\x1b[2J b")
    assert "junk.sqlite" in result.stderr


def test_bad_arguments_get_one_message(tmp_path):
    for words, cause in [
        (["runs", tmp_path / "absent"], "no such folder"),
        (["serve", "--listen", "5750", "--runs", tmp_path], "tcp://HOST:PORT"),
        (["keys", tmp_path, "a/b"], "cannot name a client"),
    ]:
        result = command(*words)
        assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
        assert cause in result.stderr
