"""A history holds the figures of the data, never those of a fit that was cut short."""

import numpy as np
import pytest

from tests.support.stream_rig import service_in_thread, until
from tomo_daq import Client, Homodyne, Sender, reconstruct
from tomo_daq.cli.convergence import convergence
from tomo_daq.stream.service import follower

MODEL = Homodyne(cutoff=10)


def coherent(shots, seed=0):
    rng = np.random.default_rng(seed)
    phase = rng.uniform(0, 2 * np.pi, shots)
    return {"phase": phase, "quadrature": rng.normal(2**0.5 * np.cos(phase), 0.5**0.5)}


def test_a_refit_after_a_restart_draws_no_climb(tmp_path, monkeypatch):
    with service_in_thread(tmp_path) as endpoint, Sender(endpoint, MODEL, target="coherent:1") as run:
        for seed in range(4):
            run.send(**coherent(5000, seed))
            run.estimate()
    # As for a long run of a large model: it is read in parts, with too little time to fit each.
    monkeypatch.setattr(follower, "BUDGET_SECONDS", 0)

    def read_one_batch(self, online, file):
        if self._covered < self._stored:
            batch = file.batch_after(self._seq)
            online.add(**batch.columns)
            self._seq, self._covered = batch.seq, batch.total

    monkeypatch.setattr(follower.Follower, "_read", read_one_batch)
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
