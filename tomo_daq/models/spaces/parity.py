"""What a parity scan measures: the two halves of the fidelity to a GHZ state.

After a pi/2 pulse of phase f on all N qubits, the fastest oscillation of the parity <Z Z ...> is
C cos(N f - f0). With c = <1...1|rho|0...0>, the contrast is C = 2 |c| and the phase is f0 = arg(c) - N pi/2.
With P = P(0...0) + P(1...1), the fidelity to the GHZ state of the best phase is (P + C) / 2.
"""

import cmath
import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.models.spaces.base import qubit_count
from tomo_daq.models.spaces.figures import Figure, Nonlinear, diagonal_figure

OSCILLATION = ("parity_contrast", "parity_phase")
POPULATION = "ghz_population"
_ALIASING = 1e-3
"""The share of the fastest oscillation that a scan may confuse with slower ones, for rounded phases."""


def parity_figures(qubits: int) -> dict[str, Figure]:
    """The figures "parity_contrast", "parity_phase" and "ghz_population" of so many qubits."""
    size = 2**qubits
    quadratures = partial(_quadratures, size)
    return {
        "parity_contrast": Nonlinear(_contrast, (0.0, 1.0), _contrast_observable, depends_on=quadratures),
        "parity_phase": Nonlinear(
            _phase,
            (-math.pi, math.pi),
            _phase_gradient,
            period=math.tau,
            unit="rad",
            depends_on=quadratures,
            contrast=_contrast_observable,
        ),
        POPULATION: diagonal_figure(np.isin(np.arange(size), (0, size - 1))),
    }


def resolves_oscillation(phases: ArrayLike, qubits: int) -> bool:
    """Whether the parity at these phases, in radians, tells its fastest oscillation from the slower ones."""
    waves = np.exp(1j * np.outer(np.asarray(phases), np.arange(-qubits, qubits + 1, 2)))
    recovered = np.linalg.pinv(waves, rcond=_ALIASING) @ waves
    return bool(abs(recovered[-1, -1] - 1) < _ALIASING)


def _coherence_observable(size: int, angle: float) -> Matrix:
    """The observable whose mean is 2 |c| cos(arg(c) - angle)."""
    observable = np.zeros((size, size), dtype=np.complex128)
    observable[-1, 0], observable[0, -1] = cmath.exp(1j * angle), cmath.exp(-1j * angle)
    return observable


def _quadratures(size: int) -> list[Matrix]:
    return [_coherence_observable(size, angle) for angle in (0.0, math.pi / 2)]


def _contrast(rho: Matrix) -> float:
    return float(2 * abs(rho[-1, 0]))


def _contrast_observable(rho: Matrix) -> Matrix:
    """The observable whose mean in `rho` is the contrast. It is also the contrast's gradient."""
    return _coherence_observable(len(rho), cmath.phase(rho[-1, 0]))


def _phase(rho: Matrix) -> float:
    return math.remainder(cmath.phase(rho[-1, 0]) - qubit_count(len(rho)) * math.pi / 2, math.tau)


def _phase_gradient(rho: Matrix) -> Matrix:
    sideways = _coherence_observable(len(rho), cmath.phase(rho[-1, 0]) + math.pi / 2)
    return sideways / max(_contrast(rho), 1e-12)  # A flat curve has no phase to move.
