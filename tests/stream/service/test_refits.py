"""Other fits of a run's shots, in processes of their own."""

import json
import os
import sys

import numpy as np
import psutil
import pytest

from tests.support.commands import command
from tests.support.stream_rig import coherent_shots, settled, until
from tomo_daq import Client, Homodyne, InputError, Pauli, Sender, StreamError, Window, reconstruct
from tomo_daq.runs.folder import find_run
from tomo_daq.stream import Refit
from tomo_daq.stream.service.refits import pool, validation, worker

MODEL = Homodyne(cutoff=4, efficiency=0.8, efficiency_error=0.02)
TARGET = "coherent:0.6+0.4j"


def refit_processes(parent=None):
    def is_refit(process):
        try:
            return "refits.child" in process.cmdline()[-1]
        except (psutil.Error, IndexError):
            return False

    return list(filter(is_refit, psutil.Process(parent).children()))


def covering(shots):
    return lambda found: found.covered == shots


def test_a_refit_gives_what_the_command_gives_and_changes_nothing(endpoint, client, runs):
    with Sender(endpoint, MODEL, target="vacuum", max_iterations=2) as run:
        for seed, noise in enumerate((0.020, 0.021)):
            run.record_calibration({"vacuum_noise": noise, "vacuum_shots": 1000, "dark_noise": 0.002})
            run.send(**coherent_shots(1500, seed))
        run.warn("clipped", "Some traces were clipped.")
        run.close("failed", "the laser unlocked")
    before, path = settled(client, run.id), find_run(runs, run.id)
    stored = path.read_bytes()
    found = settled(client, run.id, Refit(cutoff=5, efficiency=0.9, target=TARGET, best_phase=True))
    options = ["--cutoff", 5, "--efficiency", 0.9, "--target", TARGET, "--best-phase", "--anytime", "--json"]
    expected, refitted = (
        json.loads(command("reconstruct", "run", path, *options).stdout),
        found.estimate.to_dict(),
    )
    for key in ("conditions", "vacuum_variance", "shots"):
        assert refitted[key] == expected[key]
    assert found.estimate.model.scale_error == pytest.approx(4000**-0.5)
    assert refitted["metrics"] == pytest.approx(expected["metrics"], abs=1e-7)
    for name, interval in expected["intervals"].items():
        assert refitted["intervals"][name] == pytest.approx(interval, abs=1e-6)
    warnings = [{each["code"]: each["message"] for each in one["warnings"]} for one in (refitted, expected)]
    assert warnings[0] == warnings[1]
    assert {"clipped", "outcome"} <= warnings[0].keys()
    assert found.history["shots"].tolist() == [1500, 3000]
    assert found.history["low.fidelity"].min() > before.estimate.metrics["fidelity"]

    assert client.snapshot(run.id).serial == client.snapshot(run.id, refit=Refit()).serial == before.serial
    assert path.read_bytes() == stored
    until(lambda: not refit_processes())


