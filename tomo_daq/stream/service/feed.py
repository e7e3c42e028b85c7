"""From a run's file to its estimates. Live fits, refits and the history all take this path."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.estimator import OnlineEstimator
from tomo_daq.errors import TomoError
from tomo_daq.estimation.solver import Progress
from tomo_daq.models.calibration_error import calibration_use
from tomo_daq.runs.reader import RunFile
from tomo_daq.stream.protocol.messages import Settings
from tomo_daq.stream.protocol.refit import Refit
from tomo_daq.stream.protocol.run_validation import stored_settings

DEFAULT_CONFIDENCE = 0.95


@dataclass(frozen=True)
class RunSource:
    """A run's file, and how its shots are to be estimated."""

    path: Path
    refit: Refit | None = None
    onlooker: bool = False
    """Whether this is not the service's own estimate of the run. An onlooker leaves the log of a crashed run
    as it is, and computes intervals even if the sender asked for none."""

    def open(self) -> RunFile:
        return RunFile(self.path, keep_log=self.onlooker)


class Feed:
    """An estimator with the shots of a run that it has been given so far.

    Raises `InputError` if the source's refit does not suit the run.
    """

    def __init__(self, source: RunSource, run: RunFile) -> None:
        settings, refit = stored_settings(run), source.refit
        self.covered = 0
        """How many of the run's shots have been read."""
        self.seconds = 0.0
        """When the last of them was stored, counted from the run's start."""
        self.confidence = settings.intervals
        """The level of the run's intervals, or None if it is to have none."""
        if self.confidence is None and source.onlooker and _has_shot_noise(run):
            self.confidence = DEFAULT_CONFIDENCE
        self._seq, self._started, self._model = 0, run.summary.started, run.model
        self._changes = {} if refit is None else refit.model_changes()
        self._first_calibration = settings.calibration
        self._calibrations = [] if settings.calibration is None else [(0, settings.calibration)]
        self.online = OnlineEstimator(
            run.model.for_refit(**self._changes) if self._changes else run.model,
            clock=lambda: self.seconds,
            **_options(run, settings, refit),
        )

    def read(self, run: RunFile, shots: int, seconds: float = 0.0) -> None:
        """Read one batch, and more until `shots` are covered or `seconds` have passed."""
        end = time.monotonic() + seconds
        while self.covered < shots:
            batch = run.batch_after(self._seq)
            if batch is not None:
                # A time window needs times that never decrease, even if the PC's clock is set back.
                self.seconds = max(self.seconds, batch.time - self._started)
                self.online.add(**batch.columns)
            if batch is None or self.online.shots != batch.total:
                raise TomoError(f"shots are missing from {run.path.name} after record {self._seq}")
            if batch.seq > self._seq + 1:
                self._calibrations += run.calibrations_between(self._seq, batch.seq)
            self._seq, self.covered = batch.seq, batch.total
            if time.monotonic() >= end:
                return

    def fit(self, budget: float | None, progress: Progress) -> Estimate:
        """The estimate of what has been read, with the errors of the calibrations that those shots had."""
        estimate = self.online.update(budget, progress).with_calibration(self._first_calibration)
        uses = calibration_use(self._calibrations, self.covered - estimate.shots, self.covered)
        model = self._model.with_calibrations(uses) if uses else self._model
        # The changes come last, so that a recorded calibration cannot undo them.
        return replace(estimate, model=model.for_refit(**self._changes) if self._changes else model)


def _options(run: RunFile, settings: Settings, refit: Refit | None) -> dict[str, Any]:
    if refit is None:
        return {"target": run.target, "best_phase": settings.best_phase, **settings.solving()}
    # Like `tomo-daq reconstruct run`, a refit uses the solver's defaults, and not the sender's options.
    own_target = refit.target is None
    return {
        "target": run.target if own_target else refit.target or None,
        "best_phase": own_target and settings.best_phase if refit.best_phase is None else refit.best_phase,
    }


def _has_shot_noise(run: RunFile) -> bool:
    try:
        run.model.require_shot_noise()
    except TomoError:
        return False
    return True
