"""A server in a child process that Ctrl-C does not reach, and that does not outlive its parent."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from tomo_daq.errors import InputError, StreamError, TomoError

STOP_SECONDS = 20.0


@contextmanager
def child_process(module: str, *arguments: str) -> Iterator[dict[str, Any]]:
    """Run `python -m module`, and give what it passes to `report_ready`, with its `pid`.

    It is a fresh interpreter: no fork, and no second import of the user's script.
    """
    with subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    ) as child:
        assert child.stdin is not None
        assert child.stdout is not None
        try:
            # Skip anything else that was printed while the child's interpreter started.
            line = next((line for line in child.stdout if line.startswith(b'{"pid":')), None)
            if line is None:
                raise StreamError(f"{module} did not start: see what it wrote to standard error")
            report = json.loads(line)
            if "error" in report:
                raise (InputError if report["bad_input"] else StreamError)(report["error"])
            yield report
        finally:
            # Tell the child to stop by sending a line. Closing the pipe would not be enough, because a
            # process that was forked in the meantime may keep it open.
            with suppress(OSError):
                child.stdin.write(b"\n")
            with suppress(subprocess.TimeoutExpired):
                child.wait(STOP_SECONDS)
            child.kill()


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
        # The parent stops reading now, so send later output to standard error, where it cannot block.
        os.dup2(2, 1)
