"""Blocks of shots at one setting, each counted from a freshly armed counter.

Gates carry no time stamp, so their order alone could not say where one setting ends and the next begins.
The setting is therefore changed only while the counter is stopped: no lost gate can shift it.
"""

import threading
import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from qcodes.parameters import ParameterBase

from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.counter import Tally
from tomo_daq_drivers.nidaq.board import Board

POLL_SECONDS = 0.002
MAX_BAD_BURSTS = 3


class BlockReader:
    """Reads blocks of shots, each at one setting, from `board` and adds them to `tally`."""

    def __init__(self, board: Board, tally: Tally, timeout: float, stop: threading.Event) -> None:
        self._board, self._tally, self._timeout, self._stop = board, tally, timeout, stop
        self._bad_bursts = self._bad_in_a_row = 0

    def take_free_running(self, setting: int, shots: int, skip: int) -> None:
        """Count gates that come by themselves, after `skip` that may have begun before the setting held."""
        seen = 0
        with self._board.armed():
            for gates in self._read(skip + shots, self._timeout):
                self._deliver(setting, gates[max(skip - seen, 0) :])
                seen += len(gates)
        if seen < skip + shots and not self._stop.is_set():
            raise self._silence()

    def take_burst(self, setting: int, shots: int, burst: ParameterBase) -> None:
        """Have the sequencer run `shots` shots, and check that just that many shots' gates come."""
        expected = shots * self._tally.detectors
        with self._board.armed():
            began = time.monotonic()
            burst.set(shots)
            pieces = list(self._read(expected, self._timeout))
            if sum(map(len, pieces)) == expected:
                # After a stray gate, the last true one is still to come.
                pieces += self._read(1, 3 * (time.monotonic() - began) / shots)
        if self._stop.is_set():
            return
        if not pieces:
            raise self._silence()
        gates = np.concatenate(pieces)
        if len(gates) == expected:
            self._bad_in_a_row = 0
            self._deliver(setting, gates)
            return
        self._bad_bursts += 1
        self._bad_in_a_row += 1
        seen = f"{len(gates)} gates" if len(gates) < expected else "more gates"
        message = (
            f"a burst at setting {setting} gave {seen} where {expected} were due, so its counts could not be "
            f"matched to shots; {self._bad_bursts} such burst(s) were left out. Check the gate signal"
        )
        if self._bad_in_a_row >= MAX_BAD_BURSTS:
            raise InstrumentError(message)
        self._tally.warn("missed_gate", message)

    def _read(self, gates: int, patience: float) -> Iterator[NDArray[np.uint32]]:
        """Up to `gates` gates as they come, until none has come for `patience` seconds."""
        deadline = time.monotonic() + patience
        while gates and not self._stop.is_set():
            asked = time.monotonic()
            piece = self._board.read(gates)
            if len(piece):
                gates -= len(piece)
                yield piece
                deadline = time.monotonic() + patience
            elif asked > deadline:
                return
            if gates:
                time.sleep(POLL_SECONDS)

    def _deliver(self, setting: int, gates: NDArray[np.uint32]) -> None:
        photons = gates.reshape(-1, self._tally.detectors)
        self._tally.add([(np.full(len(photons), setting), photons)])

    def _silence(self) -> InstrumentError:
        return InstrumentError(
            f"no gates for {self._timeout:g} s (the timeout parameter): is the sequence running, and its "
            f"gate wired to gate_terminal? {self._tally.shots} shots were delivered"
        )
