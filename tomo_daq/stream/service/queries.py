"""The service's answers to clients. They ask for each estimate, so one that stops reading costs nothing."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

from tomo_daq.errors import TomoError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.stream.protocol.limits import MAX_LISTED_RUNS, MAX_OPEN_RUNS, MAX_WAITING
from tomo_daq.stream.protocol.messages import (
    GetEstimate,
    GetLatest,
    GetRefit,
    ListRuns,
    Pending,
    Query,
    Refusal,
    Refused,
    Reply,
    RunInfo,
    Runs,
    SetWindow,
    State,
)
from tomo_daq.stream.service.feed import RunSource
from tomo_daq.stream.service.follower import FitResult
from tomo_daq.stream.service.recorder import Recorder
from tomo_daq.stream.service.refits.pool import RefitPool
from tomo_daq.stream.service.run_estimation import RunEstimation, state_without_estimate
from tomo_daq.stream.service.store import Store

Answer: TypeAlias = tuple[Reply, Batch]

KEPT_ENDED_RUNS = 8
"""This many ended runs keep their estimates in memory. Others are estimated again when asked for."""


@dataclass
class _Work:
    estimation: RunEstimation
    generation: int
    """The recorder's `generation` at the start. If it changes, the file has to be read afresh."""
    used: float = field(default_factory=time.monotonic)


class QueryHandler:
    """Holds each query of a client until it has an answer or its `wait` is over. No method blocks."""

    def __init__(self, store: Store, notify: Callable[[], None]) -> None:
        self._store, self._notify = store, notify
        self._work: dict[str, _Work] = {}
        self._has_past = set(store.runs)
        """The runs for which a new estimation would not be there from the start."""
        self._refits = RefitPool(notify)
        self._waiting: list[tuple[bytes, Query, float]] = []

    def take(self, peer: bytes, query: Query) -> None:
        if len(self._waiting) >= MAX_WAITING:
            raise Refused("limit", f"{MAX_WAITING} requests are waiting, which is the limit")
        if isinstance(query, SetWindow):
            run = self._store.find(query.run)
            self._store.set_window(run, query.window)
            if run.summary.outcome != "open" and query.run in self._work:
                # A new window fills only from new batches, and an ended run gets none. So start over.
                self._work.pop(query.run).estimation.stop()
        self._waiting.append((peer, query, time.monotonic() + getattr(query, "wait", 0)))

    def answers(self) -> Iterator[tuple[bytes, Reply, Batch]]:
        """Tell the estimating threads of newly stored shots, and yield the replies that are due."""
        for run in self._store.open_runs.values():
            self._work_on(run)
        for run_id, work in self._work.items():
            run = self._store.runs[run_id]
            work.estimation.follower.advance(run.summary.shots, run.window)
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
        self._refits.drop_forgotten()

    def seconds_to_deadline(self, longest: float) -> float:
        now = time.monotonic()
        return max(min([longest, *(deadline - now for _, _, deadline in self._waiting)]), 0)

    def close(self) -> None:
        for work in self._work.values():
            work.estimation.stop()
        self._refits.close()
        end = time.monotonic() + 2
        for work in self._work.values():
            work.estimation.join(end)

    def _answer(self, query: Query, overdue: bool) -> Answer | None:
        if isinstance(query, ListRuns):
            runs = self._store.runs.values() if query.run is None else [self._store.find(query.run)]
            newest = sorted(runs, key=lambda run: run.summary.started)[-MAX_LISTED_RUNS:]
            return Runs(runs=tuple(map(self._info, newest))), {}
        run = self._store.find(query.run)
        if isinstance(query, SetWindow):
            return Runs(runs=(self._info(run),)), {}
        if isinstance(query, GetEstimate):
            work = self._work_on(run)
            if work is not None and (result := self._finished(run, work, query)) is not None:
                return _with_revision(run, *work.state_of(self._info(run), result))
            return (Pending(), {}) if overdue else None
        state, arrays = _with_revision(run, *self._latest(run, query))
        return (state, arrays) if overdue or state.serial != query.after else None

    def _latest(self, run: Recorder, query: GetLatest | GetRefit) -> tuple[State, Batch]:
        if isinstance(query, GetRefit):
            return self._refits.state(run.path, run.generation, _own_info(run), query.refit)
        if (work := self._work_on(run)) is None:
            return state_without_estimate(self._info(run)), {}
        return work.latest_state(self._info(run))

    def _finished(self, run: Recorder, work: RunEstimation, query: GetEstimate) -> FitResult | None:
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

    def _info(self, run: Recorder) -> RunInfo:
        work = self._work.get(run.summary.id)
        return _own_info(run, "" if work is None else work.estimation.problem)

    def _work_on(self, run: Recorder) -> RunEstimation | None:
        """The run's estimation, started if need be. None if too many ended runs are being estimated."""
        run_id = run.summary.id
        if (work := self._work.get(run_id)) is not None and (
            work.generation != run.generation or work.estimation.follower.may_retry
        ):
            self._work.pop(run_id).estimation.stop()
        if run_id not in self._work:
            if run.summary.outcome != "open" and len(self._work) >= MAX_OPEN_RUNS + 2 * KEPT_ENDED_RUNS:
                return None
            estimation = RunEstimation(
                RunSource(run.path),
                _own_info(run),
                self._notify,
                has_past=run_id in self._has_past,
                is_crowded=lambda: bool(self._store.open_runs),
            )
            self._has_past.add(run_id)
            self._work[run_id] = _Work(estimation, run.generation)
        self._work[run_id].used = time.monotonic()
        return self._work[run_id].estimation

    def _maintain_estimations(self) -> None:
        """Stop the estimations of ended runs that nobody asks for, and refresh the live intervals."""
        asked = {query.run for _, query, _ in self._waiting}
        ended = [
            run_id for run_id in self._work if run_id not in self._store.open_runs and run_id not in asked
        ]
        for run_id in sorted(ended, key=lambda run_id: self._work[run_id].used)[:-KEPT_ENDED_RUNS]:
            self._work.pop(run_id).estimation.stop()
        urgent = {q.run for _, q, _ in self._waiting if isinstance(q, GetEstimate) and q.intervals}
        for run_id, work in self._work.items():
            if run_id not in urgent:
                work.estimation.refresh_intervals(_own_info(self._store.runs[run_id]))


def _own_info(run: Recorder, fit_problem: str = "") -> RunInfo:
    problem = run.missing_plugin or run.problem or fit_problem
    return RunInfo(**vars(run.summary), rate=run.rate, idle=run.idle, window=run.window, problem=problem)


def _with_revision(run: Recorder, state: State, arrays: Batch) -> tuple[State, Batch]:
    """The state with a serial that also changes with the run's outcome, warnings and window."""
    return state.model_copy(update={"serial": f"{run.revision}.{state.serial}"}), arrays
