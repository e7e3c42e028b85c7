"""Heterodyne shots of known states, and their likelihood with no binning."""

import numpy as np
from scipy.special import gammaln

from tomo_daq import Heterodyne
from tomo_daq.estimation.likelihood import Batch, Likelihood
from tomo_daq.measurements.homodyne.maps import SampleMap
from tomo_daq.models.spaces.fock import Loss, survival_amplitudes
from tomo_daq_simulators.heterodyne import sample_heterodyne

KET = np.array([0.6, 0.5 * np.exp(0.9j), 0.5 * np.exp(-2.1j), 0.3j, 0]) / np.sqrt(0.95)
"""No rotation or reflection of phase space leaves this state as it is."""


def draw(state, shots: int, seed: int = 0, **detector) -> Batch:
    x, p = sample_heterodyne(state, shots, rng=np.random.default_rng(seed), **detector)
    return {"x": x, "p": p}


def unbinned_likelihood(model: Heterodyne, batch: Batch) -> Likelihood:
    """Each shot is an outcome of its own, with the density <alpha|rho|alpha> / (2 pi)."""
    alpha, n = (batch["x"] + 1j * batch["p"])[:, None] / np.sqrt(2), np.arange(model.dimension)
    kets = alpha**n * np.exp(-(np.abs(alpha) ** 2 + gammaln(n + 1)) / 2) / np.sqrt(2 * np.pi)
    loss = Loss(survival_amplitudes(model.dimension, model.efficiency)) if model.efficiency < 1 else None
    return Likelihood(SampleMap(kets, loss), np.ones(len(kets)), np.zeros(len(kets), dtype=np.intp))
