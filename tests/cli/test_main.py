import os
import re
import signal
import subprocess
import sys

import pytest
import typer

from tests.support.commands import command, process, refusal, write_coherent
from tomo_daq.cli.main import app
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


def help_pages(context):
    """The help of a command and of all below it, each with the summaries that it must show in full."""
    group = context.command
    names = group.list_commands(context) if hasattr(group, "list_commands") else []
    below = [typer.Context(group.get_command(context, name), context, info_name=name) for name in names]
    summaries = [re.split(r"(?<=\.)\s", each.command.help)[0] for each in below]
    yield context.command_path, context.get_help(), [group.help, *summaries]
    for each in below:
        yield from help_pages(each)


@pytest.mark.parametrize("columns", [20, 60, 80, 200])
def test_no_help_cuts_off_a_summary(columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(columns))
    pages = list(help_pages(typer.Context(typer.main.get_command(app), info_name="tomo-daq")))
    assert {"tomo-daq", "tomo-daq simulate", "tomo-daq reconstruct run"} <= {path for path, *_ in pages}
    for path, text, summaries in pages:
        for summary in summaries:
            assert "".join(summary.split()) in "".join(text.split()), path
