"""Calling a lab's own function, which may fail or never return, without hanging the acquisition."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InstrumentError

_POLL_SECONDS = 0.05
_STOP_SECONDS = 2.0
"""A call may go on for so long after a stop, so that the device is usually left idle."""


class StoppedError(Exception):
    """The acquisition was stopped, and the function did not return soon after."""


class Caller:
    """Runs one call at a time in a thread of its own, since Python cannot interrupt a function that hangs.

    Args:
        label: What messages call the function, such as "`traces`".
        if_late: What to advise when a call does not return in time.
        if_stuck: What to advise when that call is still running at the next acquisition.
    """

    def __init__(self, label: str, *, if_late: str, if_stuck: str) -> None:
        self._label, self._if_late, self._if_stuck = label, if_late, if_stuck
        self._latest: Future[object] | None = None

    def call(self, function: Callable[[], object], timeout: float, stop: threading.Event) -> object:
        """Return what `function` returns.

        An earlier call that was given up must end first, so that two never talk to the device at once.
        Its result is dropped, because the shutters, the phase or the setting may have changed since.

        Raises:
            InstrumentError: The function raised an error, or did not return within `timeout` seconds.
            StoppedError: `stop` was set, and the function did not return soon after.
        """
        if self._latest is not None and not _ends(self._latest, timeout, stop):
            raise InstrumentError(
                f"an earlier call of {self._label} has still not returned: {self._if_stuck}"
            )
        outcome: Future[object] = Future()

        def run() -> None:
            try:
                outcome.set_result(function())
            except BaseException as error:  # noqa: BLE001 - raised again below, in the caller's thread
                outcome.set_exception(error)

        threading.Thread(target=run, name=self._label, daemon=True).start()
        self._latest = outcome
        if not _ends(outcome, timeout, stop):
            raise InstrumentError(f"{self._label} did not return within {timeout:g} s: {self._if_late}")
        self._latest = None
        error = outcome.exception()
        if error is not None and not isinstance(error, KeyboardInterrupt):
            raise InstrumentError(f"{self._label} raised {type(error).__name__}: {error}") from error
        return outcome.result()


def _ends(outcome: Future[object], timeout: float, stop: threading.Event) -> bool:
    """Whether the call ends in time. The wait is in slices, which Ctrl-C can interrupt on Windows too."""
    began = not_stopped_at = time.monotonic()
    while not wait([outcome], min(timeout, _POLL_SECONDS)).done:
        now = time.monotonic()
        if not stop.is_set():
            not_stopped_at = now
            if now - began >= timeout:
                return False
        elif now - not_stopped_at >= _STOP_SECONDS or now - began >= timeout:
            raise StoppedError
    return True


def plain_array(returned: object, label: str, *, masked: str, rows: str) -> NDArray[Any]:
    """Copy what a function returned into an array of its own, since the function may reuse its buffer.

    Args:
        returned: An array or nested lists.
        label: What messages call the function.
        masked: The end of the message that begins "... returned masked".
        rows: What messages call the rows.

    Raises:
        InstrumentError: Some values are masked, or they do not form one array.
    """
    if _has_masked_values(returned):
        raise InstrumentError(f"{label} returned masked {masked}")
    try:
        return np.array(returned, order="C")
    except (ValueError, TypeError) as error:
        raise InstrumentError(
            f"{label} returned something that is not one array, such as {rows} of unequal length ({error})"
        ) from None


def _has_masked_values(returned: object) -> bool:
    if isinstance(returned, list | tuple):
        return bool(returned) and not np.isscalar(returned[0]) and any(map(_has_masked_values, returned))
    return bool(np.ma.is_masked(returned))
