"""Keeping a folder of runs to one service, also when the lock file or the folder is removed or replaced."""

import os
import sqlite3
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from tomo_daq.runs.format import LOCK_NAME, lock_folder
from tomo_daq.runs.writer import file_identity

SETTLE_SECONDS = 1.0
"""How long to keep out of a folder that somebody is changing. A new file would make their `rm -r` fail."""


class FolderTaken(OSError):
    """Another service holds the folder."""


class FolderLock:
    """Holds `folder` until `close`. Raises `FolderTaken`, or one of `WRITE_ERRORS`, if it cannot."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock_path = folder, folder / LOCK_NAME
        self._folder_hold = ExitStack()
        self._folder_identity: tuple[int, int] | None = None
        self._lock: sqlite3.Connection | None = None
        self._lock_identity: tuple[int, int] | None = None
        self._last_held = time.monotonic()
        try:
            self._take(timeout=1.0)
        except BaseException:
            self.close()
            raise

    def renew(self, *, at_once: bool = False) -> None:
        """Make sure that we hold the folder that is now at the path, or raise as the constructor does.

        A lock file that has gone is made again after `SETTLE_SECONDS`, or now with `at_once`.
        """
        identity = file_identity(self._lock_path)
        if identity is not None and identity == self._lock_identity:
            self._last_held = time.monotonic()
        elif at_once or identity is not None or time.monotonic() > self._last_held + SETTLE_SECONDS:
            self._take(timeout=0)
        else:
            self._hold_folder(timeout=0)

    def close(self) -> None:
        if self._lock is not None:
            self._lock.close()
        self._folder_hold.close()

    def _take(self, timeout: float) -> None:
        self._hold_folder(timeout)
        if (lock := lock_folder(self._folder, timeout)) is None:
            raise self._taken()
        if self._lock is not None:
            self._lock.close()
        self._lock, self._lock_identity = lock, file_identity(self._lock_path)

    def _hold_folder(self, timeout: float) -> None:
        """Lock the folder itself, which outlasts the lock file. Windows lets nobody delete that file."""
        if sys.platform != "win32":
            import fcntl

            identity = file_identity(self._folder)
            if identity is not None and identity == self._folder_identity:
                return
            with ExitStack() as hold:
                descriptor = os.open(self._folder, os.O_RDONLY)
                hold.callback(os.close, descriptor)
                end = time.monotonic() + timeout
                while True:
                    try:
                        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    except BlockingIOError:
                        if time.monotonic() >= end:
                            raise self._taken() from None
                        time.sleep(0.02)
                        continue
                    except OSError:
                        pass  # This file system cannot lock a folder, so the lock file has to do.
                    break
                self._folder_hold.close()
                self._folder_hold, self._folder_identity = hold.pop_all(), identity

    def _taken(self) -> FolderTaken:
        return FolderTaken(
            f"another service is using {self._folder}: connect to that one, or take another folder"
        )
