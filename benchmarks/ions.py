"""The paper's four-ion experiment, beside RrhoR with a dense operator for each distinct outcome."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import poisson

from benchmarks.harness import Row, timed
from tomo_daq import Ions, Pauli, PoissonReadout, purification_experiment, reconstruct, target_state
from tomo_daq.estimation.likelihood import Batch, Matrix
from tomo_daq.measurements.ions.frequencies import pattern_probabilities

SHOTS, GAP = 21_832, 0.1
BRIGHT, DARK = 10.0, 0.2
MEANS = np.arange(3) * BRIGHT + np.arange(2, -1, -1) * DARK
"""Photons from a pair with 0, 1 and 2 bright ions."""


def purified_state() -> Matrix:
    """A first pair whose result heralds a Bell fidelity of 0.85 or of 0.4 in the second."""
    ket = target_state("bell:psi+", Pauli(qubits=2))
    good, poor = (w * np.outer(ket, ket.conj()) + (1 - w) * np.eye(4) / 4 for w in (0.8, 0.2))
    return np.kron(np.diag([0, 0.3, 0.3, 0]), good) + np.kron(np.diag([0.2, 0, 0, 0.2]), poor)


def draw(model: Ions, shots: int, seed: int = 0) -> Batch:
    rng = np.random.default_rng(seed)
    probabilities = pattern_probabilities(model, purified_state())
    drawn = rng.choice(probabilities.size, shots, p=probabilities.ravel() / probabilities.sum())
    setting, *bright = np.unravel_index(drawn, probabilities.shape)
    return {"setting": setting, "photons": rng.poisson(MEANS[np.transpose(bright)])}


def dense_rrr(model: Ions, batch: Batch) -> tuple[float, int]:
    """The log-likelihood and iterations of vectorised RrhoR, stopped on the same gap."""
    rows, counts = np.unique(np.c_[batch["setting"], batch["photons"]], axis=0, return_counts=True)
    first, second = (poisson.pmf(rows[:, 1 + g, None], MEANS[model.bright_ions()[g]]) for g in (0, 1))
    unitaries = np.array([setting.matrix(4, model.detectors) for setting in model.settings])[rows[:, 0]]
    operators = (unitaries.conj().mT * (first * second)[:, None]) @ unitaries
    flat = operators.reshape(len(rows), -1).view(np.float64)
    rho, iterations = np.eye(16, dtype=complex) / 16, 0
    while True:
        probabilities = flat @ rho.ravel().view(np.float64)
        r = (counts / probabilities @ flat).view(complex).reshape(16, 16)
        if np.linalg.eigvalsh(r)[-1] - counts.sum() <= GAP:
            return float(counts @ np.log(probabilities)), iterations
        rho, iterations = r @ rho @ r, iterations + 1
        rho /= rho.trace().real


def one_evaluation(model: Ions, shots: int) -> tuple[int, float]:
    """The distinct outcomes among so many shots, and the seconds to find their probabilities and R."""
    statistics = model.statistics()
    for seed in range(10):
        statistics.add(model.check(draw(model, shots // 10, seed)))
    measurement, rho = statistics.likelihood().measurement, purified_state()
    seconds, _ = timed(lambda: measurement.operator(measurement.probabilities(rho)), repeats=51)
    return len(statistics.table()["repeats"]), seconds


def run() -> Iterator[Row]:
    model = purification_experiment(PoissonReadout(bright_mean=BRIGHT, dark_mean=DARK))
    batch = draw(model, SHOTS)
    setting, photons = batch["setting"], batch["photons"]
    ours, estimate = timed(lambda: reconstruct(model, gap=GAP, setting=setting, photons=photons), repeats=9)
    theirs, (log_likelihood, iterations) = timed(lambda: dense_rrr(model, batch), repeats=3)
    same = estimate.converged and abs(estimate.log_likelihood - log_likelihood) <= GAP
    yield Row(
        f"Four ions, {SHOTS:,} shots, against RrhoR on dense operators, set-up included",
        f"{theirs / ours:.0f} times ({ours * 1e3:.1f} ms, {estimate.evaluations} evaluations; "
        f"{theirs * 1e3:.0f} ms, {iterations} steps)",
        "20 times",
        same and theirs / ours >= 20,
    )

    (few, short), (many, long) = (one_evaluation(model, shots) for shots in (10**5, 10**7))
    yield Row(
        "Four ions, one evaluation at 1e7 shots against one at 1e5",
        f"{long / short:.1f} times as long, with {many / few:.1f} times the distinct outcomes",
    )
