"""All that is computed for one run: its estimate, its intervals and its history."""

import time
from collections.abc import Callable
from dataclasses import replace

from tomo_daq.analysis.uncertainty.budget import CODES
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.stream.protocol.limits import MAX_WORD
from tomo_daq.stream.protocol.messages import EstimateHeader, RunInfo, State
from tomo_daq.stream.service.error_bars import ErrorBars, has_every_kind
from tomo_daq.stream.service.feed import RunSource
from tomo_daq.stream.service.follower import FitResult, Follower
from tomo_daq.stream.service.history import History
from tomo_daq.stream.service.past import PastFits


class RunEstimation:
    """The threads that estimate one run. They call `notify` when they have news. One thread at a time.

    With `has_past`, the run's first shots came before anybody here watched it, so its history is recomputed.
    `is_crowded` says whether live runs share this process, so that work on the past must give way.
    """

    def __init__(
        self,
        source: RunSource,
        run: RunInfo,
        notify: Callable[[], None],
        *,
        has_past: bool = True,
        is_crowded: Callable[[], bool] = lambda: False,
    ) -> None:
        self._history = History()
        self.follower = Follower(source, run.window, self._history, notify)
        self.follower.advance(run.shots, run.window)
        self.requested_bars = ErrorBars(notify)
        """Computes the intervals that a client asks for with a finished estimate."""
        self._bars = ErrorBars(notify)
        self._bars_in_history: FitResult | None = None
        self._source, self._notify, self._is_crowded = source, notify, is_crowded
        self._past_shots = run.shots if has_past else 0
        self._past: PastFits | None = None

    @property
    def problem(self) -> str:
        return self.follower.failure or self._bars.failure

    def refresh_intervals(self, run: RunInfo) -> None:
        """Start on live intervals if the run is to have them and new ones are due."""
        result, level = self.follower.latest, self.follower.confidence
        self._record_intervals(run)
        if result is not None and level is not None and (run.outcome == "open" or _is_last(run, result)):
            self._bars.refresh(result, level, last=_is_last(run, result))

    def latest_state(self, run: RunInfo) -> tuple[State, Batch]:
        """The run with its newest estimate. The first call that finds one has the past recomputed."""
        result, bars = self.follower.latest, self._bars.latest
        if result is not None and self._past is None and self._past_shots:
            # The run may have grown before the first fit.
            shots = max(self._past_shots, self._history.first_shots)
            self._past = PastFits(
                self._source, shots, run.window, self._history, self._notify, self._is_crowded
            )
        return self._state(run, _with_live_intervals(result, bars), bars)

    def state_of(self, run: RunInfo, result: FitResult) -> tuple[State, Batch]:
        """The run with a given estimate of it."""
        return self._state(run, result, self._bars.latest)

    def stop(self) -> None:
        for part in (self.follower, self._bars, self.requested_bars, self._past):
            if part is not None:
                part.stop()

    def join(self, deadline: float) -> None:
        """After `stop`, wait until the file is closed, or at most until `time.monotonic()` is `deadline`."""
        for part in (self.follower, self._past):
            if part is not None:
                part.join(max(deadline - time.monotonic(), 0))

    def _state(self, run: RunInfo, result: FitResult | None, bars: FitResult | None) -> tuple[State, Batch]:
        failed = run.outcome != "open" and self.follower.has_failed(run.shots)
        run = replace(run, problem=run.problem or self.problem)
        if result is None:
            return state_without_estimate(run, failed=failed), {}
        self._record_intervals(run)
        level, past = self.follower.confidence, self._past
        if bars is not None and bars.window != result.window:
            bars = None
        has_intervals = (
            level is None or (bars is result and has_every_kind(result)) or bool(self._bars.failure)
        )
        final = failed or (_is_last(run, result) and has_intervals and (past is None or past.has_points))
        pending = past is not None and not past.is_done
        live = None if bars is None else _as_shown(bars.header, run)
        news = (int(final), int(pending), self._history.revision, result.serial, bars.serial if bars else "")
        state = State(
            run=run,
            serial=".".join(map(str, news)),
            final=final,
            covered=result.covered,
            estimate=_as_shown(result.header, run),
            target_rotation=result.estimate.target_rotation,
            intervals={} if live is None else live.intervals,
            anytime=live is not None and live.anytime,
            error_budget={} if live is None else live.error_budget,
            interval_shots=0 if bars is None else bars.covered,
            confidence=None if bars is None else level,
            history_confidence=level,
            history_anytime=result.estimate.window is None,
            history_pending=pending,
        )
        history = self._history.arrays(result.covered, result.seconds, result.estimate)
        named = {f"history.{name}": values for name, values in history.items()}
        # A plugin's figure can have a name that is too long for an array, once it has its prefixes.
        return state, {**result.arrays, **{name: a for name, a in named.items() if len(name) <= MAX_WORD}}

    def _record_intervals(self, run: RunInfo) -> None:
        bars = self._bars.latest
        if bars is not None and bars is not self._bars_in_history and bars.window == run.window:
            self._bars_in_history = bars
            self._history.add_estimate(bars.covered, bars.seconds, bars.estimate)


def state_without_estimate(run: RunInfo, *, failed: bool = False) -> State:
    """The state of a run that has no estimate yet, or that has `failed` to give one."""
    final = run.outcome != "open" and (failed or not run.shots)
    return State(run=run, serial=f"{final:d}.{failed:d}", final=final)


def _is_last(run: RunInfo, result: FitResult) -> bool:
    """Whether this is the run's final result: the run has ended, and the fit covers it and is settled."""
    ended = run.outcome != "open"
    return ended and result.settled and (result.covered, result.window) == (run.shots, run.window)


def _with_live_intervals(result: FitResult | None, bars: FitResult | None) -> FitResult | None:
    """`result`, with the intervals of `bars` only if they are its own."""
    if result is None or bars is None or bars.window != result.window:
        return result
    if bars.serial == result.serial:
        return bars
    # The live intervals are shown beside this newer fit, so their warnings must be too.
    warnings = (*(notice for notice in bars.header.warnings if notice.code in CODES), *result.header.warnings)
    return replace(result, header=result.header.model_copy(update={"warnings": warnings}))


def _as_shown(header: EstimateHeader, run: RunInfo) -> EstimateHeader:
    """Only a completed run can have had a fixed number of shots, so only it has its plain intervals first.

    A client that knows of one kind alone reads the first, and so cannot be misled by watching a run.
    """
    return header.plain_first() if run.outcome == "completed" else header
