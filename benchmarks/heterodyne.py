"""Heterodyne fits: their time, what binning costs, false alarms on clean data, and coverage."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from benchmarks.baselines import mapped_rrr
from benchmarks.harness import Row, in_turns, timed
from tests.support.coverage import Coverage
from tests.support.heterodyne_light import KET, draw, unbinned_likelihood
from tomo_daq import Estimate, Heterodyne, calibrate_arms, reconstruct
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.estimation.solver import SolverOptions, solve
from tomo_daq.measurements.heterodyne.maps import expansion, ring_integrals, sector_means
from tomo_daq_simulators.states import density_matrix

CASES = {
    "Vacuum": ("vacuum", Heterodyne(4)),
    "One photon": ("fock:1", Heterodyne(6)),
    "One photon, 4 added photons": ("fock:1", Heterodyne(5, 0.2)),
    "Four levels, efficiency 0.8": (KET, Heterodyne(6, 0.8)),
    "Squeezing of 5 dB, efficiency 0.9": ("squeezed:0.576:1", Heterodyne(16, 0.9)),
    "Odd cat of 4 photons, efficiency 0.8": ("cat:2:odd", Heterodyne(15, 0.8)),
}
CLEAN_RUNS, COVERAGE_RUNS = 40, 150
"""The clean runs are for each case and each of three sizes."""


def cold_fit(model: Heterodyne, batch: Batch) -> Estimate:
    for table in (expansion, ring_integrals, sector_means):
        table.cache_clear()
    return reconstruct(model, **batch)


def time_against_shots() -> Iterator[Row]:
    model = Heterodyne(10, 0.8)
    for shots in (10_000, 100_000, 1_000_000):
        batch, statistics = draw(KET, shots, efficiency=0.8), model.statistics()
        statistics.add(batch)
        whole, fit = in_turns(
            lambda batch=batch: cold_fit(model, batch),
            lambda statistics=statistics: solve(statistics.likelihood()),
            rounds=7,
        )
        yield Row(
            f"{shots:,} shots, cutoff 10", f"{1e3 * whole:.0f} ms, of which the fit takes {1e3 * fit:.0f} ms"
        )


def against_unbinned(shots: int = 100_000) -> Iterator[Row]:
    model, batch = Heterodyne(6, 0.8), draw(KET, shots, efficiency=0.8)
    slow, baseline = timed(lambda: mapped_rrr(unbinned_likelihood(model, batch)))
    fast, estimate = timed(lambda: cold_fit(model, batch), 21)
    yield Row(
        f"{shots:,} shots, cutoff 6, against unbinned RrhoR, both to a gap of 0.1",
        f"{slow / fast:,.0f} times ({1e3 * fast:.0f} ms, {estimate.iterations} steps; {slow:.1f} s, "
        f"{baseline.iterations:,} steps)",
        "300 times",
        estimate.converged and slow / fast >= 300,
    )


def binning_costs() -> Iterator[Row]:
    """How far the binned estimate is below the maximum of the unbinned likelihood."""
    for name, (state, model) in CASES.items():
        costs = []
        for seed in range(3):
            batch = draw(state, 100_000, seed, efficiency=model.efficiency)
            rho, exact = reconstruct(model, gap=1e-3, **batch).rho, unbinned_likelihood(model, batch)
            costs.append(solve(exact, SolverOptions(gap=0.01), start=rho).log_likelihood - exact(rho))
        measured = f"{np.mean(costs):.3f} nats, at most {max(costs):.3f}"
        yield Row(f"{name}: binning 100,000 shots, 3 runs", measured, "0.1 nats", max(costs) <= 0.1)


def false_alarms() -> Iterator[Row]:
    for shots in (300, 3000, 30_000):
        codes: Counter[str] = Counter()
        for case, (state, model) in enumerate(CASES.values()):
            for seed in range(case * CLEAN_RUNS, (case + 1) * CLEAN_RUNS):
                batch = draw(state, shots, seed, efficiency=model.efficiency)
                codes.update(notice.code for notice in reconstruct(model, **batch).warnings)
        runs, named = len(CASES) * CLEAN_RUNS, "".join(f", {code} {count}" for code, count in codes.items())
        work = f"Warnings in {runs} clean runs of {shots:,} shots"
        yield Row(work, f"{codes.total()}{named}", "1%", codes.total() <= 0.01 * runs)


def coverage(name: str, efficiency: float, vacuum_shots: int | None = None) -> Iterator[Row]:
    """For 10,000 shots of the four-level state, mixed with a fifth of the vacuum."""
    rho = 0.8 * density_matrix(KET) + 0.2 * np.diag(np.eye(len(KET))[0])
    figures, found = ["fidelity", "mean_photon_number", "wigner_origin"], []
    for seed in range(COVERAGE_RUNS):
        model, batch = Heterodyne(4, efficiency), draw(rho, 10_000, seed, efficiency=efficiency)
        if vacuum_shots:
            arms = calibrate_arms(**draw("vacuum", vacuum_shots, COVERAGE_RUNS + seed))
            model, batch = model.replace(**arms.errors), arms.apply(**batch)
        estimate = reconstruct(model, target=KET, **batch).with_intervals(figures=figures)
        found.append(estimate.intervals)
    held = {f: Coverage.of([each[f] for each in found], estimate.metric_figures[f](rho)) for f in figures}
    measured = ", ".join(
        f"{figure} {each.share:.1%} (width {each.width:.3f})" for figure, each in held.items()
    )
    met = min(each.share for each in held.values()) >= 0.92
    yield Row(f"Coverage of 95% intervals, {name}, {COVERAGE_RUNS} runs", measured, "92%", met)


def run() -> Iterator[Row]:
    yield from time_against_shots()
    yield from against_unbinned()
    yield from binning_costs()
    yield from false_alarms()
    yield from coverage("efficiency 0.8", 0.8)
    yield from coverage("3 added photons", 0.25)
    yield from coverage("efficiency 0.8, scaled with 2,000 shots of vacuum", 0.8, 2000)
