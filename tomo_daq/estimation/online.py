"""Collect batches in one thread while another fits them, each fit starting from the one before."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch, Statistics
from tomo_daq.estimation.result import Fit
from tomo_daq.estimation.solver import Curvature, Progress, SolverOptions, solve
from tomo_daq.estimation.window import Batching, RecentStatistics, Window


@dataclass(frozen=True)
class FrozenData:
    """The data at one moment. Nothing changes these statistics afterwards."""

    statistics: Statistics
    window: Window | None
    """None if the statistics hold every shot."""


class OnlineSolver:
    """Holds the statistics of a run and its latest fit, from which the next fit starts."""

    def __init__(
        self, model: Batching, options: SolverOptions, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.options = options
        self._model = model
        self._clock = clock
        self._lock = threading.Lock()
        self._all = model.statistics()
        self._shared = False  # If a `FrozenData` holds `_all`, that must be copied before it is changed.
        self._recent: RecentStatistics | None = None
        self._frozen: FrozenData | None = None
        self._curvature = Curvature()
        self._last: tuple[FrozenData, Fit] | None = None

    @property
    def shots(self) -> int:
        """All shots so far, whatever the window."""
        return self._all.shots

    @property
    def window(self) -> Window | None:
        """A new window starts empty. Until a batch arrives in it, fits still use every shot."""
        return None if self._recent is None else self._recent.window

    @window.setter
    def window(self, window: Window | None) -> None:
        if window is not None and not isinstance(window, Window):
            raise InputError(f"window must be Window(shots=N), Window(seconds=T) or None, not {window!r}")
        with self._lock:
            if window != self.window:
                self._recent = None if window is None else RecentStatistics(self._model, window, self._clock)
                self._frozen = None

    def add(self, batch: Batch) -> None:
        """Fold in a batch that the model has checked."""
        if not self._model.shots(batch):
            return
        with self._lock:
            if self._shared:
                self._all, self._shared = self._all.copy(), False
            self._frozen = None
            self._all.add(batch)
            if self._recent is not None:
                self._recent.add(batch)

    def freeze(self) -> FrozenData:
        """The data so far, or those in the window, safe from later batches."""
        with self._lock:
            if not self._all.shots:
                raise InputError("there are no data yet: add at least one shot")
            if self._frozen is None:
                if self._recent is not None and self._recent.shots:
                    self._frozen = FrozenData(self._recent.merged(), self._recent.window)
                else:
                    self._frozen, self._shared = FrozenData(self._all, None), True
            return self._frozen

    def fit(self, data: FrozenData, budget: float | None = None, progress: Progress | None = None) -> Fit:
        """Fit `data` for at most `budget` seconds. Data that have already converged are not fitted again."""
        began = time.perf_counter()
        fitted, last = self._last or (None, None)
        if last is not None and last.converged and fitted is data:
            return replace(last, iterations=0, evaluations=0)
        likelihood = data.statistics.likelihood()
        if budget is not None:
            budget -= time.perf_counter() - began
        start, curvature = (None, None) if last is None else (last.rho, self._curvature)
        fit = solve(
            likelihood, self.options, start=start, curvature=curvature, budget=budget, progress=progress
        )
        self._last = data, fit
        return fit
