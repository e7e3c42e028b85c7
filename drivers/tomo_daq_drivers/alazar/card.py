"""QCoDeS's ATS9360 driver with buffers that are safe on Linux, and a controller that streams them."""

import ctypes
import mmap
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qcodes.instrument_drivers.AlazarTech import AlazarTechATS9360
from qcodes.instrument_drivers.AlazarTech.ATS import AcquisitionInterface

from tomo_daq.errors import InstrumentError

UNDEFINED = "UNDEFINED"
"""QCoDeS's value for a sample rate that is not set."""
ENDLESS = 0x7FFFFFFF
"""The library's value for a number of records without limit."""


class OwnedBuffer:
    """Page-aligned memory that lives as long as this object or any view of it.

    QCoDeS's own buffer, except on Windows, keeps only the address of memory that Python has already freed.
    """

    def __init__(self, size_bytes: int) -> None:
        self.size_bytes = size_bytes
        self.buffer = np.frombuffer(mmap.mmap(-1, size_bytes), np.uint16)
        self.addr = self.buffer.ctypes.data

    def free_mem(self) -> None:
        """QCoDeS calls this before it drops the buffer, and dropping it is enough."""


class StreamingCard(AlazarTechATS9360):
    """QCoDeS's driver for the card, with buffers whose memory belongs to Python."""

    def allocate_and_post_buffer(self, sample_type: Any, n_bytes: int) -> Any:
        """Make a buffer of `n_bytes` bytes, give it to the card to fill, and return it."""
        buffer = OwnedBuffer(n_bytes)
        self.api.post_async_buffer(self._handle, ctypes.c_void_p(buffer.addr), n_bytes)
        return buffer

    def sync_with_clock(self, internal_rate: int) -> float:
        """Send all settings to the card, with the sample rate in the form that its clock source needs.

        Args:
            internal_rate: Samples a second, if the clock is the internal one.

        Returns:
            The seconds between samples, which QCoDeS cannot work out for an external clock.

        Raises:
            InstrumentError: The clock is not internal, and `external_sample_rate` is not set.
        """
        source, stated_rate = self.clock_source(), self.external_sample_rate()
        if source != "INTERNAL_CLOCK" and stated_rate == UNDEFINED:
            raise InstrumentError(
                f"with clock_source {source} the card cannot tell its sample rate: set external_sample_rate"
            )
        rate_settings = {"INTERNAL_CLOCK": internal_rate, "FAST_EXTERNAL_CLOCK": "EXTERNAL_CLOCK"}
        try:
            with self.syncing():
                self.sample_rate(rate_settings.get(source, UNDEFINED))
                # QCoDeS uses this rate only with the 10 MHz reference, and otherwise warns if it is set.
                if source in rate_settings:
                    self.external_sample_rate(UNDEFINED)
        finally:
            self.external_sample_rate.cache.set(stated_rate)
        return max(self.decimation(), 1) / (internal_rate if source == "INTERNAL_CLOCK" else stated_rate)

    def stream(self, handle: Callable[[NDArray[np.uint16]], bool], started: Callable[[], object]) -> None:
        """Pass each buffer to `handle` before the card gets it back, until `handle` returns False."""
        # QCoDeS wants a number of buffers, and hands them over as they come only if it must reuse them.
        controller: Any = _Controller(handle, started)
        buffers = (ENDLESS - 1) // self.records_per_buffer()
        try:
            with suppress(_Enough):
                self.acquire(buffers_per_acquisition=buffers, acquisition_controller=controller)
        finally:
            self.clear_buffers()


class _Enough(Exception):
    """Raising from a callback is the only way to end an acquisition early."""


class _Controller(AcquisitionInterface[None]):
    def __init__(self, handle: Callable[[NDArray[np.uint16]], bool], started: Callable[[], object]) -> None:
        self._handle, self._started = handle, started

    def pre_acquire(self) -> None:
        self._started()

    def handle_buffer(self, buffer: NDArray[Any], buffer_number: int | None = None) -> None:
        if not self._handle(buffer):
            raise _Enough

    def post_acquire(self) -> None:
        pass
