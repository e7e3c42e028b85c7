"""What error bars and checks cost, in units of the fit or the histogram that they accompany."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Row, timed
from tests.support import scenarios, workloads
from tests.support.scenarios import Scenario
from tomo_daq import Homodyne, OnlineEstimator, Pauli, reconstruct
from tomo_daq.analysis.checks.shot_sample import ShotSample
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.estimation.solver import solve
from tomo_daq.models.base import Model
from tomo_daq_simulators import states

SEEDS = 5


def _interval(name: str, scenario: Scenario) -> Row:
    cold = spent = 0.0
    for seed in range(SEEDS):
        estimate = scenario.estimate(seed)
        assert estimate.statistics is not None
        if scenario.target is None:
            observable, given = scenarios.heralded_fidelity()
            job = partial(estimate.interval, observable, given=given)
        else:
            job = partial(estimate.interval, "fidelity")
        cold += timed(partial(solve, estimate.statistics.likelihood()), 3)[0]
        spent += timed(job, 3)[0]
    measured = f"{spent / cold:.1f} cold fits ({spent / SEEDS * 1e3:.0f} ms)"
    return Row(f"One fidelity interval: {name}", measured, "10", spent <= 10 * cold)


def _checks(name: str, model: Model, data: Batch, repeats: int = 5) -> Row:
    fitting, checking = [], []
    for _ in range(repeats):
        seconds, estimate = timed(partial(reconstruct, model, **data))
        fitting.append(seconds)
        checking.append(timed(partial(getattr, estimate, "warnings"))[0])
    seconds = np.median(checking)
    return Row(f"All checks: {name}", f"{seconds * 1e3:.1f} ms, {seconds / np.median(fitting):.2f} cold fits")


def _recording(shots: int, batches: int) -> Row:
    source = workloads.superposition()
    batch = source.draw(shots)

    def record() -> None:
        kept = ShotSample()
        for _ in range(batches):
            kept = kept.plus(batch, source.model)

    def add() -> None:
        online = OnlineEstimator(source.model)
        for _ in range(batches):
            online.add(**batch)

    part, whole = timed(record, 7)[0], timed(add, 7)[0]
    measured = f"{part / whole:.0%} of `add` ({part / shots / batches * 1e9:.1f} ns a sample)"
    return Row(f"Keeping the record for `drift`: {batches} x {shots:,} samples", measured)


def run() -> Iterator[Row]:
    cat = workloads.cat()
    pure_cat = states.cat(1.8, "odd")
    yield _interval("lossy cat, 10,000 shots", scenarios.lossy_cat())
    yield _interval("pure cat, 1e5 shots", scenarios.light(pure_cat, cat.model, 100_000, "cat:1.8:odd"))
    yield _interval("98% single photon", scenarios.single_photon())
    yield _interval("Bell state of fidelity 0.99", scenarios.bell_pair())
    yield _interval("perfect Bell state", scenarios.pauli_counts(scenarios.noisy("bell", 2, 1), 1000, "bell"))
    yield _interval("four ions", scenarios.four_ions())
    yield _checks("cat, 1e5 shots, cutoff 19", cat.model, cat.draw(100_000))
    yield _checks("cat, 1e5 shots, cutoff 100", Homodyne(cutoff=100), cat.draw(100_000), repeats=3)
    ions = scenarios.four_ions()
    yield _checks("four ions", ions.model, ions.draw(np.random.default_rng(0)))
    yield _checks("eight qubits", Pauli(qubits=8), {"counts": workloads.w_counts(8, 100)}, repeats=1)
    yield _recording(14_153, 1)
    yield _recording(100_000, 1)
    yield _recording(50_000, 200)
