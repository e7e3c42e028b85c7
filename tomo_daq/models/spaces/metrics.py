"""Figures of merit of a density matrix."""

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.estimation.linalg import factorise
from tomo_daq.models.arrays import complex_array


def density_matrix(state: ArrayLike) -> Matrix:
    """A square matrix as it is, or the projector on a ket."""
    array = complex_array(state)
    if array.ndim == 1 or (array.ndim == 2 and array.shape[1] == 1):
        return np.outer(array, array.conj())
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise InputError(f"a state is a ket or a square matrix, not an array of shape {array.shape}")
    return array


def purity(rho: ArrayLike) -> float:
    """Tr(rho^2)."""
    matrix = density_matrix(rho)
    return float(np.vdot(matrix, matrix).real)


def mean_photon_number(rho: ArrayLike) -> float:
    populations = density_matrix(rho).diagonal().real
    return float(np.arange(len(populations)) @ populations)


def fidelity(rho: ArrayLike, target: ArrayLike) -> float:
    """The squared form, (Tr |sqrt(rho) sqrt(target)|)^2, which is <psi|rho|psi> for a ket psi."""
    first, second = density_matrix(rho), density_matrix(target)
    if first.shape != second.shape:
        raise InputError(f"the target has dimension {len(second)}, but the state has {len(first)}")
    if is_pure(first) or is_pure(second):
        return float(np.vdot(first, second).real)
    overlap = factorise(first).conj().T @ factorise(second)
    return float(np.linalg.svd(overlap, compute_uv=False).sum() ** 2)


def is_pure(state: ArrayLike) -> bool:
    """Whether the state has rank one, so that the fidelity to it is linear."""
    matrix = density_matrix(state)
    return bool(np.vdot(matrix, matrix).real > (1 - 1e-12) * matrix.trace().real ** 2)
