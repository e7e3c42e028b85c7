"""Homodyne shots of Gaussian light, drawn from the closed form of its variance."""

import numpy as np


def squeezed_shots(rng, shots, squeezing=0.5, angle=0.7, efficiency=1.0, amplitude=0j, phases=None):
    """Columns for a displaced squeezed vacuum, at evenly spread phases or at the locked `phases`."""
    phase = rng.uniform(0, 2 * np.pi, shots) if phases is None else rng.choice(phases, shots)
    variance = (np.cosh(2 * squeezing) - np.sinh(2 * squeezing) * np.cos(2 * (phase - angle))) / 2
    mean = np.sqrt(2 * efficiency) * (amplitude * np.exp(-1j * phase)).real
    deviation = np.sqrt(efficiency * variance + (1 - efficiency) / 2)
    return {"phase": phase, "quadrature": rng.normal(mean, deviation)}
