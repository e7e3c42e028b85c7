"""Several runs, viewers, alignment mode and intervals."""

import threading
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

from tests.support.stream_rig import MODEL, numbered, service_in_thread, stored_run, until
from tomo_daq import Client, Estimate, Homodyne, InputError, OnlineEstimator, Sender, StreamError, Window
from tomo_daq.stream.service import follower, queries

ROOMY = Homodyne(cutoff=8)


def coherent(alpha, shots, seed=0):
    rng = np.random.default_rng(seed)
    phase = rng.uniform(0, 2 * np.pi, shots)
    mean = np.sqrt(2) * abs(alpha) * np.cos(phase - np.angle(alpha))
    return {"phase": phase, "quadrature": rng.normal(mean, np.sqrt(0.5))}


def amplitude(estimate):
    return np.sqrt(np.arange(1, len(estimate.rho))) @ np.diagonal(estimate.rho, -1)


def test_runs_at_the_same_time_stay_apart(endpoint, client):
    alphas = [1, 1j, -0.5]
    with ExitStack() as stack:
        senders = [stack.enter_context(Sender(endpoint, ROOMY, name=str(alpha))) for alpha in alphas]
        for seed in range(5):
            for alpha, run in zip(alphas, senders, strict=True):
                run.send(**coherent(alpha, 1000, seed))
        assert [amplitude(run.estimate()) for run in senders] == pytest.approx(alphas, abs=0.06)
        assert all(run.outcome == "open" and run.idle >= 0 for run in client.runs())
    assert [(r.name, r.shots, r.outcome) for r in client.runs()] == [
        (str(a), 5000, "completed") for a in alphas
    ]


def test_a_fit_that_hangs_holds_up_neither_receiving_nor_other_runs(monkeypatch, endpoint, client):
    update, began, release = OnlineEstimator.update, threading.Event(), threading.Event()

    def spin(self, *arguments):
        while self.model == MODEL and not release.is_set():
            began.set()
        return update(self, *arguments)

    monkeypatch.setattr(OnlineEstimator, "update", spin)
    with Sender(endpoint, MODEL) as slow, Sender(endpoint, ROOMY) as quick:
        try:
            slow.send(**numbered(0, 10))
            assert began.wait(90)
            for _ in range(50):
                slow.send(**numbered(slow.shots, 1000))
            slow.flush()
            quick.send(**coherent(1, 500))
            assert quick.estimate().shots == 500
            assert (client.info(slow.id).shots, client.latest(slow.id)) == (50_010, None)
        finally:
            release.set()
        assert slow.estimate().shots == 50_010


def test_a_fit_that_fails_is_reported_and_the_run_is_still_stored(monkeypatch, endpoint, client, runs):
    monkeypatch.setattr(OnlineEstimator, "update", lambda *_: np.linalg.inv(np.zeros((2, 2))))
    with Sender(endpoint, MODEL) as run:
        run.send(**numbered(0, 10))
        with pytest.raises(InputError, match="stored but cannot be estimated: Singular"):
            run.estimate()
        run.send(**numbered(10, 10))
    assert stored_run(runs, run.id).shots == 20
    with pytest.raises(StreamError, match="cannot be estimated"):
        list(client.watch(run.id))
    monkeypatch.undo()
    monkeypatch.setattr(follower, "RETRY_SECONDS", 0)
    assert run.estimate().shots == 20


@pytest.mark.parametrize("window", [None, Window(shots=160)])
def test_a_detector_that_is_railed_for_a_while_does_not_end_the_estimates(endpoint, client, window):
    railed = {"phase": np.arange(160.0), "quadrature": np.full(160, 50.0)}
    with Sender(endpoint, MODEL, window=window) as run:
        for _ in range(2 if window else 1):
            run.send(**railed)
            with pytest.raises(InputError, match="160"):
                run.estimate()
            assert "160" in client.info(run.id).problem
            run.send(**numbered(0, 160))
            assert run.estimate().shots == (160 if window else 320)
            assert client.info(run.id).problem == ""
    with Sender(endpoint, MODEL, window=window) as run:
        run.send(**railed)
    with pytest.raises(StreamError, match="160"):
        list(client.watch(run.id))


def test_a_fit_that_cannot_converge_ends_and_says_so(endpoint, client):
    with Sender(endpoint, ROOMY, max_iterations=2) as run:
        run.send(**coherent(1, 5000))
    for estimate in (run.estimate(), list(client.watch(run.id))[-1]):
        assert not estimate.converged
        assert "not_converged" in [notice.code for notice in estimate.warnings]


def test_a_late_viewer_gets_the_latest_estimate_and_the_history(endpoint, client):
    with Sender(endpoint, ROOMY, target="coherent:1") as run:
        assert client.snapshot(run.id).estimate is None
        fidelities = []
        for seed in range(4):
            run.send(**coherent(1, 500, seed))
            fidelities.append(run.estimate().metrics["fidelity"])
        snapshot = client.snapshot(run.id)
        assert (snapshot.estimate.shots, snapshot.covered, snapshot.final) == (2000, 2000, False)
        assert snapshot.history["shots"].tolist() == [500, 1000, 1500, 2000]
        assert snapshot.history["fidelity"] == pytest.approx(fidelities)
        assert snapshot.run.rate > 0
        assert client.snapshot(run.id, after=snapshot, wait=0.05).serial == snapshot.serial
        run.warn("clipped", "news without shots")
        assert client.snapshot(run.id, after=snapshot, wait=90).run.warnings[0].code == "clipped"


