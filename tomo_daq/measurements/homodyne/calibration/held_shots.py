"""The shots of one run that wait for their phases to be recovered."""

from collections import deque

import numpy as np

from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.measurements.homodyne.recovery.live import LivePhaseRecovery
from tomo_daq.measurements.homodyne.recovery.result import RecoveredPhase


class HeldShots:
    """Gives every shot back exactly once and in order, with a phase if one was found.

    One object serves a whole run, so that all its phases share one orientation.
    """

    def __init__(self) -> None:
        self._recovery = LivePhaseRecovery()
        self._waiting: deque[tuple[Vector, int]] = deque()
        """Each piece's quadratures and stretch, kept here too so that an interrupted fit loses nothing."""
        self._results: list[RecoveredPhase] = []
        self._stretch = -1
        self._refused_shots = 0
        self._last_good_batch = 0
        self._largest_error = 0.0
        self.refusals = 0
        """How many batches in a row could not be recovered, up to the latest."""
        self.notices: dict[str, Notice] = {}
        """The warnings so far, by code."""

    def __len__(self) -> int:
        return sum(len(quadrature) for quadrature, _ in self._waiting)

    @property
    def has_worked(self) -> bool:
        """Whether any shot of the run has been given a phase."""
        return self._last_good_batch > 0

    def add(self, stretches: list[tuple[Vector, Vector | None]], continues: bool) -> None:
        """Take in stretches that have gaps between them.

        Args:
            stretches: The quadratures of each, and the ramp's voltages or None.
            continues: Whether the first follows the previous shots with no gap.
        """
        follows = [continues and number == 0 for number in range(len(stretches))]
        for (quadrature, _), joined in zip(stretches, follows, strict=True):
            self._stretch += not joined or self._stretch < 0
            self._waiting.append((quadrature, self._stretch))
        for (quadrature, ramp), joined in zip(stretches, follows, strict=True):
            self._results += self._recovery.add(quadrature, ramp=ramp, continues=joined)

    def ready(self) -> Batch:
        """Hand over the shots whose recovery is finished, often none."""
        results, self._results = self._results, []
        for result in results:
            self._note(result)
        phase = np.concatenate([np.empty(0), *(result.phase for result in results)])
        error = np.concatenate([np.empty(0), *(result.batch["phase_error"] for result in results)])
        return self._release(phase, error)

    def finish(self) -> None:
        """Recover what can be recovered of the shots that still wait, so that `ready` gives them."""
        finished = sum(len(result.phase) for result in self._results)
        in_step = finished + self._recovery.held == len(self)
        last = self._recovery.flush()
        if not in_step:  # A fit was interrupted, so it is not certain which shots these phases belong to.
            return
        # A short remainder that holds no whole fringe says nothing against the scan. `abandon` gives it back.
        self._results += [
            each for each in last if each.kept.any() or len(each.phase) >= self._last_good_batch
        ]

    def abandon(self) -> Batch:
        """Hand over all shots that are left, with no phase."""
        self._results = []
        return self._release(np.full(len(self), np.nan), np.zeros(len(self)))

    def _note(self, result: RecoveredPhase) -> None:
        notice = result.notice
        if result.kept.any():
            self.refusals, self._last_good_batch = 0, len(result.phase)
        else:
            self.refusals += 1
            self._refused_shots += len(result.phase)
            count = f"{self._refused_shots} shots are stored but not fitted, since they have no phase."
            notice = Notice(notice.code, f"{count} {notice.message}")
        if result.status == "recovered":  # The run's warning is that of its least certain batch.
            if result.phase_error < self._largest_error:
                return
            self._largest_error = result.phase_error
        self.notices[notice.code] = notice

    def _release(self, phase: Vector, phase_error: Vector) -> Batch:
        """The oldest shots, one for each phase. NaN stands for no phase."""
        quadratures, stretches = np.empty(len(phase)), np.empty(len(phase), np.int64)
        start = 0
        while start < len(phase):
            quadrature, stretch = self._waiting.popleft()
            count = min(len(quadrature), len(phase) - start)
            if count < len(quadrature):
                self._waiting.appendleft((quadrature[count:], stretch))
            quadratures[start : start + count], stretches[start : start + count] = quadrature[:count], stretch
            start += count
        phased = np.isfinite(phase).astype(np.int64)
        return {
            "phase": np.nan_to_num(phase),
            "quadrature": quadratures,
            "phased": phased,
            "stretch": stretches,
            "phase_error": phase_error,
        }
