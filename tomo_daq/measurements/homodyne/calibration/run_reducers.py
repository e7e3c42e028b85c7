"""The traces of a run's one or two detectors to batches, behind one interface."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from tomo_daq.errors import InputError, InstrumentError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.measurements.homodyne.calibration.delay_check import DelayCheck
from tomo_daq.measurements.homodyne.calibration.mode import MARGIN
from tomo_daq.measurements.homodyne.calibration.monitor_phase import FringeError
from tomo_daq.measurements.homodyne.calibration.reducer import PhaseMemory, Reducer, Warn
from tomo_daq.measurements.homodyne.calibration.traces import Traces
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration
from tomo_daq.measurements.homodyne.description import ModelPhaseMode

_TWO_WAY_CODES = ("scan_direction", "scan_reverses")
_TWO_WAY = (
    "the scan runs both ways, or its return is slow. A monitor cannot tell which way the phase then moves, "
    "and the wrong sign on one of two modes can hide or imitate entanglement. Do not use this run: scan with "
    "a sawtooth whose fly-back is at least three times as fast as its ramp, or step the phase"
)
_UNSEEN = (
    "the monitor showed too few fly-backs to tell that the scan is a sawtooth. If it runs both ways, some "
    "phases have the wrong sign, and the state is wrong: make each call long enough to hold a fly-back"
)


class OneDetector:
    """A `Reducer`, with the methods of `TwoDetectors`."""

    def __init__(
        self,
        calibration: HomodyneCalibration,
        warn: Warn,
        max_clipped: float,
        phase_mode: ModelPhaseMode,
        memory: PhaseMemory,
    ) -> None:
        self.warners: list[Warn] = [warn]
        self.each = [Reducer(calibration, warn, max_clipped, phase_mode=phase_mode, memory=memory)]

    @property
    def unphased(self) -> int:
        return self.each[0].unphased

    def add(self, signals: Sequence[Traces], monitors: Sequence[Traces | None]) -> None:
        self.each[0].add(signals[0], monitors[0])

    def take(self, phases: Sequence[float | None], continues: bool) -> Batch:
        return self.each[0].take(phases[0], continues=continues)

    def flush(self) -> Iterator[Batch]:
        return self.each[0].flush()


class TwoDetectors:
    """A `Reducer` for each detector. A shot is kept for both or for neither, so that they stay paired."""

    def __init__(
        self,
        calibrations: Sequence[HomodyneCalibration],
        warn: Warn,
        max_clipped: float,
        memories: Sequence[PhaseMemory],
    ) -> None:
        self._send, self._memories = warn, memories
        self._messages: dict[str, dict[int, str]] = {}
        self.warners: list[Warn] = [partial(self._warn_of, number) for number in range(2)]
        """For each detector, a function that warns of it by name."""
        self.each = [
            Reducer(calibration, warner, max_clipped, memory=memory)
            for calibration, warner, memory in zip(calibrations, self.warners, memories, strict=True)
        ]
        self.unphased = 0
        """Shots left out because either detector's monitor did not give their phase."""
        self._monitored = [False, False]
        self._delay_check = DelayCheck(calibrations, warn)

    def add(self, signals: Sequence[Traces], monitors: Sequence[Traces | None]) -> None:
        """Reduce both detectors' traces of the same triggers, as `Reducer.add` does, or refuse both."""
        shifts = _shifts([reducer.calibration for reducer in self.each], signals[0].samples)
        signals = [_shifted(signal, shift) for signal, shift in zip(signals, shifts, strict=True)]
        pieces = []
        for number, (reducer, monitor) in enumerate(zip(self.each, monitors, strict=True)):
            self._monitored[number] = monitor is not None
            try:
                pieces.append(
                    reducer.reduce(
                        signals[number], None if monitor is None else _shifted(monitor, shifts[number])
                    )
                )
            except InputError as error:
                raise InputError(f"detector{number}: {error}") from None
        for reducer, piece in zip(self.each, pieces, strict=True):
            reducer.keep(piece)
        self._delay_check.add(signals, [piece.quadrature for piece in pieces])

    def take(self, phases: Sequence[float | None], continues: bool) -> Batch:
        """Hand over `phase` and `quadrature`, of shape (shots, 2), for the shots that have both phases.

        Args:
            phases: Each detector's locked phase in radians. With None it comes from the monitor. Without a
                monitor it is taken as zero, since the other detector's then stands for the sum or difference.
            continues: Not used, since no phase is recovered.

        Raises:
            FringeError: If either monitor gives no phases. Both detectors' shots are then left out.
            InstrumentError: If a scan runs both ways.
        """
        self.unphased += self.each[0].pending
        taken, failures = [], []
        for number, (reducer, phase) in enumerate(zip(self.each, phases, strict=True)):
            try:
                taken.append(reducer.take_all(phase if self._monitored[number] else phase or 0.0))
            except FringeError as error:
                failures.append(f"detector{number}: {error}")
        if two_way := self._messages.get("scan_reverses"):
            raise InstrumentError(_joined(two_way))
        if failures:
            self._delay_check.drop_block()
            raise FringeError("; ".join(failures))
        (first, first_known), (second, second_known) = taken
        known = first_known & second_known
        batch = {name: np.stack([first[name], second[name]], axis=1) for name in first}
        self._delay_check.end_block(batch["phase"], known)
        if not known.any():
            raise FringeError("the two monitors never give their phases for the same shot")
        self.unphased -= int(np.count_nonzero(known))
        return {name: column[known] for name, column in batch.items()}

    def flush(self) -> Iterator[Batch]:
        """End the run with its last warnings. No shots are ever held back."""
        self._delay_check.finish()
        for number, memory in enumerate(self._memories):
            if memory.watch.may_run_both_ways and "scan_reverses" not in self._messages:
                self._warn("scan_unconfirmed", _UNSEEN, number)
        return iter(())

    def _warn_of(self, number: int, code: str, message: str) -> None:
        if code in _TWO_WAY_CODES:
            code, message = "scan_reverses", _TWO_WAY
        self._warn(code, message, number)

    def _warn(self, code: str, message: str, number: int) -> None:
        """A later message replaces an earlier one with its code, so both detectors' are sent as one."""
        self._messages.setdefault(code, {})[number] = message
        self._send(code, _joined(self._messages[code]))


def _joined(messages: dict[int, str]) -> str:
    return ". ".join(f"detector{number}: {message}" for number, message in sorted(messages.items()))


def _shifts(calibrations: Sequence[HomodyneCalibration], samples: int) -> list[slice]:
    """The part of each detector's unbroken records that shows the same light. Triggered ones stay whole."""
    if calibrations[0].samples_per_shot is None:
        return [slice(None)] * len(calibrations)
    late = [round(each.delay / each.mode.interval) for each in calibrations]
    shared = samples - (max(late) - min(late))
    if shared < calibrations[0].samples_per_shot + 2 * MARGIN <= samples:
        raise InputError(
            f"the detectors' delays differ by {max(late) - min(late)} samples, which leaves no whole shot in "
            f"a record of {samples}: give `delay` in seconds, or take longer records"
        )
    return [slice(each - min(late), each - min(late) + max(shared, 0)) for each in late]


def _shifted(traces: Traces, part: slice) -> Traces:
    return replace(traces, codes=traces.codes[:, part])
