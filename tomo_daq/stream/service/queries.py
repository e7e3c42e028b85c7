"""The service's answers to clients. They ask for each estimate, so one that stops reading costs nothing."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from tomo_daq.analysis.uncertainty.budget import CODES
from tomo_daq.errors import TomoError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.stream.protocol.limits import MAX_LISTED_RUNS, MAX_OPEN_RUNS, MAX_WAITING
from tomo_daq.stream.protocol.messages import (
    EstimateHeader,
    GetEstimate,
    GetLatest,
    ListRuns,
    Pending,
    Refusal,
    Refused,
    Reply,
    RunInfo,
    Runs,
    SetWindow,
    State,
)
from tomo_daq.stream.service.error_bars import ErrorBars, has_every_kind
from tomo_daq.stream.service.follower import FitResult, Follower
from tomo_daq.stream.service.recorder import Recorder
from tomo_daq.stream.service.store import Store

Query: TypeAlias = ListRuns | GetLatest | GetEstimate | SetWindow
Answer: TypeAlias = tuple[Reply, Batch]

KEPT_ENDED_RUNS = 8
"""This many ended runs keep their estimates in memory. Others are estimated again when asked for."""
RETRY_SECONDS = 10.0
"""A run that could not be estimated is tried again after this, in case the cause has passed."""


@dataclass
class _Estimation:
    """The threads that estimate one run and its error bars."""

    follower: Follower
    bars: ErrorBars
    """Computes the live intervals."""
    requested_bars: ErrorBars
    """Computes the intervals that a client asks for with a finished estimate."""
    generation: int
    """The recorder's `generation` at the start. If it changes, the file has to be read afresh."""
    used: float = field(default_factory=time.monotonic)

    def stop(self) -> None:
        for part in (self.follower, self.bars, self.requested_bars):
            part.stop()


