"""A service of one's own, in a child process."""

import json
import logging
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from tomo_daq.errors import StreamError
from tomo_daq.io.run_file_format import LOCK_NAME
from tomo_daq.stream.keys import StrPath

log = logging.getLogger(__name__)

STOP_SECONDS = 20.0


@dataclass(frozen=True)
class PrivateService:
    endpoint: str
    runs: Path
    """The folder of its run files."""
    pid: int


@contextmanager
def private_service(runs: StrPath | None = None) -> Iterator[PrivateService]:
    """Run a service on a free loopback port until the block ends or this process dies.

    Run files go to the folder `runs`, by default a new temporary one, and are never deleted. Ctrl-C does not
    reach the service, so a sender inside the block can still close its run.
    """
    folder = Path(tempfile.mkdtemp(prefix="tomo-daq-runs-") if runs is None else runs).absolute()
    try:
        with _start(folder) as child:
            assert child.stdin is not None
            assert child.stdout is not None
            try:
                yield PrivateService(_endpoint(child.stdout.readline()), folder, child.pid)
            finally:
                # A line, and not just the end of the pipe: a process forked since may hold a copy of it.
                with suppress(OSError):
                    child.stdin.write(b"\n")
                with suppress(subprocess.TimeoutExpired):
                    child.wait(STOP_SECONDS)
                child.kill()
    finally:
        if runs is None:
            _report_or_remove(folder)


def _start(folder: Path) -> subprocess.Popen[bytes]:
    # A fresh interpreter, so neither fork nor a second import of the user's script.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "tomo_daq.stream.child", str(folder)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _endpoint(line: bytes) -> str:
    try:
        greeting = json.loads(line)
    except ValueError:
        raise StreamError("the private service did not start: see what it wrote to standard error") from None
    if "error" in greeting:
        raise StreamError(greeting["error"])
    return greeting["endpoint"]


def _report_or_remove(folder: Path) -> None:
    if any(path.name != LOCK_NAME for path in folder.glob("*")):
        log.warning(
            "the raw shots are in the temporary folder %s: name a folder of runs to keep them", folder
        )
    else:
        shutil.rmtree(folder, ignore_errors=True)
