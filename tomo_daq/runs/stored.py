"""A stored run, from which its state can be estimated again."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.estimator import OnlineEstimator
from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.estimation.options import SolverOptions
from tomo_daq.models.calibration_error import calibration_use
from tomo_daq.runs.folder import locate_run
from tomo_daq.runs.reader import RunFile
from tomo_daq.runs.recovery import JoinedRun, SalvagedRun


class StoredRun:
    """A run as it was when `load_run` read it. It keeps no file open, and never changes one.

    Attributes:
        path: The run file.
        summary: The run's `id`, `name`, `shots`, `outcome` and the time at which it `started`.
        shots: The number of its shots, including any from a rescue file.
        model: Its measurement model, with the errors of the calibrations that the run recorded.
        target: The state that it was compared with, as a name or an array, or None.
        settings: How the service was asked to estimate it, and its first calibration.
        warnings: Those of the instrument, and one more if the run did not end in good order.
    """

    def __init__(self, path: Path, rescue: Path | None = None, skip_damaged: bool = False) -> None:
        self.path, self._rescue = path, rescue
        self._reader = SalvagedRun if skip_damaged else RunFile
        with self._opened() as (stored, whole):
            self.summary, self.settings, self.target = stored.summary, stored.settings, stored.target
            self.shots, self.warnings, self._log_advice = whole.shots, whole.warnings, stored.log_advice
            # Rescued shots are counted with the last calibration that the service stored.
            self.model = stored.model.with_calibrations(calibration_use(stored.calibrations(), 0, self.shots))

    def batches(self) -> Iterator[Batch]:
        """Read the shots in order, with one batch in memory at a time.

        Yields:
            The arrays of each batch by column name, as `OnlineEstimator.add` takes them.

        Raises:
            InputError: If the run has no shots, or if its file is damaged or has been replaced.
        """
        self._require_shots()
        left = self.shots
        with self._opened() as (stored, whole):
            for batch in whole.batches() if stored.summary.id == self.summary.id else ():
                yield batch
                if (left := left - self.model.shots(batch)) <= 0:  # An open run may have grown since.
                    return
        raise InputError(f"{self.path}: it has been replaced since it was loaded: load it again")

    def reconstruct(self, **changes: Any) -> Estimate:
        """Find the most likely state for all the run's shots.

        Args:
            **changes: What to do differently from the run. It can be any field of the model, such as `cutoff`
                (a number or "auto"), `efficiency` or `efficiency_error`, and any option of `reconstruct`,
                such as `target`, `best_phase` or `gap`. The run's `best_phase` goes with its own target.

        Returns:
            The estimate, with the run's warnings. It has its data, so `with_intervals` works.

        Raises:
            InputError: If a change cannot be made, the run has no shots, or its file is damaged.

        Example:
            `load_run(path).reconstruct(efficiency=1, target="fock:1").with_intervals()`
        """
        own_phase = "target" not in changes and self.settings.get("best_phase") is True
        options = {"target": self.target, "best_phase": own_phase and self.target is not None}
        for name in {*options, *(field.name for field in fields(SolverOptions))} & changes.keys():
            options[name] = changes.pop(name)
        if choose_cutoff := isinstance(changes.get("cutoff"), str) and changes["cutoff"] == "auto":
            del changes["cutoff"]
        model = self.model.for_refit(**changes)
        if choose_cutoff:
            model = model.with_suggested_cutoff(self.batches())
        online = OnlineEstimator(model, **options)  # type: ignore[arg-type]
        for batch in self.batches():
            online.add(**batch)
        return online.update().with_warnings(self.warnings).with_calibration(self.settings.get("calibration"))

    def __repr__(self) -> str:
        run = self.summary
        name = f" {run.name!r}" if run.name else ""
        return f"<Run{name}: {self.shots:,} {run.kind} shots, {run.outcome}, in {self.path}>"

    def _require_shots(self) -> None:
        if not self.shots:
            lack = "this file holds no shots, and its run was not closed"
            causes = [notice.message for notice in self.warnings if notice.code == "damaged"]
            sentences = [lack if self._log_advice else "this run has no shots", *causes, self._log_advice]
            raise InputError(f"{self.path}: {'. '.join(filter(None, sentences))}")

    @contextmanager
    def _opened(self) -> Iterator[tuple[RunFile, RunFile | JoinedRun]]:
        """The service's file, and the whole run: that file, joined with the rescue file if there is one."""
        with ExitStack() as files:
            stored = files.enter_context(self._reader(self.path))
            if self._rescue is None:
                yield stored, stored
            else:
                yield stored, JoinedRun(stored, files.enter_context(self._reader(self._rescue)))


def load_run(
    run: str | os.PathLike[str],
    runs: str | os.PathLike[str] = "runs",
    *,
    rescue: str | os.PathLike[str] | None = None,
    skip_damaged: bool = False,
) -> StoredRun:
    """Open a run that a service has stored. No service needs to be running.

    Args:
        run: The run's file, or its id.
        runs: The folder in which an id is looked for.
        rescue: The file in which the run's sender saved the shots that it could not deliver. They are added.
        skip_damaged: Use what is whole in a damaged file, with a warning.

    Returns:
        The run, whose `reconstruct` gives its estimate.

    Raises:
        InputError: If there is no such run, its file is damaged, or its measurement's plugin is missing.

    Example:
        `load_run(run_id, "runs").reconstruct(cutoff=20)`
    """
    return StoredRun(locate_run(run, runs), None if rescue is None else Path(rescue), skip_damaged)
