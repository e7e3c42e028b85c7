"""A counter that measures each gate in ticks of a PMT, and the lab's sequencer that makes the gates."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq_simulators.ions.trap import IonTrap

COUNTER, GATE_TERMINAL, PMT_TERMINAL = "Dev1/ctr0", "/Dev1/PFI1", "/Dev1/PFI0"
WIDTH_TERMINAL, TIMEBASE_SOURCE, DUPLICATE_COUNT_PREVENTION = 0x18AA, 0x0143, 0x21AC
_LOT = 50


class DaqError(Exception):
    """An error of NI-DAQmx, with its numeric `code`."""

    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code


@dataclass(slots=True)
class NIDaqFaults:
    """What can be made to go wrong. A fault named `..._after` strikes once, after that many gates."""

    no_shots: bool = False
    overrun_after: int | None = None
    """For this fault, gates are counted when they are read, not when they happen."""
    miss_gate_after: int | None = None
    stray_gate_after: int | None = None
    counter_in_use: bool = False
    refuse_duplicate_count_prevention: bool = False

    def position(self, fault: str, gates: int) -> int | None:
        """Where among the next `gates` gates `fault` strikes, if it does."""
        left: int | None = getattr(self, fault)
        if left is None:
            return None
        setattr(self, fault, left - gates if left >= gates else None)
        return left if left < gates else None


@dataclass
class Task:
    """A client's task: its properties, and the buffer of counts that it has not yet read."""

    properties: dict[int, Any] = field(default_factory=dict)
    capacity: int = 0
    buffer: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    overrun: bool = False


class Counter:
    """Gates come in real time, and are worked out whenever someone looks. Hold `lock` for every call.

    It behaves as the less forgiving boards do: without duplicate count prevention a gate with no photons
    leaves no sample, and the first free-running gate belongs to a shot that began before the last change of
    setting.
    """

    def __init__(
        self, trap: IonTrap, faults: NIDaqFaults, shot_rate: Callable[[], float], free_running: bool
    ) -> None:
        self.lock = threading.Lock()
        self.faults = faults
        self.setting = self._queued_setting = 0
        self._trap, self._shot_rate, self._free_running = trap, shot_rate, free_running
        self._left = math.inf if free_running else 0
        self._clock = time.monotonic()
        self._running: Task | None = None
        self._seeds = trap.rng
        self._spare = np.zeros((0, len(trap.sequence.detectors)), np.int64)
        self._drawn_for = (self.setting, trap.conditions)

    def select(self, setting: int) -> None:
        """Change the setting. With free-running gates, the shot already queued keeps the old one."""
        self._catch_up()
        self._queued_setting = self.setting if self._free_running else setting
        self.setting = setting

    def burst(self, shots: int) -> None:
        """Have the sequencer run `shots` shots. Free-running gates go on without end."""
        self._catch_up()
        self._clock = time.monotonic()
        self._left = math.inf if self._free_running else shots

    def start(self, task: Task) -> None:
        """Start counting into an empty buffer. Raises `DaqError` if the counter is in use."""
        if self._running is not None or self.faults.counter_in_use:
            raise DaqError(-50103, "The specified resource is reserved.")
        self._catch_up()
        self._running, task.buffer, task.overrun = task, task.buffer[:0], False
        self._trap.rng, self._spare = self._seeds.spawn(1)[0], self._spare[:0]

    def stop(self, task: Task) -> None:
        """Stop counting, if `task` is the one that is running."""
        if self._running is task:
            self._running = None

    def available(self, task: Task) -> int:
        """Return the number of gates that can be read now."""
        self._catch_up()
        if task.overrun:
            return task.capacity
        return min(len(task.buffer), self.faults.overrun_after or task.capacity)

    def read(self, task: Task, gates: int) -> NDArray[np.int64]:
        """Take the counts of up to `gates` gates from the buffer. Raises `DaqError` after an overrun."""
        if self.faults.position("overrun_after", gates) is not None or task.overrun:
            task.overrun = True
            raise DaqError(-200279, "The application is not able to keep up with the hardware acquisition.")
        taken, task.buffer = task.buffer[:gates], task.buffer[gates:]
        return taken

    def _catch_up(self) -> None:
        rate = self._shot_rate()
        due = int((time.monotonic() - self._clock) * rate)
        self._clock += due / rate
        shots = int(min(due, self._left))
        self._left -= shots
        task = self._running
        if task is None or not shots or task.overrun or self.faults.no_shots:
            return
        if len(task.buffer) + shots * len(self._trap.sequence.detectors) > task.capacity:
            task.overrun = True
            return
        late = int(self._queued_setting != self.setting)
        counts = [self._trap.shoot(self._queued_setting, 1)] if late else []
        counts.append(self._draw(shots - late))
        self._queued_setting = self.setting
        task.buffer = np.append(task.buffer, self._as_stored(np.concatenate(counts).ravel(), task))

    def _draw(self, shots: int) -> NDArray[np.int64]:
        """Draw shots in lots of a fixed size, so that a seed gives the same ones at any polling rate."""
        if self._drawn_for != (self.setting, self._trap.conditions):
            self._drawn_for, self._spare = (self.setting, self._trap.conditions), self._spare[:0]
        lots = math.ceil((shots - len(self._spare)) / _LOT)
        drawn = np.concatenate([self._spare, *(self._trap.shoot(self.setting, _LOT) for _ in range(lots))])
        self._spare = drawn[shots:]
        return drawn[:shots]

    def _as_stored(self, gates: NDArray[np.int64], task: Task) -> NDArray[np.int64]:
        wired = (task.properties.get(WIDTH_TERMINAL), task.properties.get(TIMEBASE_SOURCE))
        if wired != (GATE_TERMINAL, PMT_TERMINAL):
            return gates[:0]
        if (position := self.faults.position("miss_gate_after", len(gates))) is not None:
            gates = np.delete(gates, position)
        if (position := self.faults.position("stray_gate_after", len(gates))) is not None:
            gates = np.insert(gates, position, 0)
        return gates if task.properties.get(DUPLICATE_COUNT_PREVENTION) else gates[gates > 0]