def test_watching_ends_with_the_final_estimate(endpoint, client):
    with Sender(endpoint, MODEL) as run:
        run.send(**numbered(0, 100))
        estimates = client.watch(run.id)
        assert next(estimates).shots == 100
        run.send(**numbered(100, 100))
    last = list(estimates)[-1]
    assert (last.shots, last.converged) == (200, True)
    with Sender(endpoint, MODEL) as empty:
        pass
    assert list(client.watch(empty.id)) == []


def test_ended_runs_are_estimated_again_from_their_files(monkeypatch, runs):
    monkeypatch.setattr(queries, "KEPT_ENDED_RUNS", 1)
    with service_in_thread(runs) as endpoint:
        for shots in (100, 200, 300, 400):
            with Sender(endpoint, MODEL) as run:
                run.send(**numbered(0, shots))
    (runs / "junk.sqlite").write_text("not a run")
    with service_in_thread(runs) as endpoint, Client(endpoint) as client:
        assert [client.estimate(run.id).shots for run in 2 * client.runs()] == 2 * [100, 200, 300, 400]
        until(lambda: sum(thread.name.startswith("estimate") for thread in threading.enumerate()) == 1)
        with pytest.raises(InputError, match="no run with the id nonsense"):
            client.latest("nonsense")


def test_alignment_mode_follows_a_change_within_one_window(endpoint, client, runs):
    window = Window(shots=4000)
    with Sender(endpoint, ROOMY) as run:
        run.send(**coherent(1, 12_000))
        run.flush()
        client.set_window(run.id, window)
        run.send(**coherent(1, 4000, seed=1))
        assert amplitude(run.estimate()) == pytest.approx(1, abs=0.06)
        run.send(**coherent(1j, 4000, seed=2))
        estimate = run.estimate()
        assert amplitude(estimate) == pytest.approx(1j, abs=0.06)
        assert (estimate.shots, estimate.window, client.info(run.id).window) == (4000, window, window)
        run.set_window(None)
        estimate = run.estimate()
        assert (estimate.shots, estimate.window) == (20_000, None)
        assert amplitude(estimate) == pytest.approx(0.8 + 0.2j, abs=0.06)
    client.set_window(run.id, Window(shots=1600))
    assert (run.estimate().shots, client.info(run.id).shots) == (1600, 20_000)


def test_a_window_of_time_survives_a_restart_and_goes_by_when_shots_were_stored(vacant, runs):
    window = Window(seconds=0.1)
    with Sender(vacant, MODEL) as run:
        with service_in_thread(runs, vacant), Client(vacant) as client:
            run.set_window(window)
            run.send(**numbered(0, 500))
            run.flush()
            until(lambda: client.info(run.id).idle > 0.15)
            run.send(**numbered(500, 70))
            assert run.estimate().shots == 70
        with service_in_thread(runs, vacant):
            assert (run.estimate().shots, run.estimate().window) == (70, window)
            run.close()


def test_slow_intervals_hold_up_no_estimate_and_say_which_shots_they_are_for(monkeypatch, endpoint, client):
    began, release = threading.Event(), threading.Event()

    def slow(self, confidence, **options):
        began.set()
        release.wait()
        return replace(self, intervals={"purity": (confidence, self.shots)}, anytime=options["anytime"])

    monkeypatch.setattr(Estimate, "with_intervals", slow)
    with Sender(endpoint, MODEL, intervals=0.9) as run:
        run.send(**numbered(0, 100))
        assert began.wait(90)
        run.send(**numbered(100, 100))
        assert (run.estimate().shots, client.snapshot(run.id).intervals) == (200, {})
        release.set()
        snapshot = until(lambda: (found := client.snapshot(run.id)).intervals and found)
        assert snapshot.intervals == {"purity": (0.9, snapshot.interval_shots)}
        assert snapshot.estimate.intervals == (snapshot.intervals if snapshot.interval_shots == 200 else {})
        run.send(**numbered(200, 100))
        assert run.estimate(intervals=0.68).intervals == {"purity": (0.68, 300)}
    assert list(client.watch(run.id))[-1].intervals == {"purity": (0.9, 300)}


def test_a_final_estimate_has_its_own_intervals(endpoint):
    online = OnlineEstimator(MODEL, target="fock:0")
    online.add(**coherent(0.3, 3000))
    expected = online.update().with_intervals(0.95).intervals
    with Sender(endpoint, MODEL, target="fock:0") as run:
        run.send(**coherent(0.3, 3000))
    assert not run.estimate().intervals
    estimate = run.estimate(intervals=True)
    intervals = estimate.intervals
    assert (estimate.confidence, "purity" in estimate.bias) == (0.95, True)
    assert intervals.keys() == expected.keys()
    assert intervals["fidelity"] == pytest.approx(expected["fidelity"], abs=2e-3)


def test_a_client_says_why_there_is_no_answer_and_recovers(vacant, runs):
    with Client(vacant, timeout=0.5) as client:
        with pytest.raises(StreamError, match="no answer from the service"):
            client.runs()
        with service_in_thread(runs, vacant):

            def answered():
                try:
                    return client.runs() == []
                except StreamError:
                    return False

            assert until(answered)
