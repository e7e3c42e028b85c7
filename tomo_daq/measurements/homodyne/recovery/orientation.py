"""Choose the rotation and the mirror image, which the quadratures leave open."""

from dataclasses import dataclass, replace

import numpy as np

from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.measurements.homodyne.recovery.densities import resized
from tomo_daq.measurements.homodyne.recovery.result import RecoveredPhase


@dataclass(frozen=True)
class PhaseOrientation:
    """The change of every phase to `sign` * phase + `shift`."""

    sign: int
    shift: float

    def of_state(self, rho: Matrix) -> Matrix:
        """The state that gives the same quadratures at the changed phases."""
        turn = np.exp(1j * self.shift * np.arange(len(rho)))
        return (rho if self.sign > 0 else rho.conj()) * np.outer(turn, turn.conj())


def oriented(result: RecoveredPhase, harmonic: int, reference: Matrix | None = None) -> RecoveredPhase:
    """The result turned so that phase 0 has the largest mean (`harmonic` 1) or the least variance (2).

    That leaves a mirror image open, and for the variance also half a turn. With a `reference` state, the
    choice that is closest to it is taken. Without one, the largest imaginary part above the diagonal of rho
    is made positive, and for the variance also the largest real part between an even and an odd level.
    """
    rho = result.rho
    if rho is None:
        return result
    angle = _axis(rho, harmonic)
    choices = [
        PhaseOrientation(sign, np.pi * half - sign * angle) for sign in (1, -1) for half in range(harmonic)
    ]
    best = max(choices, key=lambda choice: _merit(choice.of_state(rho), reference))
    phase = best.sign * result.phase + best.shift
    phase -= np.floor(phase / (2 * np.pi)) * (2 * np.pi)
    return replace(result, phase=phase, rho=best.of_state(rho))


def _axis(rho: Matrix, harmonic: int) -> float:
    """The phase of the largest mean or of the least variance."""
    roots = np.sqrt(np.arange(1, len(rho)))
    amplitude = rho.diagonal(-1) @ roots
    if harmonic == 1:
        return float(np.angle(amplitude))
    return float(np.angle(amplitude**2 - rho.diagonal(-2) @ (roots[1:] * roots[:-1])) / 2)


def _merit(rho: Matrix, reference: Matrix | None) -> float:
    if reference is not None:
        return float(np.vdot(resized(reference, len(rho)), rho).real)
    parts = (np.triu(rho.imag).ravel(), rho.real[0::2, 1::2].ravel())
    return float(sum(part[np.abs(part).argmax()] for part in parts))
