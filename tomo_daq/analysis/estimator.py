"""From batches to an estimate: all at once, or while they arrive."""

import threading
import time
from collections.abc import Callable
from numbers import Real

from numpy.typing import ArrayLike

from tomo_daq.analysis.angles import AngleTest
from tomo_daq.analysis.checks.assessment import Assessment
from tomo_daq.analysis.checks.shot_sample import ShotSample
from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.figures import check_space_figures
from tomo_daq.analysis.targets import free_target, prepare_target
from tomo_daq.errors import InputError
from tomo_daq.estimation.online import OnlineSolver
from tomo_daq.estimation.options import DEFAULT_GAP, DEFAULT_MAX_ITERATIONS, Method, SolverOptions, Strategy
from tomo_daq.estimation.solver import Progress
from tomo_daq.estimation.window import Window
from tomo_daq.models.base import Model, require_model


class OnlineEstimator:
    """Estimates a state while its data arrive. Each fit starts from the one before, which makes it quick.

    One thread may `add` while another calls `update`.

    Args:
        model: The measurement.
        gap, max_iterations, method, epsilon, target, best_phase: As for `reconstruct`.
        window: Use only the latest shots, for alignment. None uses all of them.
        clock: Returns the time in seconds, for a window given in seconds.

    Raises:
        InputError: If the model, the target or an option cannot be used.

    Example:
        `online = OnlineEstimator(Pauli(qubits=1))`, then `online.add(counts=table)` for each table, and
        `print(online.update())` whenever you want the state.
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
        best_phase: bool = False,
        window: Window | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        require_model(model)
        check_space_figures(model)
        self.model = model
        prepared = None if target is None else prepare_target(target, model)
        self.target = None if prepared is None else prepared[0]
        self._target_name = " ".join(target.split()) if isinstance(target, str) else ""
        self._free_target = free_target(self.target, model, best_phase)
        self.reference = self._free_target or self.target
        """What the fidelity refers to: `target`, with all its rotations if its phase is free."""
        self._angle_test = AngleTest()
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
        """Add a batch of shots, without fitting.

        Args:
            **columns: The columns that the model takes, such as `phase` and `quadrature`, or `counts`.

        Raises:
            InputError: If the batch does not suit the model. None of it has then been added.
        """
        batch = self.model.check(columns)
        with self._lock:
            sample = self._sample.plus(batch, self.model)
            self._solver.add(batch)
            self._sample = sample

    def update(self, budget: float | None = None, progress: Progress | None = None) -> Estimate:
        """Fit the shots so far, or those in the window.

        Args:
            budget: The time allowed, in seconds, or None for no limit. At least one step is taken. If time
                runs out, the estimate is marked as not converged, and the next call continues the fit.
            progress: Called after each iteration with the number of iterations and the gap in nats.

        Returns:
            The estimate. Later batches do not change it.

        Raises:
            InputError: If there are no shots yet, or if `budget` is negative.
        """
        if budget is not None and not (isinstance(budget, Real) and budget >= 0):
            raise InputError(f"budget must be a number of seconds, not {budget!r}")
        with self._lock:
            data, sample = self._solver.freeze(), self._sample
        fit = self._solver.fit(data, budget, progress)
        if len(fit.rho) != self.model.dimension:
            raise InputError(
                f"the likelihood of {type(self.model).__name__} has dimension {len(fit.rho)}, "
                f"but its space has {self.model.dimension}"
            )
        free = self._free_target
        rotation = None if free is None else free.best_rotation(fit.rho)
        return Estimate.of(
            fit,
            model=self.model,
            shots=data.statistics.shots,
            target=self.target if free is None or rotation is None else free.rotated(rotation),
            target_name=self._target_name,
            target_rotation=rotation,
            _free_target=free,
            _angles=self._angle_test,
            window=data.window,
            statistics=data.statistics,
            _notices=tuple(self._notices),
            _assessment=Assessment(
                self.model,
                data.statistics,
                fit,
                self.reference,
                sample,
                aligning=data.window is not None,
                angle_test=self._angle_test,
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
    best_phase: bool = False,
    **columns: ArrayLike,
) -> Estimate:
    """Find the most likely state for a set of data.

    Args:
        model: The measurement, such as `Homodyne(cutoff=10)`.
        gap: Stop once the log-likelihood is certainly within this many nats of its maximum.
        max_iterations: Give up after this many steps. The estimate then has the warning `not_converged`.
        method: "accelerated" (the default), "diluted", or "rrr" for the undiluted RrhoR iteration.
        epsilon: The dilution: a positive number, "adaptive", "optimal" or "random". Given without `method`,
            it selects "diluted".
        target: A ket, a density matrix or a name such as "fock:1". The metrics then include the fidelity.
        best_phase: Rotate the target to where it fits best. The fidelity is then the one at that rotation,
            and the metric "target_phase" is its angle in radians. Recovered phases imply this.
        **columns: The data, in the columns that the model takes.

    Returns:
        The estimate. Read its `warnings` before you quote a number.

    Raises:
        InputError: If the data, the model, the target or an option cannot be used.

    Example:
        `reconstruct(Pauli(qubits=1), counts=[[95, 5], [52, 48], [47, 53]], target="ket:+")`
    """
    online = OnlineEstimator(
        model,
        gap=gap,
        max_iterations=max_iterations,
        method=method,
        epsilon=epsilon,
        target=target,
        best_phase=best_phase,
    )
    online.add(**columns)
    return online.update()
