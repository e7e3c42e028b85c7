"""How often each warning fires on its fault, and how soon and how well `drift` finds a change."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row
from tests.support.faults import ONSET, SHOTS, drifts, faults, onset
from tomo_daq import OnlineEstimator

RUNS = 50
BATCH = 100


def run(runs: int = RUNS) -> Iterator[Row]:
    for name, (code, scenario) in faults().items():
        fired = sum(
            code in {notice.code for notice in scenario.estimate(seed).warnings} for seed in range(runs)
        )
        yield Row(f"`{code}`: {name}", f"fires in {fired} of {runs} runs", "90%", fired >= 0.9 * runs)
    for name, scenario in drifts().items():
        delays, errors = [], []
        for seed in range(runs):
            data = scenario.draw(np.random.default_rng(seed))
            online = OnlineEstimator(scenario.model)
            online.add(**{key: column[:ONSET] for key, column in data.items()})
            for start in range(ONSET, SHOTS, BATCH):
                online.add(**{key: column[start : start + BATCH] for key, column in data.items()})
                # The check does not use the state, so no time need go into the fit.
                if (found := onset(online.update(budget=0).warnings)) is not None:
                    delays.append(online.shots - ONSET)
                    errors.append(abs(found - ONSET))
                    break
        timing = (
            f"; a median of {np.median(delays):,.0f} shots later, placing it within {np.median(errors):,.0f}"
            if delays
            else ""
        )
        measured = f"fires in {len(delays)} of {runs} runs{timing}"
        yield Row(f"`drift` at shot {ONSET:,}: {name}", measured, "90%", len(delays) >= 0.9 * runs)
