"""Simulated runs with and without faults, and the warning that each should raise."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tests.support import scenarios
from tests.support.scenarios import READOUT, Generator, Scenario, ion_shots, light, noisy, pauli_counts, trap
from tomo_daq import Homodyne, Ions, OnlineEstimator, parity_scan, pauli_settings
from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Batch, Matrix, Vector
from tomo_daq_simulators import states
from tomo_daq_simulators.quadratures import QuadratureSampler

SHOTS = 20_000
ONSET = 12_000
"""The shot at which the faults of `drifts` begin."""


def at_phases(rho: Matrix, cutoff: int, phase: Vector, unlocked_from: int | None = None) -> Scenario:
    """These phases in this order. From the shot `unlocked_from` on, the true phase is random."""
    sampler = QuadratureSampler(rho)

    def draw(rng: Generator) -> Batch:
        true = phase.copy()
        if unlocked_from is not None:
            true[unlocked_from:] = rng.uniform(0, 2 * np.pi, len(phase) - unlocked_from)
        return {"phase": phase, "quadrature": sampler.sample(true, rng)}

    return replace(light(rho, Homodyne(cutoff), 0), draw=draw)


def changed(scenario: Scenario, column: str, change: Callable[[Vector], Vector]) -> Scenario:
    def draw(rng: Generator) -> Batch:
        batch = scenario.draw(rng)
        return {**batch, column: change(batch[column])}

    return replace(scenario, draw=draw)


def without_phases(scenario: Scenario) -> Scenario:
    """The same shots, for a model that takes their phases to be random."""
    return replace(
        scenario,
        model=scenario.model.replace(phase_mode="random"),
        rho=np.diag(scenario.rho.diagonal()),
        draw=lambda rng: {"quadrature": scenario.draw(rng)["quadrature"]},
    )


def oversampled(samples: int, amplitude: float = 0.0, shots: int = SHOTS) -> Scenario:
    """A slowly scanned coherent state, from a detector that averages over the last `samples` shots."""
    phase = np.arange(shots) * (2 * np.pi / 5000)

    def draw(rng: Generator) -> Batch:
        noise = np.convolve(rng.normal(size=shots + samples - 1), np.ones(samples), "valid")
        return {
            "phase": phase,
            "quadrature": 2**0.5 * amplitude * np.cos(phase) + noise / (2 * samples) ** 0.5,
        }

    return replace(light(states.coherent(amplitude), Homodyne(8), 0), draw=draw)


def ions_in_order(
    model: Ions, rho: Matrix, setting: Vector, later: Matrix | None, lost: int | None
) -> Scenario:
    """From `ONSET` on, the state is `later` if given, and the ion `lost` is gone."""

    def draw(rng: Generator) -> Batch:
        first = ion_shots(model, rho, setting[:ONSET], rng)
        second = ion_shots(model, rho if later is None else later, setting[ONSET:], rng, lost)
        return {name: np.concatenate([first[name], second[name]]) for name in first}

    return Scenario(model, rho, draw)


def _steps(count: int, shots: int = SHOTS) -> Vector:
    """`count` phases over half a turn, each visited once."""
    return np.arange(shots) * count // shots * np.pi / count


def _pair() -> Ions:
    return Ions(ions=2, settings=pauli_settings(2), detectors="each", readout=READOUT)


def _superposition() -> Matrix:
    return states.with_loss(states.pure(np.array([0.8, 0.6j])), 0.8)


def clean() -> dict[str, Scenario]:
    """Complete measurements with nothing wrong."""
    squeezed = states.with_loss(states.squeezed(0.6, 0.4), 0.9)
    return {
        "lossy cat": scenarios.lossy_cat(),
        "single photon, 500 shots": light(states.fock(1), Homodyne(cutoff=3), 500),
        "vacuum": light(states.vacuum(), Homodyne(cutoff=6), SHOTS),
        "coherent state, one slow sweep": at_phases(states.coherent(1 + 1j), 12, _steps(SHOTS)),
        "squeezed state, 16 steps in order": at_phases(squeezed, 15, _steps(16)),
        "bright coherent state, fast scan": at_phases(states.coherent(3), 25, np.arange(SHOTS) * 0.1),
        "single photon, no phases": without_phases(scenarios.single_photon()),
        "squeezed state, random phases": without_phases(light(squeezed, Homodyne(15), SHOTS)),
        "Bell state, Pauli table": scenarios.bell_pair(),
        "four qubits, 10 shots a setting": pauli_counts(noisy("w", 4, 0.9), 10),
        "two ions, settings in order": ions_in_order(
            _pair(), noisy("bell", 2, 0.95), np.arange(SHOTS) * 9 // SHOTS, None, None
        ),
    }


def faults() -> dict[str, tuple[str, Scenario]]:
    """By description: the code of the warning, and the run."""
    qubit = light(_superposition(), Homodyne(cutoff=6), SHOTS)
    bell = noisy("bell", 2, 0.95)
    thermal = np.diag((2 / 3) ** np.arange(50) / 3).astype(np.complex128)
    brighter = _pair().replace(readout=READOUT.replace(bright_mean=10.5))
    return {
        "Offset of 0.04": ("offset", changed(qubit, "quadrature", lambda x: x + 0.04)),
        "Vacuum variance 1/4 taken for 1/2": ("scale", changed(qubit, "quadrature", lambda x: x / 2**0.5)),
        "Degrees taken for radians": ("phase_unit", changed(qubit, "phase", np.degrees)),
        "1.2% of the state above the cutoff": ("cutoff", light(states.coherent(1.8), Homodyne(7), SHOTS)),
        "2.6% of a thermal state above the cutoff": ("cutoff", light(thermal, Homodyne(8), SHOTS)),
        "Record oversampled twice": ("correlated", oversampled(2)),
        "Record oversampled 10 times": ("correlated", oversampled(10, 1)),
        "Record oversampled 10 times, 5,000 shots": ("correlated", oversampled(10, 1, 5000)),
        "Record oversampled 50 times": ("correlated", oversampled(50)),
        "Record oversampled 10 times, no phases": ("correlated", without_phases(oversampled(10))),
        "Slow scan of 1.7 dB of squeezing taken for random phases": (
            "phase_dependent",
            without_phases(at_phases(states.squeezed(0.2), 8, np.arange(SHOTS) * (2 * np.pi / 3000))),
        ),
        "Phases over half a turn taken for random": (
            "phase_dependent",
            without_phases(at_phases(_superposition(), 6, np.arange(SHOTS) * 1.94 % np.pi)),
        ),
        "Two phases only": ("incomplete", at_phases(_superposition(), 6, _steps(2))),
        "2% of the samples clipped": ("misfit", changed(qubit, "quadrature", lambda x: x.clip(-2, 2))),
        "One setting's outcomes reversed": (
            "misfit",
            changed(
                pauli_counts(noisy("w", 3, 0.9), 50), "counts", lambda c: np.vstack([c[:-1], c[-1, ::-1]])
            ),
        ),
        "Bright mean 5% too high": ("misfit", replace(trap(_pair(), bell, SHOTS), model=brighter)),
    }


def drifts() -> dict[str, Scenario]:
    """Each changes at the shot `ONSET`."""
    scan = np.arange(SHOTS) * (2 * np.pi / 997)
    pmt = Ions(ions=2, settings=parity_scan(8), readout=READOUT)
    bell, turned = noisy("bell", 2, 0.95), noisy("ghz:0.5", 2, 0.95)
    cycle = np.arange(SHOTS) // 100 % 9
    return {
        "Unlocked phase, scanned superposition": at_phases(_superposition(), 6, scan, ONSET),
        "Unlocked phase, scanned cat": at_phases(states.cat(1.5, "odd"), 12, scan, ONSET),
        "Unlocked phase, squeezed state in 12 steps": at_phases(states.squeezed(0.5), 11, _steps(12), ONSET),
        "Lost ion, one PMT": ions_in_order(pmt, bell, cycle, None, 1),
        "Lost ion, settings in order": ions_in_order(_pair(), bell, np.arange(SHOTS) * 9 // SHOTS, None, 0),
        "Bell phase jumps by 0.5 rad": ions_in_order(pmt, bell, cycle, turned, None),
    }


def alarms(notices: tuple[Notice, ...]) -> set[str]:
    """The codes of the warnings, without the label that every estimate from random phases has."""
    return {notice.code for notice in notices} - {"phase_averaged"}


def onset(notices: tuple[Notice, ...]) -> int | None:
    """The shot that a `drift` warning names."""
    messages = [notice.message for notice in notices if notice.code == "drift"]
    return int(re.findall(r"shot (\d+)", messages[0])[0]) if messages else None


def drift_ever_fires(scenario: Scenario, seed: int, updates: int) -> bool:
    """The check does not use the state, so no time goes into the fits."""
    data, online = (
        scenario.draw(np.random.default_rng(seed)),
        OnlineEstimator(scenario.model, max_iterations=0),
    )
    for parts in zip(*(np.array_split(column, updates) for column in data.values()), strict=True):
        online.add(**dict(zip(data, parts, strict=True)))
        if onset(online.update().warnings) is not None:
            return True
    return False
