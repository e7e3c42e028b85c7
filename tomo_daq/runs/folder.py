"""Finding the runs in a folder."""

import os
import re
from pathlib import Path

from tomo_daq.errors import InputError
from tomo_daq.runs.format import SUFFIX, RunSummary
from tomo_daq.runs.reader import RunFile


def list_runs(folder: str | os.PathLike[str], *, check: bool = False) -> tuple[list[RunSummary], list[str]]:
    """List the run files in a folder. No service needs to be running.

    Args:
        folder: The folder of run files.
        check: Read every batch too, so that damage anywhere in a file is found.

    Returns:
        The runs, oldest first, and a message for each file that cannot be read.

    Raises:
        InputError: There is no such folder.
    """
    if not Path(folder).is_dir():
        raise InputError(f"{folder}: there is no such folder")
    runs, problems = [], []
    for path in sorted(Path(folder).glob(f"*{SUFFIX}")):
        try:
            with RunFile(path) as run:
                if check:
                    run.check()
                runs.append(run.summary)
        except InputError as error:
            problems.append(str(error))
    return sorted(runs, key=lambda run: run.started), problems


def find_run(folder: str | os.PathLike[str], run_id: str) -> Path:
    """Find the file that holds a run.

    Args:
        folder: The folder of run files.
        run_id: The run's id, such as `Sender.id`.

    Returns:
        The file's path. Of several copies, it is the one with the most shots.

    Raises:
        InputError: No readable file in the folder holds that run.
    """
    runs, problems = list_runs(folder)
    copies = [run for run in runs if run.id == run_id and run.outcome != "undelivered"]
    if not copies:
        unreadable = (
            f", unless it is in a file that cannot be read, such as {problems[0]}" if problems else ""
        )
        raise InputError(f"{folder} holds no run with the id {run_id!r:.80}{unreadable}")
    return Path(folder, max(copies, key=lambda run: run.shots).file)


def locate_run(run: str | os.PathLike[str], folder: str | os.PathLike[str] = "runs") -> Path:
    """The path that `run` stands for: itself, unless it can only be the id of a run in `folder`.

    Raises:
        InputError: It has the form of an id, but there is neither such a file nor such a run.
    """
    if Path(run).exists() or not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", os.fspath(run)):
        return Path(run)
    try:
        return find_run(folder, os.fspath(run))
    except InputError as error:
        raise InputError(
            f"{run}: there is no such file. If it is a run's id, `runs` must name its folder: {error}"
        ) from None
