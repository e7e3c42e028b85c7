"""The experiment that a lab would write: it steps through the settings and publishes the counts."""

import copy
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq_simulators.artiq.master import Master
from tomo_daq_simulators.artiq.scheduler import ScheduledRun
from tomo_daq_simulators.ions.trap import IonTrap

LAYOUTS = ("blocks", "shots", "array")
_SHOTS_BETWEEN_RESETS = 5000


@dataclass(slots=True)
class ArtiqFaults:
    """What can be made to go wrong. A fault named `..._after` strikes once, after that many shots."""

    no_shots: bool = False
    negative_count_after: int | None = None
    fractional_count_after: int | None = None
    unknown_setting_after: int | None = None
    skip_setting_after: int | None = None
    """The counts are published without their setting."""
    fail_after: int | None = None
    """The experiment raises an exception."""
    disconnect_after: int | None = None
    """Subscribers are cut off, and miss a block."""
    restart_after: int | None = None
    """The master loses its subscribers, runs and datasets."""

    def strikes(self, fault: str, shots: int) -> bool:
        """Whether `fault` is due at a block of `shots` shots."""
        left = getattr(self, fault)
        if left is not None:
            setattr(self, fault, left - shots if left > 0 else None)
        return left is not None and left <= 0


@dataclass
class Tomography:
    """A run of `shots` shots (an argument), or without end.

    Between blocks it pauses for runs of higher priority. A `background` run instead ends for any other.
    An endless run waits while nobody is subscribed. A block is taken before its time has passed and published
    after, so a new subscriber's first block may be older than the subscription, as in a lab.
    """

    master: Master
    trap: IonTrap
    faults: ArtiqFaults
    shot_rate: Callable[[], float]
    layout: str
    block: int
    counts: str
    settings: str

    def __call__(self, run: ScheduledRun) -> None:
        # A paused run and the one that overtook it must not share their progress.
        copy.copy(self)._take_shots(run)

    def _take_shots(self, run: ScheduledRun) -> None:
        arguments = run.expid.get("arguments", {})
        left = arguments.get("shots", math.inf)
        self._run, self._endless, self._background = run, left == math.inf, arguments.get("background", False)
        self._due = time.monotonic()
        rows = max(_SHOTS_BETWEEN_RESETS // self.block, 1)
        for turn in itertools.count():
            if left > 0 and not self._background and run.pause():
                self._due = time.monotonic()
            if left <= 0 or not self._wait(0):
                return
            if turn % rows == 0:
                self._reset(rows)
            shots = min(self.block, left)
            left -= self._take_block(turn % rows, turn % len(self.trap.sequence.settings), shots)

    def _reset(self, rows: int) -> None:
        detectors = len(self.trap.sequence.detectors)
        shape = (rows, self.block, detectors) if detectors > 1 else (rows, self.block)
        self.master.set_dataset(self.settings, np.zeros(rows, np.int32) if self.layout == "array" else [])
        self.master.set_dataset(self.counts, np.zeros(shape, np.int32) if self.layout == "array" else [])

    def _take_block(self, row: int, setting: int, shots: int) -> int:
        """Returns the number of shots published."""
        conditions = self.trap.conditions
        counts: NDArray[Any] = self.trap.shoot(setting, shots).astype(np.int32)
        counts = counts[:, 0] if counts.shape[1] == 1 else counts
        if not self._wait(1 if self.layout == "shots" else shots):
            return 0
        label, counts = self._spoil(setting, counts)
        if self.layout != "shots":
            self._publish(row, label, counts)
            return shots
        for done, count in enumerate(counts, 1):
            self._publish(row, label, count)
            # Shots are drawn in advance for speed, so they are dropped when a knob is turned.
            if done < shots and not (self._wait(1) and self.trap.conditions is conditions):
                break
        return done

    def _spoil(self, setting: int, counts: NDArray[Any]) -> tuple[int | None, NDArray[Any]]:
        faults, shots = self.faults, len(counts)
        if faults.strikes("fail_after", shots):
            raise RuntimeError("RTIO input overflow (simulated)")
        if faults.strikes("restart_after", shots):
            self.master.restart()
            raise SystemError("the worker ends with its master")
        if faults.strikes("disconnect_after", shots):
            self.master.disconnect()
        if faults.strikes("negative_count_after", shots):
            counts[0] = -1
        if faults.strikes("fractional_count_after", shots):
            counts = counts + 0.5
        if faults.strikes("unknown_setting_after", shots):
            setting = len(self.trap.sequence.settings)
        return None if faults.strikes("skip_setting_after", shots) else setting, counts

    def _publish(self, row: int, setting: int | None, counts: Any) -> None:
        if self.layout == "array":
            if setting is not None:
                self.master.mutate_dataset(self.settings, row, setting)
            self.master.mutate_dataset(self.counts, ((row, row + 1), (0, len(counts))), counts[np.newaxis])
        else:
            if setting is not None:
                self.master.append_to_dataset(self.settings, setting)
            self.master.append_to_dataset(self.counts, counts)

    def _wait(self, shots: int) -> bool:
        """Let the time of some shots pass, and say whether the run may go on."""
        self._due += shots / self.shot_rate()
        while not (self._run.termination_requested.is_set() or self._must_give_way()):
            now = time.monotonic()
            if self.faults.no_shots or (self._endless and not self.master.has_audience):
                self._due = now + 0.005
            elif now >= self._due:
                return True
            time.sleep(min(self._due - now, 0.02))
        return False

    def _must_give_way(self) -> bool:
        return self._background and len(self.master.get_status()) > 1
