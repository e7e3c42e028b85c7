"""Seeded states and data for the tests of the solver and the models."""

import numpy as np

from tomo_daq import Povm
from tomo_daq_simulators.quadratures import QuadratureSampler

METHODS = [
    {"method": "accelerated"},
    {"method": "diluted", "epsilon": 2.0},
    {"method": "diluted", "epsilon": "adaptive"},
    {"method": "diluted", "epsilon": "optimal"},
    {"method": "diluted", "epsilon": "random"},
]
"""Every method but plain RrhoR."""


def method_name(options):
    return str(options.get("epsilon", options["method"]))


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_state(rng, dimension, rank=None):
    factor = complex_normal(rng, dimension, rank or dimension)
    return factor @ factor.conj().T / np.vdot(factor, factor).real


def random_problem(seed, shots=1000):
    """A POVM that does not sum to the identity and may be incomplete, with counts from a random state."""
    rng = np.random.default_rng(seed)
    d = int(rng.integers(2, 6))
    kets = complex_normal(rng, int(rng.integers(d, 2 * d * d)), d)
    operators = kets[:, :, None] * kets[:, None, :].conj()
    weights = np.einsum("jab,ba->j", operators, random_state(rng, d, int(rng.integers(1, d + 1)))).real
    return Povm(operators), rng.multinomial(shots, weights / weights.sum())


def scanned(rho, shots, seed=0):
    rng = np.random.default_rng(seed)
    phase = rng.uniform(0, 2 * np.pi, shots)
    return {"phase": phase, "quadrature": QuadratureSampler(rho).sample(phase, rng)}


def trace_distance(a, b):
    return np.abs(np.linalg.eigvalsh(a - b)).sum() / 2


def assert_physical(rho):
    assert np.array_equal(rho, rho.conj().T)
    assert abs(rho.trace() - 1) < 1e-12
    assert np.linalg.eigvalsh(rho)[0] > -1e-12
