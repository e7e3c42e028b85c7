"""The harmonics of the phase, to which the checks fit means and variances.

For every state the mean of a quadrature holds only the first harmonic, and its variance a constant and the
second. Checks built on that need no fit of the state, and hold for any choice and order of phases.
"""

import numpy as np

from tomo_daq.estimation.likelihood import Vector


def harmonic_bases(phase: Vector) -> tuple[Vector, Vector]:
    """The rows (1, cos, sin) of the phase, and of twice the phase."""
    # Single precision is ample within one turn, and several times as fast.
    angle = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    first, second = np.ones((2, 3, len(phase)))
    first[1], first[2] = np.cos(angle), np.sin(angle)
    second[1], second[2] = first[1] ** 2 - first[2] ** 2, 2 * first[1] * first[2]
    return first, second
