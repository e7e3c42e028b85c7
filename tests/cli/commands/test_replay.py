import os
import signal
import time

import numpy as np
import pytest

from tests.support.commands import ALPHA, command, process, refusal, result_of, write_coherent
from tests.support.stream_rig import Port, service_in_thread
from tomo_daq import Client
from tomo_daq.runs.folder import list_runs
from tomo_daq.runs.reader import RunFile


@pytest.fixture
def light(tmp_path):
    return write_coherent(tmp_path / "light.txt")


def only_run(runs):
    (summary,), _ = list_runs(runs)
    return runs / summary.file


def test_a_file_a_replay_and_its_stored_run_agree(light, endpoint, runs):
    options = [light, "--cutoff", 7, "--efficiency", 0.9, "--target", f"coherent:{ALPHA}", "--gap", 1e-4]
    direct = result_of("reconstruct", "homodyne", *options)
    start = time.monotonic()
    streamed = result_of("replay", "homodyne", *options, "--to", endpoint, "--rate", 6000)
    assert time.monotonic() - start >= 0.5
    stored = result_of("reconstruct", "run", only_run(runs), "--gap", 1e-4)
    for found in (streamed, stored):
        assert found["shots"] == 3000
        assert found["log_likelihood"] == pytest.approx(direct["log_likelihood"], abs=2e-4)
        assert found["metrics"] == pytest.approx(direct["metrics"], abs=1e-3)

    changed = result_of("reconstruct", "run", only_run(runs), "--cutoff", 9, "--efficiency", 0.5)
    assert changed["rho"].shape == (10, 10)
    assert changed["metrics"]["mean_photon_number"] == pytest.approx(2, abs=0.15)


def test_a_window_limits_the_estimate_and_not_the_run(light, endpoint, runs):
    found = result_of("replay", "homodyne", light, "--cutoff", 7, "--to", endpoint, "--window-shots", 1000)
    assert 500 < found["shots"] <= 1000
    with RunFile(only_run(runs)) as run:
        assert (run.summary.name, run.summary.shots, run.summary.outcome) == ("light", 3000, "completed")


def test_ions_with_repeats_and_intervals(tmp_path, endpoint, runs):
    (tmp_path / "ion.csv").write_text("angle,phase,photons,repeats\n0,0,20,300\n0,0,1,100\n")
    options = ["--ions", 1, "--bright-mean", 20, "--dark-mean", 1, "--target", "ket:0", "--intervals"]
    found = result_of("replay", "ions", tmp_path / "ion.csv", *options, "--to", endpoint, "--rate", 4000)
    assert found["shots"] == 400
    assert found["intervals"]["fidelity"] == pytest.approx([0.706, 0.791], abs=0.01)
    message = refusal("reconstruct", "run", only_run(runs), "--cutoff", 3)
    assert "only for heterodyne, homodyne and two-mode runs" in message


def test_a_bad_last_line_sends_nothing(light, endpoint, runs):
    with light.open("a") as file:
        file.write("0.5\n")
    assert "line 3002" in refusal("replay", "homodyne", light, "--cutoff", 7, "--to", endpoint)
    assert list_runs(runs) == ([], [])


def test_keys_let_a_replay_in(tmp_path, light, runs):
    command("keys", tmp_path / "keys", "desk")
    with service_in_thread(runs, keys=tmp_path / "keys") as endpoint:
        words = ["replay", "homodyne", light, "--cutoff", 7, "--to", endpoint]
        assert result_of(*words, "--keys", tmp_path / "keys" / "desk.secret")["shots"] == 3000
        assert "absent.secret" in refusal(*words, "--keys", tmp_path / "absent.secret")


def test_no_service_is_a_failure_with_one_message(light, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with Port() as port:
        result = command("replay", "homodyne", light, "--cutoff", 7, "--to", port.endpoint, "--timeout", 0.3)
    assert (result.exit_code, result.stdout, result.stderr.count("Error: ")) == (1, "", 1)
    assert "tomo-daq serve" in result.stderr


@pytest.mark.skipif(os.name == "nt", reason="sends SIGINT")
def test_ctrl_c_keeps_the_run(light, endpoint, runs):
    words = ["replay", "homodyne", light, "--cutoff", 5, "--to", endpoint, "--rate", 20, "--json"]
    with process(*words) as replay, Client(endpoint, timeout=90) as client:
        try:
            run_id = next(line for line in replay.stderr if line.startswith("Run ")).split()[1].rstrip(":")
            seen = next(client.watch(run_id)).shots
            replay.send_signal(signal.SIGINT)
            out, err = replay.communicate(timeout=90)
        finally:
            replay.kill()
    assert (replay.returncode, out, "Traceback" in err) == (130, "", False)
    with RunFile(only_run(runs)) as run:
        kept = np.concatenate([batch["quadrature"] for batch in run.batches()])
        assert run.summary.outcome == "interrupted"
    assert seen <= len(kept) < 3000
    assert np.array_equal(kept, np.loadtxt(light)[: len(kept), 1])
    assert f"with {len(kept):,} of 3,000 shots" in err
    assert result_of("reconstruct", "run", only_run(runs))["shots"] == len(kept)


def test_anytime_gives_the_same_wider_intervals_on_every_path(tmp_path, endpoint):
    (tmp_path / "ions.csv").write_text(
        "angle,phase,ion0,ion1,repeats\n0,0,20,1,150\n0,0,20,20,50\n0,0,1,1,200\n"
    )
    options = ["ions", tmp_path / "ions.csv", "--ions", 2, "--bright-mean", 20, "--dark-mean", 1]
    options += ["--target", "ket:11"]
    both = result_of("replay", *options, "--to", endpoint, "--intervals")
    assert both["intervals"] == both["plain_intervals"] != both["anytime_intervals"]
    given = ["--given", "0:1", "--given-target", "ket:1"]
    for words in (
        ["replay", *options, "--to", endpoint],
        ["reconstruct", *options, "--figure", "population:00"],
        ["reconstruct", *options, *given],
    ):
        found = result_of(*words, "--anytime")
        assert found["anytime"]
        assert found["intervals"]["fidelity"] == pytest.approx(
            both["anytime_intervals"]["fidelity"], abs=0.01
        )
    assert np.ptp(found["conditional"]["intervals"]["fidelity"]) > 0.18  # The plain one is 0.12 wide.
    assert "keeps all its shots" in refusal(
        "replay", *options, "--to", endpoint, "--anytime", "--window-shots", 9
    )
