"""Made-up scans and states for phase recovery, and how to compare the fits."""

from functools import cache

import numpy as np
from scipy.linalg import expm
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize_scalar

from tomo_daq import Homodyne, fidelity, reconstruct, suggest_cutoff
from tomo_daq_simulators import states
from tomo_daq_simulators.optics import Knobs, Optics
from tomo_daq_simulators.quadratures import QuadratureSampler

SHAPES = ("triangle", "sine", "sawtooth")
LOWER = np.diag(np.sqrt(np.arange(1, 120)), 1)


def _squeezed_ket(r):
    return expm(r / 2 * (LOWER @ LOWER - LOWER.T @ LOWER.T))[:, 0]


def state(name):
    """The states of the simulator by name, and a few more. The last two have no mirror symmetry."""
    match name:
        case "thermal":
            return np.diag(0.5 ** np.arange(1, 26)) + 0j
        case "subtracted":
            return states.pure(LOWER @ _squeezed_ket(0.5))
        case "single-rail":
            return states.pure(np.array([1, 1]))
        case "tilted":
            alpha = 0.8 * np.exp(0.7j)
            return states.pure(expm(alpha * LOWER.T - np.conj(alpha) * LOWER) @ _squeezed_ket(0.5))
        case "chiral":
            return states.pure(np.array([1, 0.8, 0.6j]))
    return states.named(name)


@cache
def sampler(name):
    """Draws quadratures of the named state after 20% of loss."""
    return QuadratureSampler(states.with_loss(state(name), 0.8))


def scan(shape, shots, rng, fringes=2.3, periods=3.0, wander=5e-4):
    """The phases of a bowed scan, with a random walk of `wander` radians a shot, and its ramp."""
    time = (np.arange(shots) * periods / shots + rng.random()) % 1
    ramp = {
        "triangle": 1 - np.abs(2 * time - 1),
        "sine": (1 - np.cos(2 * np.pi * time)) / 2,
        "sawtooth": np.minimum(time / 0.95, (1 - time) / 0.05),
    }[shape]
    bowed = ramp + 0.2 * ramp * (ramp - 1)
    return 2 * np.pi * (fringes * bowed + rng.random()) + rng.normal(0, wander, shots).cumsum(), ramp


def scanned(name, shape="triangle", shots=60_000, seed=1, **options):
    """The true phases, the quadratures and the ramp of a scan of the named state."""
    rng = np.random.default_rng(seed)
    phase, ramp = scan(shape, shots, rng, **options)
    return phase, sampler(name).sample(phase, rng), ramp


def drifting(name, kind, seed, shots=60_000):
    """Quadratures of a state with no phase, while the detector's offset walks by 0.3 or its gain by 10%.

    The walk is smoothed over 1 to 3,000 shots, depending on the seed.
    """
    rng = np.random.default_rng(seed)
    x = sampler(name).sample(np.zeros(shots), rng)
    walk = uniform_filter1d(rng.normal(size=shots).cumsum(), (1, 300, 3000)[seed % 3])
    walk = (walk - walk.mean()) / walk.std()
    return x + 0.3 * walk if kind == "offset" else x * np.exp(0.1 * walk)


def against_true_phases(name, phase, quadrature, columns):
    """How much fidelity the recovered `columns` lose, and by how many dB their least variance is higher."""
    cutoff = max(suggest_cutoff({"quadrature": quadrature}), 6)
    known, found, target = fit(phase, quadrature, cutoff), fit(**columns, cutoff=cutoff), truth(name, cutoff)
    loss = best_fidelity(known, target) - best_fidelity(found, target)
    return loss, squeezing_db(found) - squeezing_db(known)


def fit(phase, quadrature, cutoff=12):
    return reconstruct(Homodyne(cutoff=cutoff), phase=phase, quadrature=quadrature).rho


def truth(name, cutoff=12):
    rho = np.pad(states.with_loss(state(name), 0.8), (0, cutoff))[: cutoff + 1, : cutoff + 1]
    return rho / rho.trace()


def best_fidelity(rho, target):
    """The fidelity at the best rotation and mirror image."""

    def loss(angle, image):
        turn = np.exp(1j * angle * np.arange(len(rho)))
        return -fidelity(image * np.outer(turn, turn.conj()), target)

    found = []
    for image in (rho, rho.conj()):
        near = min(np.arange(24) * np.pi / 12, key=lambda angle, image=image: loss(angle, image))
        found.append(-minimize_scalar(loss, bounds=(near - 0.3, near + 0.3), args=(image,)).fun)
    return max(found)


def squeezing_db(rho):
    """The least variance against the vacuum's, in dB. Negative is squeezed."""
    a = LOWER[: len(rho), : len(rho)]
    mean = np.trace(rho @ a)
    photons = np.trace(rho @ a.T @ a).real - abs(mean) ** 2
    return 10 * np.log10(1 + 2 * photons - 2 * abs(np.trace(rho @ a @ a) - mean**2))


def ket(name):
    """The named pure state before the loss."""
    return np.linalg.eigh(state(name))[1][:, -1]


def on_the_bench(name, shots, seed=0, **knobs):
    """True phases, quadratures, monitor volts and times from the simulated bench, with random triggers."""
    rng = np.random.default_rng(seed)
    optics = Optics(Knobs(**knobs), rng)
    optics.prepare(states.vacuum(), 1.0)
    optics.idle(rng.random())
    traces = optics.shoot(np.zeros(shots), 4, 1e-9)
    return traces.phases, sampler(name).sample(traces.phases, rng), traces.monitor.mean(axis=1), traces.times
