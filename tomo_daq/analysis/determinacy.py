"""How much of the state the settings measured so far can fix, however many shots they are given.

The data depend on rho only through its part in the span V of the outcomes' operators. Positivity is left
out of this: it can confine a nearly pure state further, which an interval shows.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.analysis import spans
from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix, Statistics
from tomo_daq.models.arrays import complex_array
from tomo_daq.models.base import Model
from tomo_daq.models.counts import CountStatistics
from tomo_daq.models.homodyne import Homodyne, HomodyneStatistics
from tomo_daq.models.ions import Ions
from tomo_daq.models.ions.statistics import IonStatistics
from tomo_daq.models.pauli import Pauli
from tomo_daq.models.povm import Povm

TOLERANCE = 2e-3
"""The leeway, as a share of an observable's range, up to which it counts as fixed."""


class Determinacy:
    """The data fix `fixed` of the `parameters` = d^2 - 1 real numbers of a density matrix."""

    def __init__(self, dimension: int, span: spans.Span) -> None:
        self.dimension = dimension
        self.parameters = dimension**2 - 1
        self.fixed = span.rank - 1
        self._ranges = lru_cache(maxsize=8)(partial(_ranges, dimension, span.unmeasured))

    @property
    def complete(self) -> bool:
        return self.fixed == self.parameters

    def leeway(self, observable: ArrayLike) -> float:
        """An upper bound on the difference in Tr(A rho) between two states that predict the same data.

        It is the range of the eigenvalues of A's part outside V, or of A itself if that is smaller.
        """
        return 0.0 if self.complete else min(self._ranges(self._key(observable)))

    def fixes(self, observable: ArrayLike) -> bool:
        """Whether Tr(A rho) is measured. For the fidelity to a ket, pass its projector."""
        if self.complete:
            return True
        whole, unmeasured = self._ranges(self._key(observable))
        return min(whole, unmeasured) <= TOLERANCE * whole

    def _key(self, observable: ArrayLike) -> bytes:
        matrix = complex_array(observable)
        if matrix.shape != (self.dimension, self.dimension):
            raise InputError(f"an observable must have shape {(self.dimension,) * 2}, not {matrix.shape}")
        if np.abs(matrix - matrix.conj().T).max() > 1e-6 * np.abs(matrix).max():
            raise InputError("an observable must be Hermitian")
        return matrix.tobytes()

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
