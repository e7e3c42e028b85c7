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
"""The highest Fock states count as empty as long as their populations add up to less than this."""
MAX_OCCUPIED = 48
"""For a state that reaches beyond this many photons, the bound for every state is all that is worked out."""
SPARE_LEVELS = 3
"""The bound at a state also covers this many Fock states above those that the state fills."""
SEARCH_MARGIN = 0.7
"""The search aims this far under the tolerance, so that its bound still serves for the next estimates."""
MOVED = 0.03
"""A bound that was too loose is searched for again once the state has moved this far (Frobenius norm)."""
KEPT_BOUNDS = 8
"""The number of observables whose latest bound is remembered."""


class Determinacy:
    """What a measurement can tell about a state, given unlimited shots. `determinacy` returns one.

    Attributes:
        dimension: The size d of the density matrix.
        parameters: The d^2 - 1 real numbers that make up a density matrix.
        fixed: How many of them the data fix.
    """

    def __init__(self, dimension: int, subspace: MeasuredSubspace) -> None:
        self.dimension = dimension
        self.parameters = dimension**2 - 1
        self.fixed = subspace.rank - 1
        self._subspace = subspace
        self._ranges = lru_cache(maxsize=KEPT_BOUNDS)(partial(_ranges, dimension, subspace.unmeasured))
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
        """Bound how much Tr(A rho) can differ between two states that predict the same data.

        The bound is the range of the eigenvalues of A's unmeasured part, or of A itself if that is smaller.

        Args:
            observable: The Hermitian matrix A.
            rho: The estimate. For light, the worst case lies near the cutoff, far from any real state. With
                `rho`, only states count that predict its data and have no more photons than it has.

        Returns:
            The bound, in the unit of A. It is 0 if the measurement is complete.

        Raises:
            InputError: If the measurement is incomplete and a matrix is not Hermitian or has the wrong size.
        """
        return self._judge(observable, rho)[0]

    def fixes(self, observable: ArrayLike, rho: ArrayLike | None = None) -> bool:
        """Whether the data fix Tr(A rho): its `leeway` is under 0.2% of the range of A's eigenvalues.

        Args:
            observable: The Hermitian matrix A. For the fidelity to a ket, pass its projector.
            rho: The estimate, as for `leeway`. For light, a leeway under both 1% and 0.01 is then enough.
        """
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
            if len(bound) >= occupied and (leeway <= enough or np.linalg.norm(rho - searched) < MOVED):
                return max(leeway, 0.0)
        size = min(occupied + SPARE_LEVELS, self.dimension)
        block = rho[:size, :size] / rho[:size, :size].trace()
        bound = leeway_operator(truncated(size), observable[:size, :size], block, SEARCH_MARGIN * enough)
        self._bounds = {**dict(list(self._bounds.items())[1 - KEPT_BOUNDS :]), key: (bound, rho)}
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

    Raises:
        InputError: If the model's settings are known only from its data, and `statistics` is None.

    Example:
        `determinacy(Pauli(qubits=2)).complete` is True.
    """
    return _cached(model.dimension, model.measured_subspace(statistics))


# Models give the same subspace again while their settings stay the same, so a live run keeps what it found.
_cached = lru_cache(maxsize=16)(Determinacy)
