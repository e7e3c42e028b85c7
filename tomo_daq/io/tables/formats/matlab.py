"""MATLAB files before version 7.3, read with SciPy in a process of its own.

SciPy's reader can crash on corrupt bytes, which would end the user's program with no message. The process
is started once, serves every file, and ends with this one.
"""

import atexit
import json
import math
import os
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.io.tables.array_files import MAX_LOADED_BYTES, Array, decoding, flatten, refuse_if_huge

PATIENCE_SECONDS = 60.0
"""A file gets this long, and a second more for each MB."""

_lock = threading.Lock()
_workers: dict[int, subprocess.Popen[str]] = {}
"""By the id of the process that started each, so that a copy made by multiprocessing starts its own."""


def read(path: Path, dataset: str | None) -> dict[str, Array]:
    """The arrays of numbers, with the fields of structs as name/field."""
    with tempfile.TemporaryDirectory(prefix="tomo-daq-") as folder:
        reply = _ask([str(path.absolute()), str(path), folder], PATIENCE_SECONDS + path.stat().st_size / 1e6)
        if not reply:
            raise InputError(f"{path}: this MATLAB file is corrupt: SciPy's reader crashed or hung on it")
        if isinstance(names := json.loads(reply), str):
            raise InputError(names)
        arrays = [np.load(Path(folder, f"{index}.npy")) for index in range(len(names))]
    return {name: Array(array.shape, array.__getitem__) for name, array in zip(names, arrays, strict=True)}


def _ask(request: list[str], seconds: float) -> str:
    """The worker's line of reply, or nothing if it died or took too long."""
    with _lock:
        worker = _workers.get(os.getpid())
        if worker is None or worker.poll() is not None:
            _stop()
            worker = _workers[os.getpid()] = _start()
        assert worker.stdin is not None
        assert worker.stdout is not None
        timer, reply = threading.Timer(seconds, worker.kill), ""
        timer.start()
        try:
            with suppress(OSError):
                print(json.dumps(request), file=worker.stdin, flush=True)
                reply = worker.stdout.readline()
        finally:
            timer.cancel()
            # After a bad file its memory may be corrupt, and after Ctrl-C its reply is still to come.
            if not reply.startswith("["):
                _stop()
        return reply


def _start() -> subprocess.Popen[str]:
    paths = os.pathsep.join([str(Path(__file__).parents[4]), *filter(None, sys.path)])
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        env=os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
    )


@atexit.register
def _stop() -> None:
    if worker := _workers.pop(os.getpid(), None):
        worker.kill()
        with suppress(OSError), worker:
            pass  # Leaving the block closes its pipes and waits for it.


def _convert(source: str, shown: Path, folder: str) -> list[str]:
    """Save each array of the file as a numbered .npy file, and return their names."""
    from scipy.io import loadmat, whosmat

    with Path(source).open("rb") as stream:
        refuse_if_huge(shown, sum(8 * math.prod(shape) for _, shape, _ in whosmat(stream)))
        variables = loadmat(stream, simplify_cells=True)
    arrays = dict(flatten("", {name: value for name, value in variables.items() if name[:2] != "__"}))
    for index, array in enumerate(arrays.values()):
        np.save(Path(folder, f"{index}.npy"), array.read(()))
    return list(arrays)


def _serve() -> None:
    """Answer each request with a list of names, or with the message of a refusal."""
    if sys.platform == "linux":  # It would promise any amount of memory to a corrupt array, and then run out.
        import resource

        with suppress(ValueError):
            resource.setrlimit(resource.RLIMIT_DATA, (3 * MAX_LOADED_BYTES,) * 2)
    for line in sys.stdin:
        source, shown, folder = json.loads(line)
        reply: list[str] | str
        try:
            with decoding(Path(source), "a MATLAB file"):
                reply = _convert(source, Path(shown), folder)
        except InputError as error:
            reply = str(error).replace(source, shown, 1)
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    _serve()
