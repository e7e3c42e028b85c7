"""Starting and watching the process of one refit.

A thread would share the interpreter lock with the live runs, and could not be given a low priority.
"""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import psutil

from tomo_daq.errors import TomoError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.stream.protocol.limits import MAX_REFIT_MEMORY_BYTES, MIB, REFIT_KEPT_SECONDS
from tomo_daq.stream.protocol.messages import RunInfo, Runs, State
from tomo_daq.stream.protocol.wire import decode_reply, encode
from tomo_daq.stream.service.feed import RunSource
from tomo_daq.stream.service.refits.pipe import read_frames, write_frames
from tomo_daq.stream.service.refits.validation import INSTEAD, oversized_file
from tomo_daq.stream.service.run_estimation import state_without_estimate

NICENESS = 10
"""On POSIX, this leaves a refit about a tenth of a core that a live run wants too."""
PAUSE_SECONDS = 0.1
"""The least time between two states, so that receiving them costs the parent next to nothing."""
EXIT_SECONDS = 2.0
"""The time that a process has to close the run's file before it is killed."""


class RefitWorker:
    """Holds the newest state of one refit, and calls `notify` when it changes. No method but `join` blocks.

    The process ends when the refit is complete, passes a limit, or is no longer asked for.
    """

    def __init__(self, source: RunSource, run: RunInfo, notify: Callable[[], None]) -> None:
        self.asked_at = time.monotonic()
        self._source, self._run, self._notify = source, run, notify
        self._answer: tuple[State, Batch] | None = None
        self._failure = ""
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._work, name=f"refit {source.path.stem}", daemon=True)
        self._thread.start()

    @property
    def is_working(self) -> bool:
        return not self._stopping.is_set()

    @property
    def is_forgotten(self) -> bool:
        return time.monotonic() > self.asked_at + REFIT_KEPT_SECONDS

    def can_answer(self, run: RunInfo) -> bool:
        """False once the process has ended, if it left work undone or the run has gone on since."""
        return self.is_working or bool(self._failure) or self._is_complete(run)

    def state(self, run: RunInfo) -> tuple[State, Batch]:
        """The newest state. It also tells the process how far `run` has got, and keeps it going."""
        self._run, self.asked_at = run, time.monotonic()
        failure = self._failure
        state, arrays = self._answer or (state_without_estimate(replace(run, problem="")), {})
        final = run.outcome != "open" if failure else state.final and _same_end(state.run, run)
        changes = {
            "run": replace(run, problem=failure or state.run.problem or run.problem),
            "final": final,
            "history_pending": state.history_pending and not failure,
            "serial": f"r{final:d}{bool(failure):d}.{state.serial}",
        }
        return state.model_copy(update=changes), arrays

    def stop(self) -> None:
        self._stopping.set()

    def join(self) -> None:
        self._thread.join()

    def _is_complete(self, run: RunInfo) -> bool:
        if self._answer is None:
            return False
        state = self._answer[0]
        return state.final and not state.history_pending and _same_end(state.run, run)

    def _work(self) -> None:
        try:
            process = _start_process()
        except OSError as error:
            self._fail(f"the refit cannot be started: {error}")
            return
        # The conversation has a thread of its own, so that this one can end a process that does not answer.
        talker = threading.Thread(target=self._talk, args=(process,), name="refit pipe", daemon=True)
        talker.start()
        try:
            while not self._stopping.wait(PAUSE_SECONDS) and not self.is_forgotten:
                self._check_limits(process.pid)
        except (TomoError, OSError) as error:
            self._fail(f"the refit was stopped: {error}")
        finally:
            self.stop()
            with suppress(subprocess.TimeoutExpired):
                process.wait(0 if self._failure else EXIT_SECONDS)
            process.kill()
            process.wait()
            talker.join()

    def _talk(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin is not None
        assert process.stdout is not None
        assert self._source.refit is not None
        try:
            with process.stdout as answers, process.stdin as requests:
                refit = self._source.refit.model_dump_json().encode()
                write_frames(requests, [os.fsencode(self._source.path), refit])
                while not self._stopping.wait(PAUSE_SECONDS):
                    write_frames(requests, encode(Runs(runs=(replace(self._run, problem=""),))))
                    if frames := read_frames(answers):
                        state, arrays = decode_reply(frames)
                        assert isinstance(state, State)
                        self._answer = state, arrays
                        if self._is_complete(self._run):
                            self.stop()
                        self._notify()
        except (EOFError, OSError):
            self._fail(f"the refit's process ended unexpectedly: {INSTEAD}")

    def _check_limits(self, pid: int) -> None:
        if problem := oversized_file(self._source):
            raise TomoError(problem)
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            # On Windows, the python.exe of a virtual environment only launches the real interpreter.
            family = [process, *(process.children() if sys.platform == "win32" else ())]
            if sum(each.memory_info().rss for each in family) > MAX_REFIT_MEMORY_BYTES:
                raise TomoError(
                    f"it needs more than {MAX_REFIT_MEMORY_BYTES // MIB:,} MiB of memory."
                    f" Lower the cutoff, or {INSTEAD}"
                )

    def _fail(self, message: str) -> None:
        if self.is_working:
            self._failure = message
            self.stop()
            self._notify()


def _same_end(one: RunInfo, other: RunInfo) -> bool:
    return (one.shots, one.outcome) == (other.shots, other.outcome)


def _start_process() -> "subprocess.Popen[bytes]":
    """Start a fresh interpreter with a low priority, in a process group that Ctrl-C does not reach."""
    one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    flags = ("CREATE_NEW_PROCESS_GROUP", "BELOW_NORMAL_PRIORITY_CLASS")
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "tomo_daq.stream.service.refits.child"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | one_thread | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        # Not a new session: Linux may share the CPU equally between sessions, whatever their niceness.
        process_group=None if sys.platform == "win32" else 0,
        creationflags=sum(getattr(subprocess, flag, 0) for flag in flags),
    )
    if sys.platform != "win32":
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, os.getpriority(os.PRIO_PROCESS, 0) + NICENESS)
    return process