def test_a_refit_follows_a_live_run_and_its_window_at_a_low_priority(endpoint, client):
    refit = Refit(cutoff=3, target="")
    with Sender(endpoint, MODEL, target=TARGET, best_phase=True, window=Window(shots=1600)) as run:
        run.flush()
        assert client.snapshot(run.id, refit=refit).estimate is None
        for seed in (1, 2):
            run.send(**(shots := coherent_shots(1600, seed, alpha=0.3 * seed)))
            found = settled(client, run.id, refit, covering(1600 * seed))
            expected = reconstruct(MODEL.replace(cutoff=3), **shots)
            assert (found.final, found.estimate.shots, found.estimate.target) == (False, 1600, None)
            np.testing.assert_allclose(found.estimate.rho, expected.rho, atol=0.01)
        (process,) = refit_processes()
        if sys.platform != "win32":
            assert process.nice() == min(psutil.Process().nice() + worker.NICENESS, 19)
            assert os.getsid(process.pid) == os.getsid(0)
    last = settled(client, run.id, refit)
    assert (last.run.outcome, last.history_anytime, bool(last.intervals)) == ("completed", False, True)


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (MODEL, {"cutoff": 64}, "dimension 65, and the limit is 64"),
        (MODEL, {"cutoff": 10**9}, "cutoff"),
        (MODEL, {"cutoff": 0}, "cutoff"),
        (MODEL, {"cutoff": 2.5}, "cutoff"),
        (MODEL, {"efficiency": True}, "must be a number"),
        (MODEL, {"efficiency": 1.2}, "efficiency"),
        (MODEL, {"efficiency": (0.5, 0.6)}, "efficiency"),
        (MODEL, {"efficiency": float("nan")}, "finite"),
        (MODEL, {"target": "fock:9"}, "raise the cutoff"),
        (MODEL, {"target": "state.npy"}, "is not a target"),
        (MODEL, {"best_phase": True}, "needs one"),
        (MODEL, {"exact": True}, "exact"),
        (Pauli(1), {"cutoff": 3}, "no `cutoff` to change"),
    ],
)
def test_a_bad_refit_is_refused_before_a_process_starts(
    endpoint, client, tmp_path, monkeypatch, model, changes, message
):
    monkeypatch.chdir(tmp_path)
    np.save("state.npy", np.eye(5)[0])
    with Sender(endpoint, model) as run:
        run.flush()
        with pytest.raises(InputError, match=message):
            client.snapshot(run.id, refit=Refit(**changes))
        assert not refit_processes()


def test_refits_are_limited_in_number_and_dropped_when_nobody_asks(endpoint, client, monkeypatch):
    monkeypatch.setattr(pool, "MAX_REFITS", 1)
    monkeypatch.setattr(pool, "REFIT_HELD_SECONDS", 90)
    with Sender(endpoint, MODEL) as run, Client(endpoint) as other:
        run.flush()
        for viewer in (client, other):
            viewer.snapshot(run.id, refit=Refit(cutoff=2))
        with pytest.raises(StreamError, match="which is the limit"):
            client.snapshot(run.id, refit=Refit(cutoff=3))
        (first,) = until(refit_processes)
        monkeypatch.setattr(pool, "REFIT_HELD_SECONDS", 0)
        client.snapshot(run.id, refit=Refit(cutoff=3))
        until(lambda: not first.is_running())
        monkeypatch.setattr(worker, "REFIT_KEPT_SECONDS", 0)
        until(lambda: not refit_processes())


def test_a_refit_that_is_too_large_or_dies_says_so_and_the_run_goes_on(endpoint, client, monkeypatch):
    def problem(cutoff):
        return settled(client, run.id, Refit(cutoff=cutoff), lambda found: found.run.problem).run.problem

    with Sender(endpoint, MODEL) as run:
        run.send(**coherent_shots(500))
        run.flush()
        client.snapshot(run.id, refit=Refit(cutoff=2))
        until(refit_processes)[0].kill()
        assert "ended unexpectedly" in problem(2)
        monkeypatch.setattr(worker, "MAX_REFIT_MEMORY_BYTES", 1)
        assert "MiB of memory" in problem(3)
        monkeypatch.setattr(validation, "MAX_REFIT_FILE_BYTES", 1)
        with pytest.raises(InputError, match="a refit reads at most"):
            problem(5)
        assert (run.estimate().shots, client.info(run.id).problem) == (500, "")
    assert settled(client, run.id, Refit(cutoff=2)).estimate is None


def test_a_refit_ends_with_a_killed_service_and_comes_back_after_the_restart(service):
    service.start()
    with Client(service.endpoint, timeout=90) as client, Sender(service.endpoint, MODEL) as run:
        run.send(**coherent_shots(500))
        run.flush()
        client.snapshot(run.id, refit=Refit(cutoff=3))
        (process,) = until(lambda: refit_processes(service.process.pid))
        service.kill()
        service.start()
        until(lambda: not process.is_running() or process.status() == psutil.STATUS_ZOMBIE)
        assert settled(client, run.id, Refit(cutoff=3), covering(500)).estimate.model.cutoff == 3
