"""Putting an open run back in place after somebody replaced its file with a copy.

The copy lacks whatever was acknowledged after it was made. The service still has the original open, even if
it has been deleted, so it can write the whole run out again.
"""

import logging
import secrets
import time
from contextlib import suppress
from pathlib import Path

from tomo_daq.runs.writer import FileChanged, RunWriter
from tomo_daq.stream.service.folder_lock import SETTLE_SECONDS

log = logging.getLogger(__name__)

_PARTS = ("", "-wal", "-shm")
"""The endings of the files that make up an open database."""


def restore(original: RunWriter, path: Path, *, wait: bool = True) -> None:
    """Write the run that `original` holds open to `path`. What was there is kept under another name.

    Raises `FileChanged` if nothing is at `path`, since a run that was deleted is meant to be gone; and with
    `wait`, while the copy may still be arriving.
    """
    if not path.exists():
        raise FileChanged(f"{path.name} has been moved or deleted: put it back for the run to go on")
    if wait and 0 <= time.time() - _last_change(path) < SETTLE_SECONDS:
        raise FileChanged(f"{path.name} or its log has been replaced, and is about to be restored")
    draft, aside = path.with_suffix(".draft"), path.with_suffix(f".replaced-{secrets.token_hex(4)}")
    try:
        draft.unlink(missing_ok=True)
        original.copy_to(draft)
        for part in _PARTS:
            with suppress(FileNotFoundError):
                Path(f"{path}{part}").rename(f"{aside}{part}")
        draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)
    log.warning(
        "%s had been replaced and is restored in full; what was in its place is now %s", path, aside.name
    )


def _last_change(path: Path) -> float:
    times = [0.0]
    for part in _PARTS:
        with suppress(FileNotFoundError):
            times.append(Path(f"{path}{part}").stat().st_ctime)
    return max(times)
