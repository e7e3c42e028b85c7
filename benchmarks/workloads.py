"""Simulated data sets of the sizes that the benchmarks use."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tomo_daq import Homodyne, Pauli, target_state
from tomo_daq.estimation.likelihood import Batch
from tomo_daq_simulators import states
from tomo_daq_simulators.quadratures import QuadratureSampler


@dataclass(frozen=True)
class Source:
    """A state as the detector sees it, and the model with which to fit it."""

    model: Homodyne
    detected: states.State

    def draw(self, shots: int, seed: int = 0) -> Batch:
        rng = np.random.default_rng(seed)
        phase = rng.uniform(0, 2 * np.pi, shots)
        return {"phase": phase, "quadrature": QuadratureSampler(self.detected).sample(phase, rng)}


def superposition() -> Source:
    """0.8|0> + 0.6|1> after 20% loss, at cutoff 14. With 14,153 samples it has the size of the paper's."""
    return Source(Homodyne(cutoff=14), states.with_loss(states.pure(np.array([0.8, 0.6])), 0.8))


def cat() -> Source:
    """An odd cat of amplitude 1.8 seen with efficiency 0.8, at cutoff 19."""
    return Source(Homodyne(cutoff=19, efficiency=0.8), states.with_loss(states.cat(1.8, "odd"), 0.8))


def w_counts(qubits: int, shots: int, seed: int = 0) -> NDArray[np.int64]:
    """`shots` in each Pauli setting on a W state with 10% white noise."""
    bases = np.array([[[1, 1], [1, -1]], [[1, -1j], [1, 1j]], [[2**0.5, 0], [0, 2**0.5]]]) / 2**0.5
    amplitudes = target_state("w", Pauli(qubits=qubits)).reshape(1, 1, -1)
    for _ in range(qubits):
        settings, outcomes, rest = amplitudes.shape
        split = amplitudes.reshape(settings, outcomes, 2, rest // 2)
        amplitudes = np.einsum("abi,soir->saobr", bases, split).reshape(3 * settings, 2 * outcomes, -1)
    probabilities = 0.9 * np.abs(amplitudes[..., 0]) ** 2 + 0.1 / 2**qubits
    return np.random.default_rng(seed).multinomial(shots, probabilities)
