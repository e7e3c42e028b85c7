"""Traces to batches of phase and quadrature: the one path that every digitizer and trace file takes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.measurements.homodyne.calibration.continuous import cut
from tomo_daq.measurements.homodyne.calibration.held_shots import HeldShots
from tomo_daq.measurements.homodyne.calibration.monitor_phase import (
    FringeError,
    ScanWatch,
    phases_from_monitor,
)
from tomo_daq.measurements.homodyne.calibration.projection import project
from tomo_daq.measurements.homodyne.calibration.traces import Traces
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration, spans_differ
from tomo_daq.measurements.homodyne.description import ModelPhaseMode

MAX_CLIPPED = 0.01
"""The largest share of clipped traces in a block. More would visibly narrow the distribution."""
_MIN_SHOTS_TO_FOLLOW = 100
"""An unbroken record of fewer shots cannot show the phase pass through a fringe."""
_MONITOR_SAMPLES = 64
"""So many samples of a monitor trace are averaged."""
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
"""Any number of steps of this many radians covers the circle evenly."""

Warn = Callable[[str, str], None]
"""Takes a code and a message. A later message replaces an earlier one with the same code."""


class ReducedTraces(NamedTuple):
    """The shots of one delivery of traces."""

    quadrature: Vector
    monitor: Vector | None
    times: Vector | None
    signal_blocked: bool
    records: int
    """How many unbroken records of equal length these shots were cut from. 0 for triggered traces."""


class _Stretch(NamedTuple):
    """Shots with no gap among them."""

    quadrature: Vector
    monitor: Vector | None
    times: Vector | None


@dataclass(frozen=True)
class PhaseMemory:
    """What keeps one rotation and mirror image through a run, even one that several reducers take in turn."""

    held: HeldShots = field(default_factory=HeldShots)
    watch: ScanWatch = field(default_factory=ScanWatch)


class Reducer:
    """Turns traces into shots as they arrive: `add` the traces, then `take` each block that has no gaps.

    If the calibration has a `samples_per_shot`, each trace is an unbroken record and is cut into shots.
    Clipped traces are kept and warned of: leaving them out would remove exactly the large quadratures.

    Args:
        calibration: The mode, offset and scale to apply.
        warn: Called with the code and the message of each warning.
        max_clipped: Traces are refused if more than this share of them is clipped.
        phase_mode: As for `Homodyne`. With "recover", shots are held back, so end with `flush`.
        memory: That of the run, if an earlier reducer has taken a part of it.
    """

    def __init__(
        self,
        calibration: HomodyneCalibration,
        warn: Warn,
        max_clipped: float = MAX_CLIPPED,
        *,
        phase_mode: ModelPhaseMode = "known",
        memory: PhaseMemory | None = None,
    ) -> None:
        memory = memory or PhaseMemory()
        self.calibration = calibration
        self.traces = 0
        self.clipped = 0
        self.unphased = 0
        """Shots left out of the fit because neither the monitor nor the recovery gave their phase."""
        self.held = memory.held
        """Shots that were taken, but whose phases are still being recovered."""
        self._phase_mode = phase_mode
        self.pending = 0
        """Shots added since the last `take`."""
        self._warn = warn
        self._max_clipped = max_clipped
        self._pieces: list[ReducedTraces] = []
        self._monitor_clipped = False
        self._blocked_shots = 0
        self._watch = memory.watch

    def add(self, signal: Traces, monitor: Traces | None = None) -> None:
        """Reduce traces to quadratures, which wait for `take`. The caller may then reuse the traces' memory.

        Args:
            signal: The detector's traces.
            monitor: The interference monitor's traces of the same triggers, if the phase is scanned. If the
                phase is recovered, optionally those of the voltage that drives the scan.

        Raises:
            InputError: If too many traces are clipped, if they do not suit the calibration or each other, or
                if the signal's shutter was opened during a run of vacuum.
        """
        self.keep(self.reduce(signal, monitor))

    def keep(self, piece: ReducedTraces) -> None:
        """Let the shots that `reduce` gave wait for `take`."""
        self._pieces.append(piece)
        self.pending += len(piece.quadrature)

    def reduce(self, signal: Traces, monitor: Traces | None) -> ReducedTraces:
        """The first half of `add`, which makes all its checks and keeps nothing."""
        calibration = self.calibration
        if monitor is not None and (len(monitor), monitor.stamp) != (len(signal), signal.stamp):
            raise InputError("the signal and monitor traces are not from the same acquisition")
        if self._blocked_shots and not signal.signal_blocked:
            raise InputError(
                f"the signal's shutter was opened after {self._blocked_shots} shots of vacuum, which would "
                "mix the two states: open it first, and start a new run"
            )
        records = 0
        if calibration.samples_per_shot is not None:
            records, signal = len(signal), cut(signal, calibration.samples_per_shot)
            monitor = None if monitor is None else cut(monitor, calibration.samples_per_shot)
            follows_scan = self._phase_mode == "recover" or monitor is not None
            if follows_scan and len(signal) < _MIN_SHOTS_TO_FOLLOW * records:
                raise InputError(
                    f"an unbroken record holds only {len(signal) // records} shots, which is too few to "
                    "follow a scan: take records that last a whole fringe or more, or step the phase"
                )
        values, clipped = project(signal, calibration.mode)
        self.traces += len(signal)
        self.clipped += clipped
        if clipped > self._max_clipped * len(signal):
            raise InputError(
                f"{clipped} of {len(signal)} traces are clipped, which would bias the state towards small "
                "quadratures: widen the vertical range or centre the signal, and calibrate again"
            )
        self._check_settings(signal)
        if clipped:
            self._warn(
                "clipping",
                f"{self.clipped} of the first {self.traces} traces are clipped and read too small: "
                "widen the vertical range and calibrate again",
            )
        values -= calibration.offset
        values *= math.sqrt(0.5) / calibration.vacuum_noise
        level = None if monitor is None else self._level(monitor)
        return ReducedTraces(values, level, signal.times, signal.signal_blocked, records)

    def take(self, phase: float | None = None, *, continues: bool = False) -> Batch:
        """Hand over the shots that were added since the last call.

        Args:
            phase: The locked phase in radians, or None to take each shot's phase from the monitor. It is
                used only if `phase_mode` is "known".
            continues: Whether these shots follow those of the last call with no gap. It helps the recovery.

        Returns:
            The columns `phase` and `quadrature`, without the shots whose phase the monitor does not give.
            For "random", `quadrature` alone. For "recover", the shots that no longer wait, often none, with
            the further columns `phased` and `stretch`.

        Raises:
            FringeError: If the monitor gives no phases. The shots then count as `unphased`. It is not raised
                for a blocked signal, which leaves no fringe but only vacuum, for which any phase is right.
        """
        if self._phase_mode == "known":
            batch, known = self.take_all(phase)
            return batch if known.all() else {name: column[known] for name, column in batch.items()}
        pieces, self._pieces, self.pending = self._pieces, [], 0
        if self._phase_mode == "random":
            return {"quadrature": _joined([piece.quadrature for piece in pieces])}
        stretches = [(stretch.quadrature, stretch.monitor) for stretch in _stretches(pieces)]
        self.held.add(stretches, continues and not pieces[0].records)
        return self._recovered(self.held.ready())

    def take_all(self, phase: float | None) -> tuple[Batch, NDArray[np.bool_]]:
        """As `take` for known phases, but return every shot, and which of them have a phase."""
        pieces, self._pieces, self.pending = self._pieces, [], 0
        quadrature = _joined([piece.quadrature for piece in pieces])
        sign, offset = self.calibration.phase_sign, self.calibration.phase_offset
        known = np.ones(len(quadrature), bool)
        if phase is None:
            self.unphased += len(quadrature)
            try:
                phases, known = self._scanned(pieces)
            except FringeError:
                if not all(piece.signal_blocked for piece in pieces):
                    raise
                phases = self._vacuum_phases(len(quadrature))
            self.unphased -= int(np.count_nonzero(known))
            phases = sign * phases + offset
        else:
            phases = np.full(len(quadrature), sign * phase + offset)
        return {"phase": phases, "quadrature": quadrature}, known

    def flush(self) -> Iterator[Batch]:
        """Yield the shots that are still held back, as `take` would give them. Call it at the end of a run.

        If the last recovery fails or is interrupted, its shots are first yielded with no phase.
        """
        if not len(self.held):
            return
        failure = None
        try:
            self.held.finish()
        except BaseException as error:  # noqa: BLE001 - raised below, once the shots are safe
            failure = error
        for release in (self.held.ready, self.held.abandon):
            batch = self._recovered(release())
            if len(batch["quadrature"]):
                yield batch
        if failure is not None:
            raise failure

    def _recovered(self, batch: Batch) -> Batch:
        phased = batch["phased"] == 1
        self.unphased += int(np.count_nonzero(~phased))
        if len(phased):
            for notice in self.held.notices.values():
                self._warn(notice.code, notice.message)
        phases = self.calibration.phase_sign * batch["phase"] + self.calibration.phase_offset
        return {**batch, "phase": np.where(phased, phases, 0.0)}

    def _check_settings(self, signal: Traces) -> None:
        """Warn of the digitizer's settings that make the calibration wrong for these traces."""
        calibration = self.calibration
        if spans_differ(signal.span, calibration.span):
            self._warn(
                "range_changed",
                f"the vertical range is {signal.span:.3g} V but was {calibration.span:.3g} V in the "
                "calibration, so the electronic noise may differ: calibrate again",
            )
        now, before = signal.input_settings, calibration.input_settings
        if now and before and now != before:
            self._warn(
                "input_changed",
                f"the detector's input is set to '{now}' but was '{before}' in the calibration, so the "
                "quadratures may have the wrong scale: restore the setting, or calibrate again",
            )
        if signal.processing or calibration.processing:
            self._warn(
                "filtered",
                f"the digitizer applied {signal.processing or 'nothing'} to the detector's traces, and "
                f"{calibration.processing or 'nothing'} to the calibration's. Unless both had just the same "
                "processing, the scale is wrong, which can look like squeezing; even then it can act as a "
                "loss. Switch the channel's filter and interpolation off, and calibrate again",
            )

    def _vacuum_phases(self, shots: int) -> Vector:
        first = self._blocked_shots
        self._blocked_shots += shots
        self._warn(
            "signal_blocked",
            f"{self._blocked_shots} shots were taken with the signal's shutter closed and no fringe on the "
            "monitor. They are of vacuum, which is the same at every phase, so they were given evenly spread "
            "phases. To measure the signal, open the shutter and start a new run",
        )
        return _GOLDEN_ANGLE * np.arange(first, first + shots) % (2 * np.pi) - np.pi

    def _level(self, monitor: Traces) -> Vector:
        """The monitor's volts at the middle of each record. It is slow, so a few samples are enough."""
        first = max(0, (monitor.samples - _MONITOR_SAMPLES) // 2)
        codes = monitor.codes[:, first : first + _MONITOR_SAMPLES].astype(np.float32)
        level = (codes @ np.ones(codes.shape[1], np.float32)).astype(np.float64) / codes.shape[1]
        if monitor.rails is not None:
            self._monitor_clipped |= bool(level.min() <= monitor.rails[0] or level.max() >= monitor.rails[1])
        return monitor.gain * level + monitor.zero

    def _scanned(self, pieces: list[ReducedTraces]) -> tuple[Vector, NDArray[np.bool_]]:
        clipped, self._monitor_clipped = self._monitor_clipped, False
        if clipped:
            raise FringeError("the monitor channel is clipped, which distorts the phase: widen its range")
        found, failures = [], []
        for stretch in _stretches(pieces):
            try:
                found.append(self._monitored(stretch))
            except FringeError as error:
                failures.append(error)
                found.append((np.zeros(len(stretch.quadrature)), np.zeros(len(stretch.quadrature), bool)))
        if len(failures) == len(found):
            raise failures[-1]
        return _joined([phases for phases, _ in found]), np.concatenate([known for _, known in found])

    def _monitored(self, stretch: _Stretch) -> tuple[Vector, NDArray[np.bool_]]:
        """The phase of each shot, and whether the monitor gives it."""
        quadrature, monitor, times = stretch
        if monitor is None:
            raise FringeError("a scanned phase needs the traces of a monitor channel")
        scan = phases_from_monitor(
            monitor, np.arange(len(quadrature), dtype=float) if times is None else times
        )
        scan = self._watch.directed(scan, quadrature)
        for notice in self._watch.notices(scan):
            self._warn(notice.code, notice.message)
        return scan.phases, scan.known


def _joined(parts: list[Vector]) -> Vector:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _stretches(pieces: list[ReducedTraces]) -> Iterator[_Stretch]:
    """A block of triggered traces is one stretch, and each unbroken record is one of its own."""
    if not pieces[0].records:
        levels = [piece.monitor for piece in pieces if piece.monitor is not None]
        yield _Stretch(
            _joined([piece.quadrature for piece in pieces]),
            _joined(levels) if len(levels) == len(pieces) else None,
            pieces[0].times if len(pieces) == 1 else None,
        )
        return
    for piece in pieces:
        for shots in np.arange(len(piece.quadrature)).reshape(piece.records, -1):
            yield _Stretch(
                piece.quadrature[shots], None if piece.monitor is None else piece.monitor[shots], None
            )
