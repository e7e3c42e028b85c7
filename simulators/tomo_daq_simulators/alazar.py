"""An ATS9360 on a simulated homodyne bench. It replaces the vendor's library under QCoDeS's driver."""

import ctypes
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qcodes import validators
from qcodes.instrument import InstrumentBaseKWArgs
from qcodes.instrument.mockers.simulated_ats_api import SimulatedATS9360API
from qcodes.instrument_drivers.AlazarTech.constants import API_SUCCESS, ReturnCode
from qcodes.parameters import Parameter

from tomo_daq_simulators.bench import SimulatedBench
from tomo_daq_simulators.optics import Optics, digitize

_RANGE_VOLTS = 0.4
_RESTART_SECONDS = 0.003
_HOLD_OFF_REGISTER = 58
_DELAY_STEPS = {1: 16, 2: 8}
"""The step of the trigger delay in samples, for each number of inputs. A delay between two steps is silently
rounded down, which is the worst that a real card could do."""


@dataclass
class AlazarFaults:
    """What can be made to go wrong, until it is cleared."""

    no_triggers: bool = False
    dead_monitor: bool = False
    overflow_after: int | None = None
    """Buffers to deliver before one overflow."""
    refuse_settings: bool = False


class Card(SimulatedATS9360API):
    """Fills the posted buffers in order, with records of 12-bit codes whose inputs alternate.

    With `paced`, triggers arrive in real time: a buffer is ready only when its triggers have come, and the
    card overflows once they exceed the buffers posted. The time taken to compute the physics is not counted
    against the host, which it reads from `clock`.
    """

    def __init__(self, optics: Optics, rng: np.random.Generator, paced: bool) -> None:
        # QCoDeS keeps one instance for each first argument, which is meant to be the library's path.
        super().__init__()
        self.faults = AlazarFaults()
        self.clock: Callable[[], float] = time.perf_counter
        self.external_clock = 1e9
        """The frequency at the clock input, in Hz."""
        self._optics, self._rng, self._paced = optics, rng, paced
        self._registers = {8: 0, _HOLD_OFF_REGISTER: 0}
        self._posted: deque[tuple[int | None, int]] = deque()
        self._rate: float | None = 1e9
        """None while the card follows the clock input."""
        self._decimation, self._delay = 1, 0
        self._shape, self._inputs = (0, 0), 3
        self._capturing = False
        self._backlog = self._returned_at = 0.0

    def read_register_(self, handle: int, offset: int) -> int:
        """Return the value of the register at `offset`."""
        return self._registers[offset]

    def write_register_(self, handle: int, offset: int, value: int) -> None:
        """Store `value` in the register at `offset`."""
        self._registers[offset] = value

    def _sync_dll_call(self, c_name: str, *args: Any) -> None:
        """Every other call into the library arrives here, with QCoDeS parameters as its values."""
        if c_name == "AlazarSetCaptureClock":
            if self.faults.refuse_settings:
                raise _error(513, "ApiFailed", c_name)
            self._rate = None if args[1]() == "FAST_EXTERNAL_CLOCK" else args[2]()
            self._decimation = max(args[4](), 1)
        elif c_name == "AlazarSetTriggerDelay":
            self._delay = args[1]()
        elif c_name == "AlazarBeforeAsyncRead":
            self._inputs, self._shape = args[1], (args[4], args[3])
        elif c_name == "AlazarStartCapture":
            self._capturing, self._backlog, self._returned_at = True, 0.0, self.clock()
            self._optics.idle(_RESTART_SECONDS)
        elif c_name == "AlazarAbortAsyncRead":
            self._capturing = False
            self._posted.clear()
        super()._sync_dll_call(c_name, *args)

    def post_async_buffer(self, handle: int, buffer: ctypes.c_void_p, buffer_length: int) -> ReturnCode:
        """Queue a buffer of `buffer_length` bytes to be filled. One that is too small is refused."""
        if buffer_length < 2 * self._shape[0] * self._shape[1] * self._inputs.bit_count():
            raise _error(513, "ApiFailed: the buffer is too small", "AlazarPostAsyncBuffer")
        self._posted.append((buffer.value, buffer_length))
        return API_SUCCESS

    def wait_async_buffer_complete(
        self, handle: int, buffer: ctypes.c_void_p, timeout_in_ms: int
    ) -> ReturnCode:
        """Fill the oldest queued buffer, or raise the library's error for a time-out or an overflow."""
        function = "AlazarWaitAsyncBufferComplete"
        if not (self._capturing and self._posted and buffer.value and buffer.value == self._posted[0][0]):
            raise _error(573, "ApiBufferNotReady", function)
        rate = self._optics.knobs.trigger_rate
        self._backlog += (self.clock() - self._returned_at) * rate
        if self.faults.overflow_after == 0 or (
            self._paced and self._backlog > len(self._posted) * self._shape[0]
        ):
            self.faults.overflow_after = None
            raise _error(582, "ApiBufferOverflow", function)
        wait = max(0.0, self._shape[0] - self._backlog) / rate if self._paced else 0.0
        if self.faults.no_triggers or wait > timeout_in_ms / 1000:
            time.sleep(timeout_in_ms / 1000)
            raise _error(579, "ApiWaitTimeout", function)

        ready_at = time.perf_counter() + wait
        memory = (ctypes.c_uint16 * (self._posted.popleft()[1] // 2)).from_address(buffer.value)
        self.fill(np.ctypeslib.as_array(memory))
        if (remaining := ready_at - time.perf_counter()) > 0:
            time.sleep(remaining)
        if self.faults.overflow_after is not None:
            self.faults.overflow_after -= 1
        self._backlog, self._returned_at = max(0.0, self._backlog - self._shape[0]), self.clock()
        return API_SUCCESS

    def fill(self, memory: NDArray[np.uint16]) -> None:
        """Write one buffer of new records into `memory`, in the card's format."""
        records, samples = self._shape
        interval = self._decimation / (self._rate or self.external_clock)
        delay = self._delay - self._delay % _DELAY_STEPS[self._inputs.bit_count()]
        # A record starts on a tick of the sample clock, and nothing tells where the trigger fell before it.
        starts = interval * (delay + self._rng.random(records))
        shots = self._optics.shoot(starts, samples, interval)
        monitor = shots.monitor
        if self.faults.dead_monitor:
            monitor = self._rng.normal(0, 0.002, monitor.shape).astype(np.float32)
        inputs = [volts for mask, volts in ((1, shots.signal), (2, monitor)) if self._inputs & mask]
        codes = digitize(np.stack(inputs, axis=-1), -_RANGE_VOLTS, _RANGE_VOLTS / 2047.5, 4096)
        memory[: codes.size] = codes.ravel() << 4


def _error(code: int, meaning: str, function: str) -> RuntimeError:
    return RuntimeError(f"error {code}: {meaning} from function {function}")


class SimulatedAlazar(SimulatedBench):
    """A homodyne bench with a card: give `api` to the driver. `faults` says what goes wrong.

    Args:
        paced: Whether buffers take real time and can overflow. Without it they are ready at once.
    """

    def __init__(
        self,
        name: str = "bench",
        *,
        state: str | ArrayLike = "cat:1.8:odd",
        efficiency: float = 0.85,
        seed: int | None = 0,
        paced: bool = True,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        super().__init__(name, state=state, efficiency=efficiency, seed=seed, **kwargs)
        self.api = Card(self.optics, self.rng, paced)
        self.faults = self.api.faults
        self.external_clock: Parameter = self.add_parameter(
            "external_clock",
            unit="Hz",
            vals=validators.Numbers(300e6, 1.8e9),
            get_cmd=lambda: self.api.external_clock,
            set_cmd=lambda hertz: setattr(self.api, "external_clock", hertz),
        )
        """The frequency at the card's clock input, which it follows whatever rate the driver is told."""