class QueryHandler:
    """Holds each query of a client until it has an answer or its `wait` is over. No method blocks."""

    def __init__(self, store: Store, notify: Callable[[], None]) -> None:
        self._store, self._notify = store, notify
        self._work: dict[str, _Estimation] = {}
        self._waiting: list[tuple[bytes, Query, float]] = []

    def take(self, peer: bytes, query: Query) -> None:
        if len(self._waiting) >= MAX_WAITING:
            raise Refused("limit", f"{MAX_WAITING} requests are waiting, which is the limit")
        if isinstance(query, SetWindow):
            run = self._store.find(query.run)
            self._store.set_window(run, query.window)
            if run.summary.outcome != "open" and query.run in self._work:
                # A new window fills only from new batches, and an ended run gets none. So start over.
                self._work.pop(query.run).stop()
        self._waiting.append((peer, query, time.monotonic() + getattr(query, "wait", 0)))

    def answers(self) -> Iterator[tuple[bytes, Reply, Batch]]:
        """Tell the estimating threads of newly stored shots, and yield the replies that are due."""
        for run in self._store.open_runs.values():
            self._work_on(run)
        for run_id, work in self._work.items():
            run = self._store.runs[run_id]
            work.follower.advance(run.summary.shots, run.window)
        waiting, self._waiting = self._waiting, []
        for peer, query, deadline in waiting:
            try:
                answer = self._answer(query, overdue=time.monotonic() >= deadline)
            except Refused as error:
                answer = Refusal(code=error.code, message=str(error)), {}
            if answer is None:
                self._waiting.append((peer, query, deadline))
            else:
                yield peer, answer[0].model_copy(update={"request": query.request}), answer[1]
        self._maintain_estimations()

    def seconds_to_deadline(self, longest: float) -> float:
        now = time.monotonic()
        return max(min([longest, *(deadline - now for _, _, deadline in self._waiting)]), 0)

    def close(self) -> None:
        for work in self._work.values():
            work.stop()
        end = time.monotonic() + 2
        for work in self._work.values():
            work.follower.join(max(end - time.monotonic(), 0))

    def _answer(self, query: Query, overdue: bool) -> Answer | None:
        if isinstance(query, ListRuns):
            runs = self._store.runs.values() if query.run is None else [self._store.find(query.run)]
            newest = sorted(runs, key=lambda run: run.summary.started)[-MAX_LISTED_RUNS:]
            return Runs(runs=tuple(map(self._info, newest))), {}
        run = self._store.find(query.run)
        if isinstance(query, SetWindow):
            return Runs(runs=(self._info(run),)), {}
        work = self._work_on(run)
        if isinstance(query, GetLatest):
            state, arrays = self._state(run, work, None if work is None else _latest(work))
            return (state, arrays) if overdue or state.serial != query.after else None
        if work is not None and (result := self._finished(run, work, query)) is not None:
            return self._state(run, work, result)
        return (Pending(), {}) if overdue else None

    def _finished(self, run: Recorder, work: _Estimation, query: GetEstimate) -> FitResult | None:
        if run.missing_plugin:
            raise Refused("invalid", run.missing_plugin)
        if not run.summary.shots:
            raise Refused("invalid", "there are no data yet: send at least one shot")
        if query.shots > run.summary.shots:
            raise Refused("invalid", f"the run has {run.summary.shots:,} shots, not {query.shots:,}")
        if work.follower.has_failed(query.shots):
            raise Refused("invalid", work.follower.failure)
        result = work.follower.finished(query.shots)
        if result is None or query.intervals is None:
            return result
        try:
            return work.requested_bars.finished(result, query.shots, query.intervals)
        except TomoError as error:
            raise Refused("invalid", str(error)) from None

    def _state(
        self, run: Recorder, work: _Estimation | None, result: FitResult | None
    ) -> tuple[State, Batch]:
        info = self._info(run)
        if work is None or result is None:
            final = info.outcome != "open" and (
                not info.shots or bool(work and work.follower.has_failed(info.shots))
            )
            return State(run=info, serial=f"{run.revision}.{final:d}", final=final), {}
        bars, level = work.bars.latest, work.follower.confidence
        if bars is not None and bars.window != result.window:
            bars = None
        final = _is_last(run, result) and (
            level is None or (bars is result and has_every_kind(result)) or bool(work.bars.failure)
        )
        final = final or (info.outcome != "open" and work.follower.has_failed(info.shots))
        live = None if bars is None else _as_shown(bars.header, info)
        state = State(
            run=info,
            serial=f"{run.revision}.{final:d}.{result.serial}.{'' if bars is None else bars.serial}",
            final=final,
            covered=result.covered,
            estimate=_as_shown(result.header, info),
            target_rotation=result.estimate.target_rotation,
            intervals={} if live is None else live.intervals,
            anytime=live is not None and live.anytime,
            error_budget={} if live is None else live.error_budget,
            interval_shots=0 if bars is None else bars.covered,
            confidence=None if bars is None else level,
        )
        return state, result.arrays

    def _info(self, run: Recorder) -> RunInfo:
        work = self._work.get(run.summary.id)
        problem = run.missing_plugin or run.problem
        problem = problem or ("" if work is None else work.follower.failure or work.bars.failure)
        return RunInfo(**vars(run.summary), rate=run.rate, idle=run.idle, window=run.window, problem=problem)

    def _work_on(self, run: Recorder) -> _Estimation | None:
        """The run's estimation, started if need be. None if too many ended runs are being estimated."""
        run_id = run.summary.id
        if (work := self._work.get(run_id)) is not None and (
            work.generation != run.generation or time.monotonic() > work.follower.failed_at + RETRY_SECONDS
        ):
            self._work.pop(run_id).stop()
        if run_id not in self._work:
            if run.summary.outcome != "open" and len(self._work) >= MAX_OPEN_RUNS + 2 * KEPT_ENDED_RUNS:
                return None
            follower = Follower(run.path, run.window, self._notify)
            follower.advance(run.summary.shots, run.window)
            self._work[run_id] = _Estimation(
                follower, ErrorBars(self._notify), ErrorBars(self._notify), run.generation
            )
        self._work[run_id].used = time.monotonic()
        return self._work[run_id]

    def _maintain_estimations(self) -> None:
        """Stop the estimations of ended runs that nobody asks for, and refresh the live intervals."""
        asked = {query.run for _, query, _ in self._waiting}
        ended = [
            run_id for run_id in self._work if run_id not in self._store.open_runs and run_id not in asked
        ]
        for run_id in sorted(ended, key=lambda run_id: self._work[run_id].used)[:-KEPT_ENDED_RUNS]:
            self._work.pop(run_id).stop()
        urgent = {q.run for _, q, _ in self._waiting if isinstance(q, GetEstimate) and q.intervals}
        for run_id, work in self._work.items():
            result, level = work.follower.latest, work.follower.confidence
            if result is not None and level is not None and run_id not in urgent:
                run = self._store.runs[run_id]
                if run.summary.outcome == "open" or _is_last(run, result):
                    work.bars.refresh(result, level, last=_is_last(run, result))


def _is_last(run: Recorder, result: FitResult) -> bool:
    """Whether this is the run's final result: the run has ended, and the fit covers it and is settled."""
    ended = run.summary.outcome != "open"
    return ended and result.settled and (result.covered, result.window) == (run.summary.shots, run.window)


def _latest(work: _Estimation) -> FitResult | None:
    """The newest result, with intervals only if they are its own."""
    result, bars = work.follower.latest, work.bars.latest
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
