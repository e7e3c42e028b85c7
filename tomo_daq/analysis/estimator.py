"""From batches to an estimate: all at once, or while they arrive."""

import threading
import time
from collections.abc import Callable
from numbers import Real

from numpy.typing import ArrayLike

from tomo_daq.analysis.checks.assessment import Assessment
from tomo_daq.analysis.checks.shot_sample import ShotSample
from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.targets import prepare_target
from tomo_daq.errors import InputError
from tomo_daq.estimation.online import OnlineSolver
from tomo_daq.estimation.options import DEFAULT_GAP, DEFAULT_MAX_ITERATIONS, Method, SolverOptions, Strategy
from tomo_daq.estimation.solver import Progress
from tomo_daq.estimation.window import Window
from tomo_daq.models.base import Model, require_model


class OnlineEstimator:
    """Takes batches as they come, and starts each fit from the one before.

    One thread may `add` while another calls `update`. The options are those of `reconstruct`.
    """

    def __init__(
        self,
        model: Model,
        *,
        gap: float = DEFAULT_GAP,
        max_iterations: int = DEFAULT_MAX_ITERATIONS,
        method: Method | None = None,
        epsilon: float | Strategy | None = None,
        target: str | ArrayLike | None = None,
        window: Window | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        require_model(model)
        self.model = model
        prepared = None if target is None else prepare_target(target, model)
        self.target = None if prepared is None else prepared[0]
        self._notices = [] if prepared is None else prepared[1]
        self._solver = OnlineSolver(model, SolverOptions(gap, max_iterations, method, epsilon), clock)
        self._sample = ShotSample()
        self._lock = threading.Lock()  # keeps the sample in step with the solver's statistics
        self.window = window

    @property
    def shots(self) -> int:
        """All shots added so far, whatever the window."""
        return self._solver.shots

    @property
    def window(self) -> Window | None:
        """Alignment mode. A new window fills from the next batch on; None returns to all shots."""
        return self._solver.window

    @window.setter
    def window(self, window: Window | None) -> None:
        self._solver.window = window

    def add(self, **columns: ArrayLike) -> None:
        """Take a batch. A bad one raises `InputError` and changes nothing."""
        batch = self.model.check(columns)
        with self._lock:
            sample = self._sample.plus(batch, self.model)
            self._solver.add(batch)
            self._sample = sample

    def update(self, budget: float | None = None, progress: Progress | None = None) -> Estimate:
        """The estimate for the shots so far, within `budget` seconds, with its true gap.

        The budget cannot be shorter than one evaluation of the likelihood, which the gap needs.
        """
        if budget is not None and not (isinstance(budget, Real) and budget >= 0):
            raise InputError(f"budget must be a number of seconds, not {budget!r}")
        with self._lock:
            snapshot, sample = self._solver.snapshot(), self._sample
        fit = self._solver.fit(snapshot, budget, progress)
        return Estimate.of(
            fit,
            model=self.model,
            shots=snapshot.statistics.shots,
            target=self.target,
            window=snapshot.window,
            statistics=snapshot.statistics,
            _notices=tuple(self._notices),
            _assessment=Assessment(
                self.model,
                snapshot.statistics,
                fit,
                self.target,
                sample,
                aligning=snapshot.window is not None,
            ),
        )


def reconstruct(
    model: Model,
    *,
    gap: float = DEFAULT_GAP,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    method: Method | None = None,
    epsilon: float | Strategy | None = None,
    target: str | ArrayLike | None = None,
    **columns: ArrayLike,
) -> Estimate:
    """The most likely state for the columns that `model` takes.

    The fit stops once its log-likelihood is certainly within `gap` nats of the maximum. `method` is
    "accelerated" (the default), "diluted" or "rrr". `epsilon` is the dilution: a number, "adaptive",
    "optimal" or "random"; given alone, it selects "diluted". With a `target`, the metrics include a fidelity.
    """
    online = OnlineEstimator(
        model, gap=gap, max_iterations=max_iterations, method=method, epsilon=epsilon, target=target
    )
    online.add(**columns)
    return online.update()
