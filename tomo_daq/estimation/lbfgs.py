"""Limited-memory BFGS: correct a guess at the inverse Hessian by what the latest steps showed."""

import numpy as np

from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.estimation.scaling import Scaling

MEMORY = 24
"""How many steps are remembered."""
LARGE_DIMENSION, LARGE_MEMORY = 64, 8
"""Above this dimension fewer are remembered, since reading them would take most of the time."""


def _flat(matrix: Matrix) -> Vector:
    return matrix.ravel().view(np.float64)


class StepMemory:
    """The latest steps s and the falls y of the gradient, in a ring.

    The usual two loops over the pairs are solves with the triangular matrix T[i, j] = s_i . y_j (i not after
    j). Its inverse is kept up to date, which makes each loop one product.
    """

    def __init__(self, dimension: int) -> None:
        length = MEMORY if dimension <= LARGE_DIMENSION else LARGE_MEMORY
        self._steps = np.zeros((length, 2 * dimension**2))
        self._falls = np.zeros((length, 2 * dimension**2))
        self._products = np.zeros(length)
        self._inverse = np.zeros((length, length))
        self._slot = 0
        self._newest: tuple[Matrix, float] | None = None

    def clear(self) -> None:
        """Forget every step."""
        self._inverse[:] = 0
        self._newest = None

    def add(self, step: Matrix, fall: Matrix) -> None:
        """Remember a step and the fall of the gradient along it, unless it shows no curvature."""
        s, y = _flat(step), _flat(fall)
        product = float(s @ y)
        if not product > 1e-300:
            return
        slot = self._slot
        self._inverse[slot] = self._inverse[:, slot] = 0
        self._inverse[:, slot] = self._inverse @ (self._steps @ y) / -product
        self._inverse[slot, slot] = 1 / product
        self._steps[slot], self._falls[slot], self._products[slot] = s, y, product
        self._slot, self._newest = (slot + 1) % len(self._steps), (fall, product)

    def direction(self, gradient: Matrix, scaling: Scaling) -> Matrix:
        """The next step: `gradient` times the inverse Hessian, for which `scaling` is the first guess."""
        if self._newest is None:
            return scaling(gradient)
        flat = _flat(gradient)
        shares = self._inverse @ (self._steps @ flat)
        remainder = (flat - shares @ self._falls).view(np.complex128).reshape(gradient.shape)
        direction = _flat(scaling(remainder)) * scaling.size(*self._newest)
        direction += (self._products * shares - self._falls @ direction) @ self._inverse @ self._steps
        return direction.view(np.complex128).reshape(gradient.shape)
