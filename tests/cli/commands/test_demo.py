import json
import os
import re
import shlex
import signal
import subprocess
import sys
import urllib.request
from contextlib import contextmanager
from itertools import takewhile

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.support.stream_rig import until
from tomo_daq.cli.main import app
from tomo_daq.runs.folder import list_runs
from tomo_daq.runs.reader import RunFile


def demo(folder, *arguments):
    result = CliRunner().invoke(app, ["demo", *arguments, "--no-view", "--runs", str(folder), "--json"])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout), result.stderr


@contextmanager
def in_own_process_group(*arguments, **options):
    command = [sys.executable, "-m", "tomo_daq.cli", "demo", *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, start_new_session=True, **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def test_by_default_it_finds_a_cat_with_a_negative_wigner_function(tmp_path):
    result, log = demo(tmp_path, "--seconds", "1", "--gap", "0.01")
    # A loaded machine takes few shots in a second.
    assert 1 - result["metrics"]["fidelity"] < 0.01 + 12 / result["shots"] ** 0.5
    assert result["metrics"]["wigner_origin"] < -0.1
    assert result["gap"] <= 0.01
    assert result["warnings"] == []
    assert re.search(r"shots +fidelity +purity +gap\n +[\d,]+ +0\.\d{4}", log)
    (summary,), _ = list_runs(tmp_path)
    assert (summary.outcome, summary.shots) == ("completed", result["shots"])
    assert str(tmp_path / summary.file) in log
    with RunFile(tmp_path / summary.file) as run:
        assert 0.8 < run.model.efficiency < 0.85
        assert run.calibrations()


def test_the_squeezer_is_found_with_no_phase_monitor(tmp_path):
    result, _ = demo(tmp_path, "squeezing", "--seconds", "0.001")
    assert result["metrics"]["fidelity"] > 0.97
    assert result["metrics"]["squeezing_db"] == pytest.approx(10 * np.log10(np.exp(-1.2)), abs=0.7)
    codes = {warning["code"] for warning in result["warnings"]}
    assert codes - {"unphased", "calibration_limited"} == {"phase_recovered", "phase_uncertain"}


def test_two_detectors_find_the_entanglement_of_two_mode_squeezing(tmp_path):
    result, log = demo(tmp_path, "two-mode", "--seconds", "0.001")
    assert result["metrics"]["fidelity"] > 0.9
    # The true sum is exp(-0.8), and separable states have at least 1. So few shots overestimate it.
    assert 0.4 < result["metrics"]["duan_sum"] < 0.7
    assert result["warnings"] == []
    assert "Calibrated detector1: clearance 16." in log


def test_the_shortest_ion_demo_still_measures_a_fidelity_to_any_target(tmp_path):
    np.save(tmp_path / "bright.npy", np.eye(8)[0])
    result, _ = demo(tmp_path, "ions", "--seconds", "0.001", "--target", str(tmp_path / "bright.npy"))
    assert result["metrics"]["fidelity"] == pytest.approx(0.5, abs=0.15)
    assert result["rho"]["real"][0][7] == pytest.approx(0.5, abs=0.1)
    assert result["warnings"] == []


@pytest.mark.skipif(os.name == "nt", reason="Ctrl-C cannot be sent to one process group")
def test_ctrl_c_prints_the_estimate_so_far_and_keeps_the_run(tmp_path):
    with in_own_process_group("ions", "--seconds", "600", "--runs", str(tmp_path)) as process:
        url = next(line for line in process.stderr if line.startswith("Live view: ")).split()[-1]
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
            assert b"<html" in page.read()
        next(line for line in process.stderr if re.match(r" +\d+,\d{3} ", line))
        os.killpg(process.pid, signal.SIGINT)
        log, printed = process.stderr.read(), process.stdout.read()
        assert process.wait() == 130
    (summary,), _ = list_runs(tmp_path)
    assert summary.outcome == "interrupted"
    assert f"from {summary.shots:,} shots" in printed
    assert float(re.search(r"fidelity +([\d.]+)", printed)[1]) > 0.95
    assert log.endswith(f"is kept in\n  {tmp_path / summary.file}\nInterrupted.\n")
    assert "Traceback" not in log


@pytest.mark.skipif(os.name == "nt", reason="Ctrl-C cannot be sent to one process group")
def test_it_opens_the_browser_holds_the_page_until_ctrl_c_and_says_how_to_reopen_it(tmp_path):
    folder, opened = tmp_path / "Bell's $runs", tmp_path / "opened"
    browser = shlex.join(["sh", "-c", 'echo "A browser may print."; echo "$1" > "$0"', str(opened)]) + " %s"
    arguments = "ions", "--seconds", "0.001", "--open", "--hold", "--json", "--runs", str(folder)
    with in_own_process_group(*arguments, env=os.environ | {"BROWSER": browser}) as process:
        log = list(takewhile(lambda line: "until you press Ctrl-C" not in line, process.stderr))
        url = until(lambda: opened.exists() and opened.read_text().strip())
        assert f"Live view: {url}\n" in log
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
            assert b"<html" in page.read()
        os.killpg(process.pid, signal.SIGINT)
        assert process.stderr.read() == ""
        result = json.loads(process.stdout.read())
        assert process.wait() == 0
    (summary,), _ = list_runs(folder)
    assert (summary.outcome, summary.shots) == ("completed", result["shots"])
    command = next(line for line in log if line.startswith("  tomo-daq "))
    assert shlex.split(command) == ["tomo-daq", "view", str(folder / summary.file)]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["photons"], "homodyne"),
        (["--no-view", "--open"], "--open needs the page"),
        (["--no-view", "--hold"], "--hold needs the page"),
        (["--seconds", "nan"], "positive number"),
        (["--target", "ghz"], "--target ghz"),
        (["ions", "--plot", "state.doc"], "state.doc"),
    ],
)
def test_bad_options_are_refused_before_anything_is_stored(tmp_path, arguments, cause):
    result = CliRunner().invoke(app, ["demo", *arguments, "--runs", str(tmp_path)])
    assert result.exit_code == 2
    assert cause in result.stderr
    assert not list(tmp_path.iterdir())
