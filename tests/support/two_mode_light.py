"""States of two modes and their shots, for tests and benchmarks. None of this uses the product's formulas."""

from collections.abc import Callable
from itertools import product

import numpy as np
import qutip
from numpy.typing import ArrayLike
from scipy.special import eval_hermite, factorial

from tests.support.scenarios import Generator, Scenario
from tomo_daq import TwoModeHomodyne
from tomo_daq.estimation.likelihood import Batch, Matrix, Vector
from tomo_daq_simulators.two_modes import sample_two_modes

Phases = Callable[[int, Generator], Vector]
ROOMY = 24
"""The levels in which QuTiP makes a Gaussian state, before it is cut."""


def scanned(shots: int, rng: Generator) -> Vector:
    return rng.uniform(0, 2 * np.pi, (shots, 2))


def in_turn(pairs: ArrayLike) -> Phases:
    """Locked phases: each shot takes the next of these pairs."""
    return lambda shots, rng: np.resize(np.asarray(pairs, float), (shots, 2))


def locked(count: int) -> Phases:
    """Every pair of `count` phases in half a turn."""
    return in_turn(list(product(np.arange(count) * np.pi / count, repeat=2)))


def cut(state: qutip.Qobj, levels: int) -> Matrix:
    """The density matrix of a state of two modes, cut or padded to `levels` in each."""
    rho = (state.proj() if state.isket else state).full().reshape(state.dims[0] * 2)
    rho = np.pad(rho, (0, levels))[:levels, :levels, :levels, :levels].reshape(levels**2, -1)
    return rho / rho.trace()


def as_qobj(rho: Matrix) -> qutip.Qobj:
    return qutip.Qobj(rho, dims=[[round(len(rho) ** 0.5)] * 2] * 2)


def lopsided(levels: int) -> Matrix:
    """An entangled ket that changes if the modes are swapped, or if either phase has the other sign."""
    ket = np.zeros((levels, levels), complex)
    ket[0, 0], ket[1, 0], ket[0, 1], ket[1, 1], ket[2, 0] = (
        0.5,
        0.6j,
        0.25 - 0.2j,
        0.3 * np.exp(2j),
        -0.3 + 0.2j,
    )
    return ket.reshape(-1) / np.linalg.norm(ket)


def squeezed_pair(r: float, phase: float = 0.0, displacement: complex = 0.0) -> qutip.Qobj:
    """A two-mode squeezed vacuum with the parameter r exp(i phase), whose mode 0 is then displaced."""
    lowering, identity = qutip.destroy(ROOMY), qutip.qeye(ROOMY)
    pairs = r * np.exp(1j * phase) * qutip.tensor(lowering, lowering).dag()
    ket = (pairs - pairs.dag()).expm() * qutip.basis([ROOMY, ROOMY], [0, 0])
    return qutip.tensor(qutip.displace(ROOMY, displacement), identity) * ket


def after_loss(rho: Matrix, efficiencies: tuple[float, float]) -> Matrix:
    """Loss as the decay of each mode into an empty bath."""
    state = as_qobj(rho)
    jumps = [
        np.sqrt(-np.log(kept)) * qutip.expand_operator(qutip.destroy(state.dims[0][0]), state.dims[0], mode)
        for mode, kept in enumerate(efficiencies)
    ]
    return (
        qutip.mesolve(0 * state, state, [0, 1], jumps, options={"atol": 1e-12, "rtol": 1e-10})
        .states[1]
        .full()
    )


def projectors(levels: int, batch: Batch) -> Matrix:
    """The ket |x0, phase0> |x1, phase1> of each shot, as a row."""
    n, x, phase = np.arange(levels), batch["quadrature"][..., None], batch["phase"][..., None]
    kets = (
        eval_hermite(n, x) * np.exp(1j * n * phase - x**2 / 2) / np.sqrt(2.0**n * factorial(n) * np.pi**0.5)
    )
    return (kets[:, 0, :, None] * kets[:, 1, None, :]).reshape(len(kets), -1)


def log_likelihood(rho: Matrix, batch: Batch) -> float:
    """Of the shots themselves, with no bins."""
    kets = projectors(round(len(rho) ** 0.5), batch)
    return float(np.log(((kets.conj() @ rho) * kets).sum(axis=1).real).sum())


def two_modes(
    state: Matrix, model: TwoModeHomodyne, shots: int, phases: Phases = scanned, target: str | None = None
) -> Scenario:
    """`shots` of a ket or a density matrix, after the model's loss. It may exceed the model's cutoff."""
    rho = np.outer(state, state.conj()) if state.ndim == 1 else state
    rho = rho / rho.trace()  # A named target lacks what lies above the cutoff.

    def draw(rng: Generator) -> Batch:
        phase = phases(shots, rng)
        return {
            "phase": phase,
            "quadrature": sample_two_modes(rho, phase, efficiency=model.efficiency, rng=rng),
        }

    return Scenario(model, cut(as_qobj(rho), model.cutoff + 1), draw, target)
