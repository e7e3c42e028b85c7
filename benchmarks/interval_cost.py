"""What error bars and checks cost, in units of the fit or the histogram that they accompany."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import workloads
from benchmarks.harness import Row, in_turns, timed
from tests.support import scenarios
from tests.support.scenarios import Scenario
from tomo_daq import Homodyne, OnlineEstimator, Pauli, reconstruct
from tomo_daq.analysis.checks.shot_sample import ShotSample
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.estimation.solver import solve
from tomo_daq.models.base import Model
from tomo_daq_simulators import states

SEEDS = 5


def _intervals(name: str, scenario: Scenario, seeds: int = SEEDS) -> Row:
    cold = spent = 0.0
    for seed in range(seeds):
        estimate = scenario.estimate(seed)
        assert estimate.statistics is not None
        fit = partial(solve, estimate.statistics.likelihood())
        fitting, seconds = in_turns(fit, estimate.with_intervals, rounds=3)
        cold, spent = cold + fitting, spent + seconds
    figures = len(estimate.with_intervals().intervals)
    measured = f"{spent / cold:.1f} cold fits ({spent / seeds * 1e3:.0f} ms)"
    return Row(f"All {figures} intervals: {name}", measured, "15", spent <= 15 * cold)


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
    yield _intervals("lossy cat, 10,000 shots", scenarios.lossy_cat())
    for cutoff, seeds in ((19, SEEDS), (40, 1)):
        model = Homodyne(cutoff=cutoff, efficiency=cat.model.efficiency)
        scenario = scenarios.light(pure_cat, model, 100_000, "cat:1.8:odd")
        yield _intervals(f"pure cat, 1e5 shots, cutoff {cutoff}", scenario, seeds)
    yield _intervals("98% single photon", scenarios.single_photon())
    yield _intervals("pure single photon", scenarios.pure_photon())
    yield _intervals("squeezed vacuum, with `best_phase`", scenarios.squeezed_light())
    yield _intervals("vacuum", scenarios.vacuum())
    yield _intervals("Bell state of fidelity 0.99", scenarios.bell_pair())
    yield _intervals(
        "perfect Bell state", scenarios.pauli_counts(scenarios.noisy("bell", 2, 1), 1000, "bell")
    )
    yield _intervals("four-qubit W state", scenarios.w_state())
    yield _intervals("six-qubit W state", scenarios.pauli_counts(scenarios.noisy("w", 6, 0.9), 100, "w"), 1)
    yield _checks("cat, 1e5 shots, cutoff 19", cat.model, cat.draw(100_000))
    yield _checks("cat, 1e5 shots, cutoff 100", Homodyne(cutoff=100), cat.draw(100_000), repeats=3)
    ions = scenarios.four_ions()
    yield _checks("four ions", ions.model, ions.draw(np.random.default_rng(0)))
    yield _checks("eight qubits", Pauli(qubits=8), {"counts": workloads.w_counts(8, 100)}, repeats=1)
    yield _recording(14_153, 1)
    yield _recording(100_000, 1)
    yield _recording(50_000, 200)
