"""How often `acquire_until` decides a claim about W(0,0) for a state that has W(0,0) = 0 exactly."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row
from tomo_daq import Estimate, Homodyne, OnlineEstimator, acquire_until
from tomo_daq_simulators import states
from tomo_daq_simulators.quadratures import QuadratureSampler

RUNS = 200
FIRST, LAST = 500, 200_000


def outcome(sampler: QuadratureSampler, seed: int) -> str:
    rng, online = np.random.default_rng(seed), OnlineEstimator(Homodyne(cutoff=4))

    def acquire(shots: int) -> Estimate:
        phase = rng.uniform(0, 2 * np.pi, shots)
        online.add(phase=phase, quadrature=sampler.sample(phase, rng))
        return online.update()

    return acquire_until(acquire, claim="wigner_origin < 0", first=FIRST, max_shots=LAST).verdict.outcome


def run(runs: int = RUNS) -> Iterator[Row]:
    sampler = QuadratureSampler(states.with_loss(states.fock(1), 0.5))
    counts = Counter(outcome(sampler, seed) for seed in range(runs))
    yield Row(
        f"Acquiring until W(0,0) < 0 is decided, {FIRST} to {LAST:,} shots, photon after 50% loss",
        f"of {runs} runs, {counts['certified']} certified it and {counts['refuted']} refuted it",
        "5% certified",
        counts["certified"] <= 0.05 * runs,
    )
