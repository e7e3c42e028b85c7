"""A server in a child process that Ctrl-C does not reach, and that does not outlive its parent."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from tomo_daq.errors import InputError, StreamError, TomoError

STOP_SECONDS = 20.0
"""The time that a child has to put its files in order, after which it is killed."""
LAST_OUTPUT_SECONDS = 1.0
"""The longest wait for the end of a child's output. A process that it has started may hold the pipe open."""
DETACHED: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}
"""Arguments of `Popen` that keep Ctrl-C and a notebook's interrupt away from the new process."""
_REPORT_START = b'{"pid":'


class ChildProcess:
    """Runs `python -m module`, and waits until that calls `report_ready`, whose fields become `report`.

    It is a fresh interpreter: no fork, and no second import of the user's script. What it prints goes to
    this process's `sys.stderr`, because a notebook does not always show the operating system's own stream.
    """

    def __init__(self, module: str, *arguments: str) -> None:
        self.arguments = arguments
        settings = {"OPENBLAS_NUM_THREADS": "1", "PYTHONIOENCODING": "utf-8"}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            bufsize=0,
            env=os.environ | settings | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            **DETACHED,
        )
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        self._input, self._output = self._process.stdin, self._process.stdout
        self._relay = threading.Thread(target=self._relay_output, name=module, daemon=True)
        try:
            self.report = _read_report(module, self._output)
        finally:
            self._relay.start()
            if not hasattr(self, "report"):
                self.stop()

    @property
    def running(self) -> bool:
        """Whether the child is still alive."""
        return self._process.poll() is None

    def stop(self) -> None:
        """Ask the child to end, and wait until it has."""
        # Send a line. Closing the pipe would not be enough, because a process that was forked in the
        # meantime may keep it open.
        with suppress(OSError), self._input:
            self._input.write(b"\n")
        try:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(STOP_SECONDS)
        finally:
            self._process.kill()
            self._process.wait()
        self._relay.join(LAST_OUTPUT_SECONDS)

    def _relay_output(self) -> None:
        with self._output:
            for line in self._output:
                _show(line)


def _read_report(module: str, lines: Iterable[bytes]) -> dict[str, Any]:
    last = "nothing"
    for line in lines:
        other, start, rest = line.partition(_REPORT_START)
        last = _show(other).strip() or last
        if start:
            report: dict[str, Any] = json.loads(start + rest)
            if "error" in report:
                raise (InputError if report["bad_input"] else StreamError)(report["error"])
            return report
    raise StreamError(f"{module} did not start: see what it wrote to standard error. It ended with: {last}")


def _show(output: bytes) -> str:
    text = output.decode(errors="replace").replace("\r\n", "\n")
    # Go on even if there is nowhere to write to. A child whose output nobody reads would come to a halt.
    if text and sys.stderr is not None:
        with suppress(OSError, ValueError):
            print(text, end="", file=sys.stderr, flush=True)
    return text


def report_ready(stop: Callable[[], object], **fields: Any) -> None:
    """In the child: hand `fields` to the parent. A thread calls `stop` once the parent is done or dead."""
    # Wait on a copy of standard input: on Windows, a thread that is blocked on descriptor 0 itself
    # hangs any import that loads a DLL.
    parent_pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def wait() -> None:
        try:
            os.read(parent_pipe, 1)
        finally:
            stop()

    threading.Thread(target=wait, daemon=True).start()
    _report(fields)


def report_failure(error: TomoError) -> None:
    """In the child: have the parent raise `error`."""
    _report({"error": str(error), "bad_input": isinstance(error, InputError)})


def _report(fields: dict[str, Any]) -> None:
    with suppress(OSError):
        print(json.dumps({"pid": os.getpid(), **fields}), flush=True)
