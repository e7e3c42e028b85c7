"""Phases recovered from the quadratures against the true phases: accuracy, refusals, intervals and time."""

import time
from collections.abc import Iterator
from itertools import product

import numpy as np

from benchmarks.harness import Row
from tests.support import phase_scans as scans
from tests.support.phase_scans import SHAPES, against_true_phases, scanned
from tomo_daq import Homodyne, fidelity, mean_photon_number, reconstruct, recover_phase
from tomo_daq.measurements.homodyne.recovery.live import LivePhaseRecovery

SEED = 70_000
STATES = {
    "squeezed:0.6": "squeezed vacuum, r = 0.6",
    "coherent:1.5": "coherent, amplitude 1.5",
    "subtracted": "photon-subtracted squeezed vacuum",
    "single-rail": "single-rail qubit",
    "tilted": "displaced squeezed, no mirror symmetry",
    "coherent:4": "coherent, amplitude 4",
    "squeezed:1.15": "squeezed by 10 dB before the loss",
    "squeezed:0.12": "least signal: squeezed, r = 0.12",
    "coherent:0.2": "least signal: coherent, amplitude 0.2",
}


def run() -> Iterator[Row]:
    for part in (accuracy, widths, narrow_sines, drifts, coverage, speed):
        yield from part()


def _compared(name: str, runs: int, shots: int, with_ramp: bool = False, **options: float) -> np.ndarray:
    """The loss of fidelity and the change of squeezing in each recovered run. The shapes take turns."""
    found = []
    for number in range(runs):
        phase, x, ramp = scanned(name, SHAPES[number % 3], shots, SEED + number, **options)
        result = recover_phase(x, ramp=ramp if with_ramp else None)
        if result.status == "recovered":
            found.append(against_true_phases(name, phase, x, result.columns))
    return np.reshape(found, (-1, 2)).T


def accuracy(runs: int = 6) -> Iterator[Row]:
    for name, text in STATES.items():
        loss, db = _compared(name, runs, 150_000)
        measured = (
            f"{len(loss)} of {runs} recovered; fidelity lower by at most {loss.max(initial=0):.4f}; "
            f"least variance {db.mean():+.3f} dB (spread {db.std():.3f})"
        )
        yield Row(f"150,000 shots: {text}", measured, "0.003", len(loss) == runs and loss.max() <= 0.003)


def widths(runs: int = 18) -> Iterator[Row]:
    for fringes, with_ramp in [(0.3, False), (0.6, False), (1.2, False), (0.3, True), (0.6, True)]:
        loss, _ = _compared("squeezed:0.6", runs, 60_000, with_ramp, fringes=fringes)
        work = f"Squeezed, 60,000 shots over {fringes} fringes{', with the ramp' * with_ramp}"
        measured = f"{len(loss)} of {runs} recovered"
        measured += f"; fidelity lower by at most {loss.max():.4f}" if len(loss) else ""
        wanted = runs if fringes > 0.5 else 0
        yield Row(work, measured, "all" if wanted else "none", len(loss) == wanted)


def narrow_sines(runs: int = 30) -> Iterator[Row]:
    cases = list(product((0.1, 0.2, 0.3, 0.4), range(runs)))
    found = 0
    for number, (fringes, _) in enumerate(cases):
        x = scanned("squeezed:0.6", "sine", 30_000, SEED + number, fringes=fringes, periods=3 + number % 4)[1]
        found += recover_phase(x).status == "recovered"
    work = "Squeezed, 30,000 shots of a sine over 0.1 to 0.4 fringes"
    yield Row(work, f"{found} of {len(cases)} recovered", "none", not found)


def drifts(runs: int = 24) -> Iterator[Row]:
    for kind in ("offset", "gain"):
        cases = list(product(("vacuum", "thermal", "fock:1"), range(runs)))
        found = sum(
            recover_phase(scans.drifting(name, kind, SEED + number)).status == "recovered"
            for number, (name, _) in enumerate(cases)
        )
        work = f"Vacuum, thermal light and one photon with a drifting {kind}"
        yield Row(work, f"{found} of {len(cases)} given phases", "none", not found)


