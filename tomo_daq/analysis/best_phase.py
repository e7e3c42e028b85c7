"""The fidelity to a target whose phase is free: the target is rotated to where it fits the state best."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.estimation.linalg import factorise, inner
from tomo_daq.models.spaces.figures import Figure, Nonlinear
from tomo_daq.models.spaces.metrics import density_matrix, fidelity, fidelity_gradient, is_pure

NO_COHERENCE = 1e-9
"""A smaller element of the target is taken for rounding."""
MIRROR_MARGIN = 1e-9
"""The mirror image must fit better by this much. For most targets it is only another rotation."""
POINTS_PER_FRINGE = 64
"""Angles tried in each of the finest fringes of the overlap, before the best is refined."""
MIXED_POINTS = 16
"""Angles tried in one period for a mixed target, whose fidelity is slow to work out."""
STEP = 1e-4
"""Radians. The step of the finite differences in the angle."""
PROBES = (0.0, 0.382, 0.764, 0.146)
"""Shares of a period, at no simple ratio. Data that fix the fidelity at these angles fix it at all."""


@dataclass(frozen=True)
class Rotation:
    """How a target was turned: first mirrored (complex conjugated) if `mirrored`, then rotated by `angle`."""

    angle: float
    mirrored: bool = False


class FreeTarget:
    """A target with all its rotations.

    Args:
        state: The ket or density matrix, as the user gave it.
        generator: The space's `rotation_generator`.
        with_mirror: Whether the mirror image of the target is tried too.
    """

    def __init__(self, state: Matrix, generator: NDArray[np.int64], with_mirror: bool) -> None:
        self.state, self._generator, self._with_mirror = state, generator, with_mirror
        self._is_pure = is_pure(state)
        # target = B B^dagger. Leaving out its empty directions keeps the fidelity smooth in the angle.
        if state.ndim == 1:
            self._factor = state[:, None]
        else:
            weights, vectors = np.linalg.eigh(state)
            self._factor = vectors[:, weights > NO_COHERENCE] * np.sqrt(weights[weights > NO_COHERENCE])
        orders = np.abs(self._orders()[np.abs(density_matrix(state)) > NO_COHERENCE])
        self._highest_order = int(orders.max())
        self.has_phase = self._highest_order > 0
        """False for a target that no rotation changes, such as a Fock state."""
        self.period = 2 * math.pi / max(int(np.gcd.reduce(orders)), 1)
        """The least rotation that restores the target: pi for a cat or a squeezed vacuum."""

    def rotated(self, rotation: Rotation) -> Matrix:
        """The target after `rotation`, as a ket if it was given as one."""
        factors = np.exp(1j * rotation.angle * self._generator)
        state = self.state.conj() if rotation.mirrored else self.state
        return np.asarray(state * (factors if state.ndim == 1 else np.outer(factors, factors.conj())))

    def best_rotation(self, rho: Matrix) -> Rotation:
        """The rotation that gives the highest fidelity to `rho`."""
        angle, value = self._peak(rho, mirrored=False)
        if self._with_mirror:
            mirror_angle, mirror_value = self._peak(rho, mirrored=True)
            if mirror_value > value + MIRROR_MARGIN:
                return Rotation(mirror_angle, mirrored=True)
        return Rotation(angle)

    def highest_overlap(self, rho: Matrix) -> float:
        """About the most that Tr(rho target) becomes under a rotation, without the mirror image."""
        return float(self._overlaps(rho, mirrored=False).max())

    def figures(self) -> dict[str, Figure]:
        """The figures "fidelity", at the best rotation, and "target_phase", the angle of that rotation."""
        half = self.period / 2
        return {
            "fidelity": Nonlinear(
                self._fidelity, (0.0, 1.0), self._fidelity_gradient, depends_on=self._probes
            ),
            "target_phase": Nonlinear(
                self._angle,
                (-half, half),
                self._angle_gradient,
                period=self.period,
                unit="rad",
                depends_on=self._phase_probes,
                contrast=self._contrast,
            ),
        }

    def _orders(self) -> NDArray[np.int64]:
        """For each element of a density matrix, the multiple of the angle by which a rotation turns it."""
        return np.subtract.outer(self._generator, self._generator)

    def _overlaps(self, rho: Matrix, mirrored: bool) -> Vector:
        """Tr(rho target) at evenly spaced angles over a turn. For a pure target it is the fidelity."""
        # The overlap is a Fourier series in the angle.
        orders = self._orders()
        terms = rho.conj() * density_matrix(self.rotated(Rotation(0.0, mirrored)))
        series = np.zeros(int(orders.max()) + 1, dtype=np.complex128)
        np.add.at(series, orders[orders >= 0], terms[orders >= 0])
        return np.fft.irfft(series, POINTS_PER_FRINGE * len(series), norm="forward")

    def _peak(self, rho: Matrix, mirrored: bool) -> tuple[float, float]:
        """The best angle and its fidelity."""
        overlaps = self._overlaps(rho, mirrored)
        step = 2 * math.pi / len(overlaps)
        start = step * float(np.argmax(overlaps))

        value = self._fidelity_by_angle(rho, mirrored)
        if not self._is_pure:
            step = self.period / MIXED_POINTS
            start = max((start + step * index for index in range(MIXED_POINTS)), key=value)
        angle = _refined(value, start, step)
        return math.remainder(angle, self.period), value(angle)

    def _fidelity_by_angle(self, rho: Matrix, mirrored: bool) -> Callable[[float], float]:
        target = self._factor.conj() if mirrored else self._factor
        root = None if self._is_pure else factorise(rho).conj().T

        def value(angle: float) -> float:
            turned = np.exp(1j * angle * self._generator)[:, None] * target
            if root is None:
                return inner(turned, rho @ turned)
            return float(np.linalg.svd(root @ turned, compute_uv=False).sum() ** 2)

        return value

    def _fidelity(self, rho: Matrix) -> float:
        return fidelity(rho, self.rotated(self.best_rotation(rho)))

    def _fidelity_gradient(self, rho: Matrix) -> Matrix:
        # At a maximum over the angle, the angle's own change has no effect to first order.
        return fidelity_gradient(rho, self.rotated(self.best_rotation(rho)))

    def _angle(self, rho: Matrix) -> float:
        return self.best_rotation(rho).angle

    def _angle_gradient(self, rho: Matrix) -> Matrix:
        """The best angle keeps dF/d(angle) at zero, so it moves by that slope's change over the curvature."""
        best = self.best_rotation(rho)
        before, after = (self.rotated(Rotation(best.angle + s, best.mirrored)) for s in (-STEP, STEP))
        slope = (fidelity_gradient(rho, after) - fidelity_gradient(rho, before)) / (2 * STEP)
        value = self._fidelity_by_angle(rho, best.mirrored)
        curvature = (2 * value(best.angle) - value(best.angle - STEP) - value(best.angle + STEP)) / STEP**2
        return np.asarray(slope / max(curvature, NO_COHERENCE))

    def _contrast(self, rho: Matrix) -> Matrix:
        """The observable whose mean is the overlap at the best angle, less the mean over all angles."""
        return np.where(self._orders() == 0, 0, density_matrix(self.rotated(self.best_rotation(rho))))

    def _probes(self) -> list[Matrix] | None:
        if not self._is_pure:
            return None
        sides = (False, True) if self._with_mirror else (False,)
        rotations = [Rotation(share * self.period, mirrored) for mirrored in sides for share in PROBES]
        return [density_matrix(self.rotated(rotation)) for rotation in rotations]

    def _phase_probes(self) -> list[Matrix] | None:
        """The angle needs only the coherences: a parity scan fixes it even without the populations."""
        probes = self._probes()
        return probes and [np.where(self._orders() == 0, 0, probe) for probe in probes]


def _refined(value: Callable[[float], float], start: float, step: float) -> float:
    """The angle within `step` of `start` at which `value` peaks."""
    found = scipy.optimize.minimize_scalar(
        lambda shift: -value(start + shift), bounds=(-step, step), method="bounded", options={"xatol": 1e-8}
    )
    return start + float(found.x)
