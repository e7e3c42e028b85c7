"""Which kind of interval a run gets, and what comes with it."""

import threading

import numpy as np
import pytest

from tests.support.ion_calibration import CalibratedRun
from tests.support.made_up_estimates import ALPHA, quadratures
from tests.support.stream_rig import until
from tomo_daq import Homodyne, InputError, OnlineEstimator, Pauli, Sender, Window, reconstruct
from tomo_daq.stream.protocol.estimate_codec import pack
from tomo_daq.stream.service.error_bars import ErrorBars
from tomo_daq.stream.service.follower import FitResult
from tomo_daq_simulators import states

COUNTS = [[550, 450], [400, 600], [700, 300]]


def expected(anytime):
    estimate = reconstruct(Pauli(1), counts=COUNTS, target="ket:0")
    return pytest.approx(estimate.interval("fidelity", anytime=anytime), abs=2e-3)


def test_an_open_run_has_anytime_intervals_and_a_completed_one_has_both(endpoint, client):
    with Sender(endpoint, Pauli(1), target="ket:0", intervals=True) as run:
        run.send(counts=COUNTS)
        live = until(lambda: (found := client.snapshot(run.id)).intervals and found)
        asked = run.estimate(intervals=True)
        for each in (live, asked):
            assert (each.anytime, each.intervals["fidelity"]) == (True, expected(True))
            assert each.intervals.keys() == asked.metrics.keys()
        assert "whenever you stop" in str(asked)
        assert "plain" not in str(asked) + str(asked.to_dict())
        assert run.estimate(intervals=True, anytime=False).intervals["fidelity"] == expected(False)
    for final in (list(client.watch(run.id))[-1], run.estimate(intervals=True)):
        assert (final.anytime, final.intervals["fidelity"]) == (False, expected(False))
        assert final.anytime_intervals["fidelity"] == expected(True)
        assert "quote the plain interval only if" in str(final)
    assert not client.snapshot(run.id).anytime
    chosen = run.estimate(anytime=True)
    assert (chosen.intervals, chosen.plain_intervals) == (final.anytime_intervals, final.intervals)


def test_an_interrupted_run_had_no_fixed_number_of_shots(endpoint):
    with Sender(endpoint, Pauli(1), target="ket:0") as run:
        run.send(counts=COUNTS)
        run.close("interrupted")
    estimate = run.estimate(intervals=True)
    assert estimate.intervals["fidelity"] == expected(True)
    assert estimate.plain_intervals["fidelity"] == expected(False)


def test_alignment_mode_has_plain_intervals_and_says_so(endpoint, client):
    with Sender(endpoint, Pauli(1), target="ket:0", window=Window(shots=10**5), intervals=True) as run:
        run.send(counts=COUNTS)
        estimate = run.estimate(intervals=True)
        assert (estimate.anytime, estimate.intervals["fidelity"]) == (False, expected(False))
        assert "one look only" in str(estimate)
        with pytest.raises(InputError, match="alignment mode"):
            run.estimate(anytime=True)
    assert list(client.watch(run.id))[-1].intervals["fidelity"] == expected(False)


def test_the_budget_and_its_warning_stay_while_newer_estimates_come(endpoint, client, monkeypatch):
    monkeypatch.setattr("tomo_daq.stream.service.error_bars.REST", 1e6)
    model, shots = CalibratedRun().take(0)
    with Sender(endpoint, model, target="bell", intervals=True) as run:
        run.send(**shots)
        until(lambda: client.snapshot(run.id).intervals)
        run.send(**{name: column[::1000] for name, column in shots.items()})
        live = until(lambda: (found := client.snapshot(run.id)).covered == run.shots and found)
    assert live.interval_shots < live.covered
    final = run.estimate(intervals=True)
    for budget, estimate in ((live.error_budget, live.estimate), (final.error_budget, final)):
        assert budget["fidelity"]["readout"] > 0.5
        assert [notice.code for notice in estimate.warnings].count("calibration_limited") == 1


def test_slow_intervals_are_renewed_early_once_the_shots_have_grown_tenfold(endpoint, client, monkeypatch):
    monkeypatch.setattr("tomo_daq.stream.service.error_bars.REST", 1e6)
    monkeypatch.setattr("tomo_daq.stream.service.error_bars.LEAST_REST_SECONDS", 0)
    with Sender(endpoint, Pauli(1), intervals=True) as run:
        run.send(counts=COUNTS)
        until(lambda: client.snapshot(run.id).intervals)
        run.send(counts=9 * np.array(COUNTS))
        assert until(lambda: (shots := client.snapshot(run.id).interval_shots) > 3000 and shots) == 30_000


def test_a_fit_that_ran_out_of_time_does_not_stretch_the_live_intervals():
    online = OnlineEstimator(Homodyne(cutoff=8), target=f"coherent:{ALPHA}", max_iterations=1)
    online.add(**quadratures(states.coherent(ALPHA), 20_000))
    early, done = online.update(), threading.Event()
    bars = ErrorBars(done.set)
    bars.refresh(FitResult(early, 20_000, None, False, *pack(early)), 0.95, last=False)
    assert done.wait(90)
    assert early.metrics["fidelity"] < 0.9 < np.min(bars.latest.estimate.intervals["fidelity"])
