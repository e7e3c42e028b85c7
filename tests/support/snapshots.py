"""Made-up snapshots of a run, for testing the view without a service."""

from dataclasses import fields

import numpy as np

from tests.support.made_up_estimates import KET, made_up
from tomo_daq import Pauli
from tomo_daq.stream import RunInfo, Snapshot

RUN = {"id": "a", "name": "", "kind": "pauli", "file": "a.sqlite", "started": 0.0, "outcome": "open"}
RUN |= {"reason": "", "shots": 1000, "lost": 0, "warnings": (), "rate": 500.0, "idle": 0.1}
HISTORY = {
    "shots": np.array([10.0, 100, 1000]),
    "fidelity": np.array([np.nan, 0.8, 0.9]),
    "gap": np.zeros(3),
    "purity": np.ones(3),
}


def snapshot(estimate=None, run=None, **changes):
    parts = dict.fromkeys(each.name for each in fields(Snapshot))
    parts |= {"covered": 1000, "history": HISTORY, "intervals": {}, "interval_shots": 0, "final": False}
    parts |= {"anytime": False, "error_budget": {}}
    estimate = made_up(Pauli(2), KET, target=np.eye(4)[0], **estimate or {})
    return Snapshot(**parts | {"run": RunInfo(**RUN | (run or {})), "estimate": estimate} | changes)
