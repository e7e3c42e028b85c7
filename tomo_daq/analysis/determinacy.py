"""How much of the state the settings measured so far can fix, however many shots they are given.

The data depend on rho only through its part in the span V of the outcomes' operators. For qubits,
positivity is left out of this: it can confine a nearly pure state further, which an interval shows.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.analysis.positivity import leeway_operator
from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix, Measurement, Statistics
from tomo_daq.measurements.homodyne.model import Homodyne, HomodyneStatistics
from tomo_daq.measurements.ions import Ions
from tomo_daq.measurements.ions.statistics import IonStatistics
from tomo_daq.measurements.povm.model import Povm
from tomo_daq.measurements.qubits.model import Pauli
from tomo_daq.models import measured_subspace as spans
from tomo_daq.models.arrays import complex_array
from tomo_daq.models.base import Model
from tomo_daq.models.counts import CountStatistics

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

    def __init__(self, dimension: int, span: spans.Span) -> None:
        self.dimension = dimension
        self.parameters = dimension**2 - 1
        self.fixed = span.rank - 1
        self._span = span
        self._ranges = lru_cache(maxsize=8)(partial(_ranges, dimension, span.unmeasured))
        self._bounds: dict[bytes, tuple[Matrix, Matrix]] = {}

    @property
    def complete(self) -> bool:
        return self.fixed == self.parameters

    def leeway(self, observable: ArrayLike, rho: ArrayLike | None = None) -> float:
        """An upper bound on the difference in Tr(A rho) between two states that predict the same data.

        It is the range of the eigenvalues of A's part outside V, or of A itself if that is smaller. For
        `Homodyne` that worst case lies near the cutoff, far from any real state. Given the estimate `rho`,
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
        if leeway <= TOLERANCE * whole or rho is None or self._span.truncated is None:
            return leeway, leeway <= TOLERANCE * whole
        enough = TOLERANCE_AT_STATE * min(whole, 1)
        leeway = min(leeway, self._at_state(self._span.truncated, matrix, self._checked(rho), enough))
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
        matrix = complex_array(operator)
        if matrix.shape != (self.dimension, self.dimension):
            raise InputError(f"an operator must have shape {(self.dimension,) * 2}, not {matrix.shape}")
        if np.abs(matrix - matrix.conj().T).max() > 1e-6 * np.abs(matrix).max():
            raise InputError("an operator must be Hermitian")
        return matrix

    def __repr__(self) -> str:
        return f"The measurement fixes {self.fixed:,} of the state's {self.parameters:,} parameters"


def _ranges(dimension: int, unmeasured: Callable[[Matrix], Matrix], key: bytes) -> tuple[float, float]:
    observable = np.frombuffer(key, np.complex128).reshape(dimension, dimension)
    observable = observable - np.eye(dimension) * observable.trace().real / dimension
    whole, rest = (float(np.ptp(np.linalg.eigvalsh(part))) for part in (observable, unmeasured(observable)))
    return whole, rest


def determinacy(model: Model, statistics: Statistics | None = None) -> Determinacy:
    """What the settings that have shots in `statistics` fix. Answers are cached by that set of settings.

    Without statistics it is what all of the model's settings would fix: for `Homodyne`, every phase.
    """
    d = model.dimension
    if isinstance(model, Homodyne):
        phases = np.pi * np.arange(d) / d
        if statistics is not None:
            histogram = cast(HomodyneStatistics, statistics).histogram
            rows, width = histogram.folded(), histogram.grid.phase_width
            # The mean phase of a bin moves with every batch unless it is locked, and would defeat the cache.
            phases = np.where(rows.spread < 1e-5, rows.phase.round(6), np.rint(rows.phase / width) * width)
        return _cached(d, spans.of_phases, d, tuple(phases.tolist()))
    if isinstance(model, Pauli):
        seen = np.ones(3**model.qubits, dtype=bool)
        if statistics is not None:
            seen = np.asarray(cast(CountStatistics, statistics).counts.any(axis=1))
        return _cached(d, spans.of_pauli, model.qubits, seen.tobytes())
    if isinstance(model, Ions):
        seen = np.ones(len(model.settings), dtype=bool)
        if statistics is not None:
            seen = cast(IonStatistics, statistics).setting_shots() > 0
        return _cached(d, spans.of_ions, model.ideal, model.detectors, seen.tobytes())
    if isinstance(model, Povm):
        return _cached(d, spans.of_povm, model)
    raise InputError(f"there is no way to tell what a model of type {type(model).__name__} fixes")


@lru_cache(maxsize=16)
def _cached(dimension: int, find: Callable[..., spans.Span], *key: object) -> Determinacy:
    return Determinacy(dimension, find(*key))
