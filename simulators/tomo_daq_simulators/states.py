"""Density matrices of one optical mode, in the photon-number basis.

They are built from ladder operators, unlike the estimator's targets, so that each checks the other.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import expm
from scipy.stats import binom

from tomo_daq.errors import InputError

State = NDArray[np.complex128]

WORKING_DIMENSION = 160
NEGLIGIBLE = 1e-12
_LOWER = np.diag(np.sqrt(np.arange(1, WORKING_DIMENSION)), 1)


def is_density_matrix(rho: State) -> bool:
    """Whether it is square, Hermitian, positive and of trace 1, apart from rounding."""
    return bool(
        rho.ndim == 2
        and rho.shape[0] == rho.shape[1]
        and abs(np.trace(rho) - 1) < 1e-6
        and np.allclose(rho, rho.conj().T)
        and np.linalg.eigvalsh(rho)[0] > -1e-6
    )


def pure(ket: NDArray[np.number]) -> State:
    """The projector on a ket, normalised, without the negligible photon numbers at its end."""
    amplitudes = np.asarray(ket, dtype=np.complex128) / np.linalg.norm(ket)
    size = np.flatnonzero(np.abs(amplitudes) ** 2 > NEGLIGIBLE)[-1] + 1
    return np.outer(amplitudes[:size], amplitudes[:size].conj())


def vacuum() -> State:
    """Return the vacuum state."""
    return fock(0)


def fock(photons: int) -> State:
    """Return the state with exactly `photons` photons. Raises `InputError` if that is out of range."""
    if not 0 <= photons < WORKING_DIMENSION:
        raise InputError(f"the simulator takes 0 to {WORKING_DIMENSION - 1} photons, not {photons}")
    return pure(np.eye(photons + 1)[photons])


def coherent(alpha: complex) -> State:
    """Return the coherent state of complex amplitude `alpha`."""
    return pure(_displaced(alpha))


def squeezed(r: float, angle: float = 0.0) -> State:
    """Vacuum whose quadrature at the phase `angle` has the variance exp(-2 r) / 2."""
    if not abs(r) <= 1.5:
        raise InputError(f"the simulator squeezes by at most r = 1.5, not {r}")
    pairs = np.exp(-2j * angle) * _LOWER @ _LOWER
    return pure(expm(0.5 * r * (pairs - pairs.conj().T))[:, 0])


def cat(alpha: complex, parity: str = "even") -> State:
    """Return |alpha> + |-alpha>, normalised, or their difference if `parity` is "odd"."""
    if parity not in ("even", "odd") or (parity == "odd" and alpha == 0):
        raise InputError(f"a cat is even, or odd with an amplitude, not {parity!r} with {alpha}")
    ket = _displaced(alpha)
    ket[int(parity == "even") :: 2] = 0
    return pure(ket)


def with_loss(rho: State, efficiency: float) -> State:
    """The state after a beam splitter that transmits `efficiency`."""
    photons = np.arange(len(rho))
    result = np.zeros_like(rho, dtype=np.complex128)
    for lost in range(len(rho)):
        kraus = np.diag(np.sqrt(binom.pmf(lost, photons[lost:], 1 - efficiency)), lost)
        result += kraus @ rho @ kraus.T
    return result


def named(name: str) -> State:
    """Return the state named vacuum, fock:N, coherent:ALPHA, squeezed:R[:ANGLE] or cat:ALPHA[:even|odd]."""
    try:
        match name.lower().replace(" ", "").split(":"):
            case ["vacuum"]:
                return vacuum()
            case ["fock", photons]:
                return fock(int(photons))
            case ["coherent", alpha]:
                return coherent(complex(alpha.replace("i", "j")))
            case ["squeezed", *numbers]:
                return squeezed(*map(float, numbers))
            case ["cat", alpha, *parity]:
                return cat(complex(alpha.replace("i", "j")), *parity)
    except InputError:
        raise
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name!r:.60} is not a simulated state: give {named.__doc__}")


def density_matrix(state: str | ArrayLike) -> State:
    """Return the density matrix for a name, a ket or a density matrix. Raises `InputError` for all else."""
    if isinstance(state, str):
        return named(state)
    rho = np.array(state, dtype=complex)
    if rho.ndim == 1 or rho.shape[1:] == (1,):
        rho = np.outer(rho, rho.conj())
    if not is_density_matrix(rho):
        raise InputError("the state must be a name, a normalised ket, or a density matrix of trace 1")
    return rho


def require_efficiency(efficiency: float) -> None:
    """Raise `InputError` unless a detector can have this efficiency."""
    if not 0 < efficiency <= 1:
        raise InputError(f"the efficiency must be above 0 and at most 1, not {efficiency}")


def _displaced(alpha: complex) -> State:
    if not abs(alpha) <= 9:
        raise InputError(f"the simulator takes amplitudes up to 9, not {alpha}")
    return np.array(expm(alpha * _LOWER.T - np.conj(alpha) * _LOWER)[:, 0], dtype=np.complex128)
