"""A history holds the figures of the data, never those of a fit that was cut short."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.stream_rig import coherent_shots, service_in_thread, settled, until
from tomo_daq import Client, Homodyne, Pauli, Sender, Window, reconstruct
from tomo_daq.cli.convergence import convergence
from tomo_daq.runs.folder import find_run
from tomo_daq.runs.reader import RunFile
from tomo_daq.stream.service import follower, history, past
from tomo_daq.stream.service.history import HISTORY_POINTS, History

MODEL = Homodyne(cutoff=10)
TABLES = np.array([[[55 + step, 45 - step], [40, 60], [70 - 3 * step, 30 + 3 * step]] for step in range(5)])


def coherent(shots, seed=0):
    return coherent_shots(shots, seed, alpha=1)


def test_the_history_survives_a_kill_with_its_times_and_its_band(service):
    service.start()
    sender = Sender(service.endpoint, Pauli(1), target="ket:0", intervals=True)
    with Client(service.endpoint, timeout=90) as client, sender as run:
        for table in TABLES[:4]:
            run.send(counts=table)
            run.estimate()
        before = client.snapshot(run.id).history
        service.kill()
        service.start()
        run.send(counts=TABLES[4])
        run.close()
        after = settled(client, run.id)
    found = after.history
    assert found["shots"].tolist() == [300, 600, 900, 1200, 1500]
    for name in ("shots", "seconds", "fidelity", "purity"):
        assert found[name][:4] == pytest.approx(before[name], abs=0.01)
    with RunFile(find_run(service.runs, run.id)) as stored:
        assert found["seconds"].tolist() == [b.time - stored.summary.started for b in stored.stored_batches()]
    # The completed run has its plain intervals first, but the band is of one kind up to its end.
    assert (after.anytime, after.history_anytime, after.history_confidence) == (False, True, 0.95)
    for index in (0, 1, 2, 4):
        counts = TABLES[: index + 1].sum(axis=0)
        expected = reconstruct(Pauli(1), counts=counts, target="ket:0").interval("fidelity", anytime=True)
        assert (found["low.fidelity"][index], found["high.fidelity"][index]) == pytest.approx(
            expected, abs=3e-3
        )


def test_a_window_changes_the_kind_of_the_band_and_hides_the_other(endpoint, client):
    def banded(shots):
        found = settled(client, run.id, done=lambda found: found.interval_shots == shots)
        return found.history_anytime, found.history["shots"][
            np.isfinite(found.history["low.purity"])
        ].tolist()

    with Sender(endpoint, Pauli(1), intervals=True) as run:
        run.send(counts=TABLES[0])
        assert banded(300) == (True, [300])
        run.set_window(Window(shots=300))
        run.send(counts=TABLES[1])
        assert banded(600) == (False, [600])


def test_a_model_that_is_slow_to_fit_gets_few_points(runs, monkeypatch):
    with service_in_thread(runs) as endpoint, Sender(endpoint, Pauli(1)) as run:
        for table in TABLES:
            run.send(counts=table)
    monkeypatch.setattr(past, "POINTS_SECONDS", 1e-9)
    with service_in_thread(runs) as endpoint, Client(endpoint, timeout=90) as client:
        assert set(settled(client, run.id).history["shots"]) <= {300, 1500}


def test_the_history_is_bounded_and_keeps_the_start_the_present_and_the_band():
    points, estimate = History(), reconstruct(Pauli(1), counts=TABLES[0])
    for shots in range(1, 3001):
        band = {} if shots % 60 else {"anytime": True, "low.purity": 0}
        points.add(shots, {"purity": 1 / shots, **band})
    shots, purity, low = points.arrays(3000, 0, estimate).values()
    assert len(shots) == HISTORY_POINTS
    assert np.array_equal(purity, 1 / shots)
    assert shots[:10].tolist() == list(range(1, 11))
    assert shots[-10:].tolist() == list(range(2991, 3001))
    assert np.diff(shots).max() < 100
    assert np.isfinite(low).sum() == 50


@given(st.lists(st.integers(1, 40), min_size=1, max_size=40))
def test_points_may_come_in_any_order(order):
    points, estimate = History(), reconstruct(Pauli(1), counts=TABLES[0])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(history, "HISTORY_POINTS", 8)
        for shots in order:
            points.add(shots, {"purity": -shots})
    shots, purity = points.arrays(40, 0, estimate).values()
    assert (shots[0], shots[-1], len(shots)) == (min(order), max(order), min(len(set(order)), 8))
    assert (np.diff(shots) > 0).all()
    assert np.array_equal(purity, -shots)


def test_a_refit_after_a_restart_draws_no_climb(tmp_path, monkeypatch):
    with service_in_thread(tmp_path) as endpoint, Sender(endpoint, MODEL, target="coherent:1") as run:
        for seed in range(4):
            run.send(**coherent(5000, seed))
            run.estimate()
    # As for a long run of a large model: it is read in parts, with too little time to fit each.
    monkeypatch.setattr(follower, "BUDGET_SECONDS", 0)
    monkeypatch.setattr(follower, "PATIENT_SECONDS", 0)
    monkeypatch.setattr(follower, "READING_SECONDS", 0)
    with service_in_thread(tmp_path) as endpoint, Client(endpoint, timeout=90) as client:
        until(lambda: client.snapshot(run.id).final)
        history = client.snapshot(run.id).history
    assert history["shots"][-1] == 20_000
    assert history["fidelity"] == pytest.approx(1, abs=0.02)


def test_a_fit_that_never_gets_close_has_its_gap_but_no_figures(endpoint, client):
    with Sender(endpoint, MODEL, target="coherent:1", max_iterations=1) as run:
        for seed in range(2):
            run.send(**coherent(5000, seed))
            gap = run.estimate().gap
        history = client.snapshot(run.id).history
    assert gap > 10
    assert (history["shots"].tolist(), history["gap"].tolist()) == ([10_000], [gap])
    assert np.isnan([history["fidelity"], history["purity"]]).all()


def test_the_terminal_keeps_no_row_for_such_a_fit(capsys):
    with convergence() as show:
        show(reconstruct(MODEL, target="coherent:1", max_iterations=1, **coherent(2000)), 0.5)
        show(reconstruct(MODEL, target="coherent:1", **coherent(3000)), 1)
    _, *rows = (line.split() for line in capsys.readouterr().err.splitlines())
    assert [(row[0], float(row[1])) for row in rows] == [("3,000", pytest.approx(1, abs=0.03))]
