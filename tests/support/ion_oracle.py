"""The ion experiment played out step by step in QuTiP, sharing no formula with the model."""

from itertools import product

import numpy as np
import qutip
from scipy.stats import poisson

from tomo_daq import PoissonReadout

BRIGHT, DARK = 9.0, 0.4
READOUT = PoissonReadout(bright_mean=BRIGHT, dark_mean=DARK)


def random_state(dimension, seed, rank=None):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(dimension, rank or dimension, 2)) @ [1, 1j]
    rho = factor @ factor.conj().T
    return rho / rho.trace().real


def _on(ions, operators):
    return qutip.tensor([operators.get(ion, qutip.qeye(2)) for ion in range(ions)]).full()


def _pulse(ions, pulse):
    axis = np.cos(pulse.phase) * qutip.sigmax() + np.sin(pulse.phase) * qutip.sigmay()
    return _on(ions, dict.fromkeys(pulse.ions or range(ions), (-0.5j * pulse.angle * axis).expm()))


def _projector(model, group, bright):
    return sum(
        _on(model.ions, {ion: qutip.fock_dm(2, bit) for ion, bit in zip(group, bits, strict=True)})
        for bits in product((0, 1), repeat=len(group))
        if bits.count(model.bright_state) == bright
    )


def pattern_operators(model, setting):
    """For each tuple of numbers of bright ions, its operator: pulses and projections in the order of time."""
    start = np.eye(model.dimension)
    if setting.unitary is not None:
        start = np.array(setting.unitary.real) + 1j * np.array(setting.unitary.imag)
    branches = {(): start}
    for done, group in enumerate(model.detectors):
        for pulse in setting.pulses:
            if pulse.after == done:
                matrix = _pulse(model.ions, pulse)
                branches = {key: matrix @ kraus for key, kraus in branches.items()}
        projectors = [_projector(model, group, bright) for bright in range(len(group) + 1)]
        branches = {(*key, k): p @ kraus for key, kraus in branches.items() for k, p in enumerate(projectors)}
    return {key: kraus.conj().T @ kraus for key, kraus in branches.items()}


def _means(model, patterns):
    sizes = np.array([len(group) for group in model.detectors])
    return np.array(patterns) * BRIGHT + (sizes - patterns) * DARK


def log_likelihood(model, rho, setting, photons):
    total = 0.0
    for index in np.unique(setting):
        operators = pattern_operators(model, model.settings[index])
        weights = [np.trace(operator @ rho).real for operator in operators.values()]
        counts = photons[setting == index][:, None]
        total += np.log(poisson.pmf(counts, _means(model, list(operators))).prod(axis=2) @ weights).sum()
    return total


def draw(model, rho, shots, seed=0):
    """Shots in random order, with unequal numbers for the settings."""
    rng = np.random.default_rng(seed)
    setting = rng.choice(len(model.settings), shots, p=rng.dirichlet(np.full(len(model.settings), 20)))
    photons = np.zeros((shots, len(model.detectors)), dtype=int)
    for index in np.unique(setting):
        operators = pattern_operators(model, model.settings[index])
        weights = np.array([max(np.trace(operator @ rho).real, 0) for operator in operators.values()])
        chosen = rng.choice(len(weights), (setting == index).sum(), p=weights / weights.sum())
        photons[setting == index] = rng.poisson(_means(model, list(operators))[chosen])
    return {"setting": setting, "photons": photons}


def statistics_of(model, **columns):
    statistics = model.statistics()
    statistics.add(model.check(columns))
    return statistics
