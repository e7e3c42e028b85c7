"""Figures of merit of a density matrix."""

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.estimation.linalg import factorise
from tomo_daq.models.arrays import complex_array

PURE_TOLERANCE = 1e-12
"""A state whose purity is this close to 1 is pure but for rounding."""
EMPTY = 1e-9
"""A gradient that is infinite at an eigenvalue of zero is taken at this eigenvalue instead."""


def density_matrix(state: ArrayLike) -> Matrix:
    """A square matrix as it is, or the projector on a ket."""
    array = complex_array(state)
    if array.ndim == 1 or (array.ndim == 2 and array.shape[1] == 1):
        return np.outer(array, array.conj())
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise InputError(f"a state is a ket or a square matrix, not an array of shape {array.shape}")
    return array


def purity(rho: ArrayLike) -> float:
    """The purity Tr(rho^2) of a state: 1 if it is pure, and 1 / d if it is maximally mixed.

    Args:
        rho: A normalised density matrix or ket.

    Raises:
        InputError: If `rho` is neither a ket nor a square matrix.
    """
    matrix = density_matrix(rho)
    return float(np.vdot(matrix, matrix).real)


def purity_gradient(rho: Matrix) -> Matrix:
    """The gradient of `purity`, as `Nonlinear` defines it."""
    return 2 * rho


def mean_photon_number(rho: ArrayLike) -> float:
    """The mean number of photons, sum_n n rho[n, n], in a mode of light.

    Args:
        rho: A normalised density matrix or ket in the photon-number basis, starting at the vacuum.

    Raises:
        InputError: If `rho` is neither a ket nor a square matrix.
    """
    populations = density_matrix(rho).diagonal().real
    return float(np.arange(len(populations)) @ populations)


def fidelity(rho: ArrayLike, target: ArrayLike) -> float:
    """The fidelity of two states, from 0 to 1, in the squared form (Tr |sqrt(rho) sqrt(target)|)^2.

    For a ket psi that is <psi|rho|psi>. Some libraries report its square root.

    Args:
        rho, target: Normalised density matrices or kets. `target_state` turns a name into one.

    Raises:
        InputError: If their dimensions differ.

    Example:
        `fidelity(np.eye(2) / 2, [1, 0])` is 0.5.
    """
    first, second = density_matrix(rho), density_matrix(target)
    if first.shape != second.shape:
        raise InputError(f"the target has dimension {len(second)}, but the state has {len(first)}")
    if is_pure(first) or is_pure(second):
        return float(np.vdot(first, second).real)
    overlap = factorise(first).conj().T @ factorise(second)
    return float(np.linalg.svd(overlap, compute_uv=False).sum() ** 2)


def fidelity_gradient(rho: Matrix, target: Matrix) -> Matrix:
    """The gradient of `fidelity` in `rho`, as `Nonlinear` defines it."""
    if is_pure(target):
        return density_matrix(target)
    # With target = B B^dagger, the fidelity is the square of Tr sqrt(B^dagger rho B).
    weights, states = np.linalg.eigh(target)
    factor = states[:, weights > EMPTY] * np.sqrt(weights[weights > EMPTY])
    values, vectors = np.linalg.eigh(factor.conj().T @ rho @ factor)
    roots, turned = np.sqrt(np.maximum(values, EMPTY**2)), factor @ vectors
    # An empty direction of rho counts as holding `EMPTY`, in proportion to the target's weight there.
    floors = np.sqrt(EMPTY) * np.linalg.norm(turned, axis=0)
    return np.asarray(roots.sum() * (turned / np.maximum(roots, floors)) @ turned.conj().T)


def is_pure(state: ArrayLike) -> bool:
    """Whether the state has rank one, so that the fidelity to it is linear."""
    matrix = density_matrix(state)
    return bool(np.vdot(matrix, matrix).real > (1 - PURE_TOLERANCE) * matrix.trace().real ** 2)
