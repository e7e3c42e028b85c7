"""How much of the state the settings measured so far can fix, however many shots they are given.

The data depend on rho only through its part in the span V of the outcomes' operators. For qubits,
positivity is left out of this: it can confine a nearly pure state further, which an interval shows.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.analysis.positivity import leeway_operator
from tomo_daq.estimation.likelihood import Matrix, Measurement, Statistics
from tomo_daq.models.arrays import hermitian_matrix
from tomo_daq.models.base import Model
from tomo_daq.models.measured_subspace import MeasuredSubspace

TOLERANCE = 2e-3
"""The leeway, as a share of an observable's range, up to which it counts as fixed for every state."""
TOLERANCE_AT_STATE = 0.01
"""The same at a given state of light, and at most this in the observable's own unit."""
TAIL = 2e-3
"""The weight of the highest Fock states that is taken for none."""
MAX_OCCUPIED = 48
"""For a state that reaches beyond this many photons, the bound for every state is all that is worked out."""


class Determinacy:
    """The data fix `fixed` of the `parameters` = d^2 - 1 real numbers of a density matrix."""

    def __init__(self, dimension: int, subspace: MeasuredSubspace) -> None:
        self.dimension = dimension
        self.parameters = dimension**2 - 1
        self.fixed = subspace.rank - 1
        self._subspace = subspace
        self._ranges = lru_cache(maxsize=8)(partial(_ranges, dimension, subspace.unmeasured))
        self._bounds: dict[bytes, tuple[Matrix, Matrix]] = {}

    @property
    def complete(self) -> bool:
        """Whether the data fix every state."""
        return self.fixed == self.parameters

    def fixes_state(self, rho: Matrix) -> bool:
        """Whether the data fix this state. A few phases are enough for light with few photons."""
        test = self._subspace.fixes_state
        return self.complete or (test is not None and test(rho))

    def leeway(self, observable: ArrayLike, rho: ArrayLike | None = None) -> float:
        """An upper bound on the difference in Tr(A rho) between two states that predict the same data.

        It is the range of the eigenvalues of A's part outside V, or of A itself if that is smaller. For
        light that worst case lies near the cutoff, far from any real state. Given the estimate `rho`,
        the bound is for states that predict its data, and have no more photons than it has.
        """
        return self._judge(observable, rho)[0]

    def fixes(self, observable: ArrayLike, rho: ArrayLike | None = None) -> bool:
        """Whether Tr(A rho) is measured. For the fidelity to a ket, pass its projector."""
        return self._judge(observable, rho)[1]

    def _judge(self, observable: ArrayLike, rho: ArrayLike | None) -> tuple[float, bool]:
        if self.complete:
            return 0.0, True
        matrix = self._checked(observable)
        whole, unmeasured = self._ranges(matrix.tobytes())
        leeway = min(whole, unmeasured)
        if leeway <= TOLERANCE * whole or rho is None or self._subspace.truncated is None:
            return leeway, leeway <= TOLERANCE * whole
        enough = TOLERANCE_AT_STATE * min(whole, 1)
        leeway = min(leeway, self._at_state(self._subspace.truncated, matrix, self._checked(rho), enough))
        return leeway, leeway <= enough

    def _at_state(
        self, truncated: Callable[[int], Measurement], observable: Matrix, rho: Matrix, enough: float
    ) -> float:
        occupied = int(np.sum(np.cumsum(rho.diagonal().real[::-1]) > TAIL))
        if occupied > MAX_OCCUPIED:
            return np.inf
        key = observable.tobytes()
        if known := self._bounds.get(key):
            # The last search still gives a bound. Only a state that has moved may have a better one.
            bound, searched = known
            leeway = float(np.vdot(bound, rho[: len(bound), : len(bound)]).real)
            if len(bound) >= occupied and (leeway <= enough or np.linalg.norm(rho - searched) < 0.03):
                return max(leeway, 0.0)
        size = min(occupied + 3, self.dimension)
        block = rho[:size, :size] / rho[:size, :size].trace()
        bound = leeway_operator(truncated(size), observable[:size, :size], block, 0.7 * enough)
        self._bounds = {**dict(list(self._bounds.items())[-7:]), key: (bound, rho)}
        return max(float(np.vdot(bound, block).real), 0.0)

    def _checked(self, operator: ArrayLike) -> Matrix:
        return hermitian_matrix("an operator", operator, self.dimension, tolerance=1e-6)

    def __repr__(self) -> str:
        return f"The measurement fixes {self.fixed:,} of the state's {self.parameters:,} parameters"


def _ranges(dimension: int, unmeasured: Callable[[Matrix], Matrix], key: bytes) -> tuple[float, float]:
    observable = np.frombuffer(key, np.complex128).reshape(dimension, dimension)
    observable = observable - np.eye(dimension) * observable.trace().real / dimension
    whole, rest = (float(np.ptp(np.linalg.eigvalsh(part))) for part in (observable, unmeasured(observable)))
    return whole, rest


def determinacy(model: Model, statistics: Statistics | None = None) -> Determinacy:
    """Find out how much of the state a measurement fixes, however many shots it is given.

    Args:
        model: The measurement.
        statistics: An estimate's `statistics`, to count only the settings that have shots. Without them
            all of the model's settings count: for `Homodyne`, every phase.

    Returns:
        An object that prints as a sentence. Its `fixes(observable)` says whether Tr(A rho) is measured.

    Example:
        `determinacy(Pauli(qubits=2)).complete` is True.
    """
    return _cached(model.dimension, model.measured_subspace(statistics))


# Models give the same subspace again while their settings stay the same, so a live run keeps what it found.
_cached = lru_cache(maxsize=16)(Determinacy)
