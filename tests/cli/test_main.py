import os
import signal
import subprocess
import sys

import pytest

from tests.support.commands import command, process, refusal, write_coherent
from tomo_daq.io import terminal


def test_help_loads_nothing_heavy():
    words = [sys.executable, "-X", "importtime", "-m", "tomo_daq.cli", "--help"]
    result = subprocess.run(words, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pydantic", "qcodes", "zmq", "matplotlib", "rich"}
    assert "reconstruct" in result.stdout


@pytest.mark.parametrize(
    "words",
    ["reconstruct homodyne", "reconstruct qubits", "reconstruct ions", "reconstruct run", "replay ions"],
)
def test_every_command_that_yields_an_estimate_has_the_shared_options(words):
    text = command(*words.split(), "--help").stdout
    assert all(flag in text for flag in ("--gap", "--target", "--json", "--intervals", "--plot", "--out"))


def test_a_files_text_cannot_steer_the_terminal(tmp_path):
    path = tmp_path / "[red]\x1b[2J.csv"
    assert r"[red]\x1b[2J.csv: there is no such file" in refusal("reconstruct", "qubits", path)


def test_a_log_gets_progress_every_few_seconds(capsys):
    now = 0
    with terminal.progress("Reading", clock=lambda: now) as update:
        for now in range(5):
            update(f"{now} shots", now / 4)
    assert capsys.readouterr() == ("", "Reading: 50%, 2 shots\nReading: 100%, 4 shots\n")


def test_a_terminal_gets_a_bar_with_no_markup(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("TTY_COMPATIBLE", raising=False)
    with terminal.progress("Sending") as update:
        update("[/red] 7 shots", 0.5)
    out, err = capsys.readouterr()
    assert (out, "[/red] 7 shots" in err) == ("", True)


@pytest.mark.skipif(os.name == "nt", reason="sends SIGINT")
def test_ctrl_c_ends_a_fit_cleanly(tmp_path):
    path = write_coherent(tmp_path / "a.txt")
    endless = ["--epsilon", 1e-6, "--gap", 1e-9, "--max-iterations", 10**9]
    with process("reconstruct", "homodyne", path, "--cutoff", 6, "--json", *endless) as fit:
        try:
            assert any(line.startswith("Fitting: ") for line in fit.stderr)
            fit.send_signal(signal.SIGINT)
            out, err = fit.communicate(timeout=90)
        finally:
            fit.kill()
    assert (fit.returncode, out, err.splitlines()[-1]) == (130, "", "Interrupted.")
    assert "Traceback" not in err


@pytest.mark.parametrize("group", [[], ["reconstruct"], ["replay"], ["simulate"]])
def test_no_summary_in_a_list_of_commands_is_cut_off(group):
    listed = command(*group, "--help").stdout.partition("Commands:")[2]
    assert listed
    assert "..." not in listed
