"""Simulated experiments whose true state is known, for the statistical studies."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq import (
    Estimate,
    Homodyne,
    Ions,
    Pauli,
    PoissonReadout,
    purification_experiment,
    reconstruct,
    target_state,
)
from tomo_daq.estimation.likelihood import Batch, Matrix
from tomo_daq.models.base import Model
from tomo_daq_simulators import states
from tomo_daq_simulators.quadratures import QuadratureSampler

Generator = np.random.Generator
BRIGHT, DARK = 10.0, 0.2
READOUT = PoissonReadout(bright_mean=BRIGHT, dark_mean=DARK)
_BASES = np.array([[[1, 1], [1, -1]], [[1, -1j], [1, 1j]], [[2**0.5, 0], [0, 2**0.5]]]) / 2**0.5


@dataclass(frozen=True, eq=False)
class Scenario:
    model: Model
    rho: Matrix
    """The true state, cut or padded to the model's dimension."""
    draw: Callable[[Generator], Batch]
    target: str | ArrayLike | None = None
    best_phase: bool = False

    def estimate(self, seed: int) -> Estimate:
        data = self.draw(np.random.default_rng(seed))
        return reconstruct(self.model, target=self.target, best_phase=self.best_phase, **data)


def light(rho: Matrix, model: Homodyne, shots: int, target: str | None = None) -> Scenario:
    """`shots` at random phases, after the model's loss."""
    sampler = QuadratureSampler(states.with_loss(rho, model.efficiency))

    def draw(rng: Generator) -> Batch:
        phase = rng.uniform(0, 2 * np.pi, shots)
        return {"phase": phase, "quadrature": sampler.sample(phase, rng)}

    d = model.dimension
    return Scenario(model, np.pad(rho, (0, d))[:d, :d], draw, target)


def noisy(name: str, qubits: int, fidelity: float) -> Matrix:
    """A named state with the white noise that leaves this fidelity."""
    ket, d = target_state(name, Pauli(qubits=qubits)), 2**qubits
    noise = (1 - fidelity) * d / (d - 1)
    return (1 - noise) * np.outer(ket, ket.conj()) + noise * np.eye(d) / d


def pauli_counts(rho: Matrix, shots: int, target: str | None = None) -> Scenario:
    """`shots` in each Pauli setting."""
    qubits = len(rho).bit_length() - 1
    rows = []
    for bases in product(_BASES, repeat=qubits):
        unitary = np.ones((1, 1))
        for basis in bases:
            unitary = np.kron(unitary, basis)
        rows.append(np.maximum((unitary @ rho @ unitary.conj().T).diagonal().real, 0))
    probabilities = np.array(rows) / np.sum(rows, axis=1, keepdims=True)
    return Scenario(Pauli(qubits), rho, lambda rng: {"counts": rng.multinomial(shots, probabilities)}, target)


def ion_shots(model: Ions, rho: Matrix, setting: ArrayLike, rng: Generator, lost: int | None = None) -> Batch:
    """A shot for each item of `setting`, with `READOUT`. The ion `lost` gives no light."""
    setting = np.asarray(setting)
    unitaries = np.array([each.matrix(model.ions, model.detectors) for each in model.settings])
    populations = np.einsum("sab,bc,sac->sa", unitaries, rho, unitaries.conj()).real
    outcome = (rng.random((len(setting), 1)) > populations.cumsum(axis=1)[setting, :-1]).sum(axis=1)
    bits = outcome[:, None] >> np.arange(model.ions)[::-1] & 1
    glow = np.where(bits == model.bright_state, BRIGHT, DARK) * (np.arange(model.ions) != lost)
    means = np.column_stack([glow[:, list(group)].sum(axis=1) for group in model.detectors])
    return {"setting": setting, "photons": rng.poisson(means)}


def trap(model: Ions, rho: Matrix, shots: int, target: str | None = None) -> Scenario:
    """`shots` in all, through the settings in turn."""
    return Scenario(
        model, rho, partial(ion_shots, model, rho, np.arange(shots) % len(model.settings)), target
    )


def lossy_cat() -> Scenario:
    """An odd cat that lost a tenth before the detector, which is 80% efficient."""
    rho = states.with_loss(states.cat(1.5, "odd"), 0.9)
    return light(rho, Homodyne(cutoff=12, efficiency=0.8), 10_000, "cat:1.5:odd")


def single_photon() -> Scenario:
    return light(states.with_loss(states.fock(1), 0.98), Homodyne(cutoff=8, efficiency=0.8), 10_000, "fock:1")


def bell_pair() -> Scenario:
    return pauli_counts(noisy("bell", 2, 0.99), 1000, "bell")


def four_ions() -> Scenario:
    """One bright ion in the first pair heralds a Bell fidelity of 0.85 in the second; otherwise it is 0.4."""
    good, poor = (noisy("bell:psi+", 2, fidelity) for fidelity in (0.85, 0.4))
    rho = np.kron(np.diag([0, 0.3, 0.3, 0]), good) + np.kron(np.diag([0.2, 0, 0, 0.2]), poor)
    return trap(purification_experiment(READOUT), rho, 21_832)


def heralded_fidelity() -> tuple[Matrix, Matrix]:
    """The observable and the condition for the heralded Bell fidelity of `four_ions`."""
    herald = np.diag([0, 1.0, 1.0, 0])
    return np.kron(herald, noisy("bell:psi+", 2, 1.0)), np.kron(herald, np.eye(4, dtype=np.complex128))


def pure_photon() -> Scenario:
    return light(states.fock(1), Homodyne(cutoff=10), 5000, "fock:1")


def w_state(shots: int = 100) -> Scenario:
    """Four qubits, with `shots` in each setting."""
    return pauli_counts(noisy("w", 4, 0.9), shots, "w")


def squeezed_light() -> Scenario:
    """Squeezed vacuum after 20% loss. The target is the state before the loss, at its best phase."""
    rho = states.with_loss(states.squeezed(0.5, 0.4), 0.8)
    return replace(light(rho, Homodyne(cutoff=12), 20_000, "squeezed:0.5"), best_phase=True)


def vacuum() -> Scenario:
    return light(states.vacuum(), Homodyne(cutoff=5), 10_000)


def barely_separable() -> Scenario:
    """A Bell state with just enough white noise to be separable."""
    return pauli_counts(noisy("bell", 2, 0.5), 300)


def classical_pair() -> Scenario:
    """An equal mixture of 00 and 11. Noise in the coherence between them, of any phase, looks entangled."""
    return pauli_counts(np.diag([0.5, 0, 0, 0.5]).astype(np.complex128), 300)
