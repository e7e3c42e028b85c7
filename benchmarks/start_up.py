"""What `tomo-daq reconstruct` takes for a small text file, against importing the libraries that it needs.

Each job is a new process, and its CPU time is counted. Bytecode is compiled beforehand, as pip does.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row
from tests.support.small_commands import small_commands

FLOOR = "import numpy, scipy.linalg, scipy.special, typer; from pydantic import BaseModel"
LESS_GARBAGE = "import atexit, gc; gc.set_threshold(50_000); atexit.register(gc.freeze); "
"""The command tunes the garbage collector like this. That would shorten the floor too, so both are shown."""
COMMAND = "from tomo_daq.cli.main import main; main()"
ROUNDS = 7
TARGET = 1.3


def cpu_seconds(folder: Path, program: str, *arguments: str) -> float:
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    environment.setdefault("PYTHONPYCACHEPREFIX", str(folder / "bytecode"))
    before, start = os.times(), time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", program, *arguments], env=environment, capture_output=True, check=True
    )
    after, elapsed = os.times(), time.perf_counter() - start
    used = after.children_user + after.children_system - before.children_user - before.children_system
    return used or elapsed  # Windows does not report the CPU time of child processes.


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        commands = small_commands(folder)
        jobs = [
            (FLOOR,),
            (LESS_GARBAGE + FLOOR,),
            *((COMMAND, *arguments) for arguments in commands.values()),
        ]
        seconds = [[cpu_seconds(folder, *job) for job in jobs] for _ in range(1 + ROUNDS)]
    floor, tuned, *spent = np.median(seconds[1:], axis=0).tolist()  # The first round compiles the bytecode.
    for kind, whole in zip(commands, spent, strict=True):
        measured = (
            f"{whole / floor:.2f} times the floor ({whole:.2f} s; {floor:.2f} s), "
            f"{whole / tuned:.2f} times the tuned floor"
        )
        yield Row(f"`tomo-daq reconstruct {kind}`", measured, f"{TARGET} times", whole <= TARGET * floor)
