"""How often separable states of two modes are called entangled, and how often intervals hold the truth."""

from collections.abc import Iterator

import numpy as np
import qutip

from benchmarks.harness import Row
from tests.support import two_mode_light as light
from tests.support.coverage import Coverage
from tests.support.scenarios import Scenario
from tomo_daq import TwoModeHomodyne, target_state
from tomo_daq.analysis.figures import spoken
from tomo_daq.measurements.two_mode.space.two_modes import TwoModes

RUNS, SHOTS = 200, 10_000
LEAST = 0.93
MODEL, LOSSY = TwoModeHomodyne(3), TwoModeHomodyne(3, (0.8, 0.6))
CRITERIA = ["duan_sum", "duan_sum_at_best_phase", "reid_product"]


def named(name: str) -> np.ndarray:
    ket = target_state(name, MODEL)
    return np.outer(ket, ket.conj()) / np.vdot(ket, ket)


def separable() -> dict[str, Scenario]:
    """All lie on the border of the entangled states, where noise can most easily carry an estimate across."""
    squeezed = qutip.tensor(*(qutip.squeeze(12, z) * qutip.basis(12, 0) for z in (0.2, 0.15j)))
    return {
        "vacuum": light.two_modes(named("vacuum"), MODEL, SHOTS, light.locked(4)),
        "vacuum, 6 levels": light.two_modes(named("vacuum"), TwoModeHomodyne(5), SHOTS, light.locked(6)),
        "two coherent states, scanned": light.two_modes(named("coherent:0.4j:0.3"), MODEL, SHOTS),
        "two squeezed states": light.two_modes(light.cut(squeezed, 4), MODEL, SHOTS, light.locked(4)),
        "a photon in either mode, with loss": light.two_modes(
            (named("fock:1:0") + named("fock:0:1")) / 2, LOSSY, SHOTS, light.locked(4)
        ),
        "pairs with no coherence": light.two_modes(
            np.diag(named("tmsv:0.4").diagonal()), MODEL, SHOTS, light.locked(4)
        ),
    }


def entangled() -> dict[str, Scenario]:
    def dimmed(name: str, kept: float) -> np.ndarray:
        return TwoModes(3).with_loss(named(name), (kept, kept))

    return {
        "squeezed pair": light.two_modes(
            dimmed("tmsv:0.4:0.3", 0.8), MODEL, SHOTS, light.locked(4), "tmsv:0.4"
        ),
        "shared photon, corrected for loss": light.two_modes(
            dimmed("single-photon:1", 0.9), LOSSY, SHOTS, light.locked(4), "single-photon:1"
        ),
        "NOON state, scanned": light.two_modes(dimmed("noon:2:0.5", 0.9), MODEL, SHOTS, target="noon:2:0.5"),
    }


def false_claims(case: str, scenario: Scenario, runs: int) -> Row:
    names, claims, values = ["log_negativity", *CRITERIA], [], []
    for seed in range(runs):
        estimate = scenario.estimate(seed).with_intervals(figures=names)
        values.append(estimate.metrics["log_negativity"])
        claims.append(
            [estimate.intervals[names[0]][0] > 0, *(estimate.intervals[name][1] < 1 for name in CRITERIA)]
        )
    counts = np.sum(claims, axis=0)
    return Row(
        f"Called entangled in {runs} runs, {case}",
        ", ".join(f"{count} by {spoken(name)}" for name, count in zip(names, counts, strict=True))
        + f". The estimates' mean log negativity is {np.mean(values):.3f}",
        "5% each",
        bool(counts.max() <= 0.05 * runs),
    )


def coverage(case: str, scenario: Scenario, runs: int) -> Iterator[Row]:
    names = ["log_negativity", "fidelity", "photons_in_mode_1", "duan_sum", "reid_product"]
    intervals, alarms = [], 0
    for seed in range(runs):
        estimate = scenario.estimate(seed)
        alarms += bool(estimate.warnings)
        intervals.append(estimate.with_intervals(figures=names).intervals)
    for name in names:
        found = Coverage.of([each[name] for each in intervals], estimate.metric_figures[name](scenario.rho))
        text = f"{found.share:.0%} of {runs} runs, mean width {found.width:.3f}"
        yield Row(f"Coverage, {case}: {spoken(name)}", text, f"{LEAST:.0%} or more", found.share >= LEAST)
    yield Row(f"Runs with any warning, {case}", f"{alarms} of {runs}")


def run(runs: int = RUNS) -> Iterator[Row]:
    for case, scenario in separable().items():
        yield false_claims(case, scenario, runs)
    for case, scenario in entangled().items():
        yield from coverage(case, scenario, runs)
