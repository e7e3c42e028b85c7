"""Calling a lab's own function, which may fail or never return, without hanging the acquisition."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait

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
    """

    def __init__(self, label: str) -> None:
        self._label = label
        self._latest: Future[object] | None = None

    def call(self, function: Callable[[], object], timeout: float, stop: threading.Event) -> object:
        """Return what `function` returns.

        An earlier call that was given up must end first, so that two never talk to the device at once.
        Its result is dropped, because the shutters or the phase may have moved since.

        Raises:
            InstrumentError: The function raised an error, or did not return within `timeout` seconds.
            StoppedError: `stop` was set, and the function did not return soon after.
        """
        if self._latest is not None and not _ends(self._latest, timeout, stop):
            raise InstrumentError(
                f"an earlier call of {self._label} has still not returned: give the device a trigger, or "
                "reset it"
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
            raise InstrumentError(
                f"{self._label} did not return within {timeout:g} s: check the trigger's cable, source and "
                "level, or raise trigger_timeout"
            )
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
