"""A small run of each built-in measurement."""

import numpy as np

from tomo_daq import Homodyne, Ions, Pauli, PoissonReadout, Povm, pauli_settings


def example_runs():
    """Yields a model, a target and the columns of one batch."""
    rng = np.random.default_rng(1)
    phase = rng.uniform(0, 2 * np.pi, 5000)
    quadrature = rng.normal(np.cos(phase - 0.7), np.sqrt(0.5))
    yield Homodyne(cutoff=6, efficiency=0.9), "coherent:0.7", {"phase": phase, "quadrature": quadrature}
    yield Pauli(qubits=2), np.array([0.6, 0, 0.8j, 0]), {"counts": rng.integers(1, 99, (9, 4))}
    kets = np.array([[1, 0], [0, 1], [0.6, 0.8], [0.6, 0.8j]])
    yield Povm(np.einsum("ki,kj->kij", kets, kets.conj())), None, {"counts": [40, 60, 70, 25]}
    ions = Ions(ions=1, settings=pauli_settings(1), readout=PoissonReadout(bright_mean=9, dark_mean=0.5))
    yield ions, None, {"setting": rng.integers(0, 3, 900), "photons": rng.poisson(rng.choice([0.5, 9], 900))}
