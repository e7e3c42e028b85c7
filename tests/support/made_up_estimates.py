"""Estimates of each kind, of states with no symmetry that would hide a mirrored picture."""

from functools import cache

import numpy as np

from tomo_daq import Estimate, Homodyne, Pauli, Povm, reconstruct
from tomo_daq.measurements.ions.frequencies import pattern_probabilities
from tomo_daq.measurements.ions.model import Ions
from tomo_daq.measurements.ions.readout.distributions import PoissonReadout
from tomo_daq.measurements.ions.schedules import parity_scan, pauli_settings
from tomo_daq.models.spaces.metrics import density_matrix
from tomo_daq_simulators import states
from tomo_daq_simulators.quadratures import QuadratureSampler

ALPHA = 0.5 + 1.0j
KET = np.array([0.8, 0.6j, 0, 0])
"""|0> (0.8|0> + 0.6i|1>)."""
BELL = np.array([1, 0, 0, 1j]) / np.sqrt(2)
READOUT = PoissonReadout(bright_mean=20, dark_mean=1)


def quadratures(rho, shots, seed=0):
    rng = np.random.default_rng(seed)
    phase = rng.uniform(0, 2 * np.pi, shots)
    return {"phase": phase, "quadrature": QuadratureSampler(rho).sample(phase, rng)}


def photon_counts(model, ket, shots, seed=0):
    rng = np.random.default_rng(seed)
    patterns = pattern_probabilities(model, density_matrix(ket)).clip(0)
    setting = np.arange(shots) % len(model.settings)
    cumulative = patterns.reshape(len(patterns), -1).cumsum(axis=1)[setting]
    drawn = (cumulative[:, :-1] < rng.random((shots, 1))).sum(axis=1)
    bright = np.transpose(np.unravel_index(drawn, patterns.shape[1:]))
    dark = np.array([len(group) for group in model.detectors]) - bright
    return {"setting": setting, "photons": rng.poisson(20 * bright + dark)}


@cache
def homodyne():
    data = quadratures(states.coherent(ALPHA), 20_000)
    return reconstruct(Homodyne(cutoff=8), target=f"coherent:{ALPHA}", **data)


@cache
def ions_scanned():
    model = Ions(ions=2, settings=parity_scan(16), readout=READOUT)
    return reconstruct(model, target=BELL, **photon_counts(model, BELL, 5000))


@cache
def ions_resolved():
    model = Ions(ions=2, settings=pauli_settings(2), readout=READOUT, detectors="each")
    return reconstruct(model, target=KET, **photon_counts(model, KET, 5000))


@cache
def pauli():
    first = [[0.5, 0.5], [0.5, 0.5], [1, 0]]
    second = [[0.5, 0.5], [0.98, 0.02], [0.64, 0.36]]
    return reconstruct(Pauli(qubits=2), target=KET, counts=np.rint(2000 * np.kron(first, second)))


@cache
def povm():
    kets = np.array([[1, 0], [0, 1], [1, 1], [1, 1j]]) / np.sqrt([[1], [1], [2], [2]])
    return reconstruct(Povm([density_matrix(ket) for ket in kets]), counts=[700, 300, 600, 850])


KINDS = [homodyne, ions_scanned, ions_resolved, pauli, povm]


def made_up(model, rho, **parts):
    fit = {"log_likelihood": -1.0, "gap": 0.01, "converged": True, "iterations": 1, "evaluations": 1}
    return Estimate.assemble(**fit | {"model": model, "rho": density_matrix(rho), "shots": 1000} | parts)
