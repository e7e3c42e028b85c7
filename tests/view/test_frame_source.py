import json

import numpy as np

from tests.support.made_up_estimates import made_up
from tests.support.snapshots import snapshot
from tomo_daq import Homodyne, Pauli, StreamError
from tomo_daq.view.frame_source import FrameSource


class OneRun:
    """Stands in for a client."""

    def __init__(self, shown):
        self.shown, self.questions = shown, 0

    def runs(self):
        self.questions += 1
        if self.shown is None:
            raise StreamError("no answer")
        return [self.shown.run]

    def snapshot(self, run_id, refit=None):
        return self.shown


def frame_of(estimate):
    shown = snapshot()
    return FrameSource(OneRun(type(shown)(**vars(shown) | {"estimate": estimate}))).frame()


def test_a_frame_is_small_at_the_largest_dimensions():
    ket = np.random.default_rng(0).normal(size=256)
    assert len(frame_of(made_up(Pauli(8), ket / np.linalg.norm(ket)))) < 100_000
    assert len(frame_of(made_up(Homodyne(cutoff=100), np.eye(101)[100]))) < 350_000


def test_an_estimate_that_cannot_be_drawn_says_so_and_the_runs_are_still_listed():
    frame = json.loads(frame_of(made_up(Homodyne(1), [1, 0], overview={"histogram": np.zeros(0)})))
    assert "cannot be drawn" in frame["contents"]["warnings"][0]["message"]
    assert [run["id"] for run in frame["runs"]] == ["a"]


def test_pages_that_queued_for_a_silent_service_do_not_each_wait_for_it(monkeypatch):
    monkeypatch.setattr("tomo_daq.view.frame_source.LIST_SECONDS", 1e6)
    client = OneRun(None)
    frames = FrameSource(client)
    assert {json.loads(frames.frame(run))["status"]["message"] for run in ("", "a", "b")} == {"No answer"}
    assert client.questions == 1