def coverage(runs: int = 48) -> Iterator[Row]:
    """Three periods give about 3,600 shots a fringe, and 11 periods 1,000. The bench's scan has 190."""
    for name, periods in [
        ("squeezed:0.6", 3),
        ("single-rail", 3),
        ("squeezed:0.6", 11),
        ("squeezed:0.6", None),
    ]:
        pure, lossy = np.pad(scans.state(name), (0, 41))[:41, :41], scans.truth(name, 40)
        truths = {
            "fidelity": fidelity(lossy, pure / pure.trace()),
            "mean_photon_number": mean_photon_number(lossy),
            "squeezing_db": scans.squeezing_db(lossy),
        }
        model = Homodyne(cutoff=12 if name.startswith("squeezed") else 4, phase_mode="recover")
        found = []
        for number in range(runs if periods == 3 else runs // 2):
            if periods is None:
                phase, x, *_ = scans.on_the_bench(name, 50_000, SEED + number, scan_shape="triangle")
            else:
                phase, x, _ = scanned(name, SHAPES[number % 3], 50_000, SEED + number, periods=periods)
            result = recover_phase(x)
            if result.status == "recovered":
                batches = result.batch, {"phase": phase, "quadrature": x}
                fits = [reconstruct(model, target=scans.ket(name), **batch) for batch in batches]
                intervals = [fit.with_intervals(figures=list(truths)).intervals for fit in fits]
                found.append([[each[figure] for each in intervals] for figure in truths])
        scan = "the simulated bench's fast triangle" if periods is None else f"{periods} periods"
        for (figure, truth), ends in zip(truths.items(), np.transpose(found, (1, 3, 2, 0)), strict=True):
            low, high = ends  # each at [recovered or true phases, run]
            held, widths = np.sum((low <= truth) & (truth <= high), axis=1), np.median(high - low, axis=1)
            measured = f"{held[0]} of {len(found)} (true phases: {held[1]}); "
            measured += f"{widths[0] / widths[1]:.1f} times as wide"
            work = f"95% interval of `{figure}`, 50,000 shots, {scan}: {STATES[name]}"
            yield Row(work, measured, "90% of runs", held[0] >= 0.9 * len(found))


def speed() -> Iterator[Row]:
    ratios = []
    for shape in SHAPES:
        phase, x, _ = scanned("squeezed:0.6", shape, 200_000, SEED)
        start = time.process_time()
        recover_phase(x)
        middle = time.process_time()
        scans.fit(phase, x)
        ratios.append((middle - start) / (time.process_time() - middle))
    ratio = np.median(ratios)
    yield Row("Recovering 200,000 squeezed shots", f"{ratio:.0f} cold fits of CPU time", "20", ratio <= 20)
    for stretch, periods in [(2000, 60), (100_000, 4)]:
        rng = np.random.default_rng(SEED)
        phase = scans.scan("triangle", 200_000, rng, periods=periods)[0]
        phase += np.repeat(rng.uniform(0, 7, len(phase) // stretch), stretch)
        x, live = scans.sampler("squeezed:0.6").sample(phase, rng), LivePhaseRecovery()
        start = time.process_time()
        results = [result for part in x.reshape(-1, stretch) for result in live.add(part)] + live.flush()
        rate = len(x) / (time.process_time() - start)
        columns = {key: np.concatenate([r.columns[key] for r in results]) for key in ("phase", "quadrature")}
        loss, db = against_true_phases("squeezed:0.6", phase, x, columns)
        measured = (
            f"{rate:,.0f} shots/s of CPU time; {len(columns['phase']) / len(x):.0%} phased; "
            f"fidelity lower by {loss:.4f}; least variance {db:+.3f} dB"
        )
        yield Row(f"Live, with a jump every {stretch:,} shots", measured, "100,000 shots/s", rate >= 1e5)
