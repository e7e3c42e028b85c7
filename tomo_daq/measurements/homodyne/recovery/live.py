"""Recover phases while the shots arrive, a batch at a time.

Each batch is phased against a state fitted to that batch alone. Earlier batches give only the starting point
and the orientation, so squeezing that has been turned off cannot be written into later shots.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.measurements.homodyne.recovery.densities import resized
from tomo_daq.measurements.homodyne.recovery.orientation import oriented
from tomo_daq.measurements.homodyne.recovery.record import ShotRecord
from tomo_daq.measurements.homodyne.recovery.recover import MIN_SHOTS, fit_phases, unphased
from tomo_daq.measurements.homodyne.recovery.result import RecoveredPhase
from tomo_daq.measurements.homodyne.recovery.survey import survey

FRINGES = 4
"""A batch is made long enough for this many fringes, so that one whole sweep of a fringe lies inside it."""
PATIENCE = 8
"""Batches to wait at first before saying that nothing changes, since the scan may merely be slow."""
MEMORY = 0.8
"""The share of the reference state that outlives a batch."""


class LivePhaseRecovery:
    """Takes shots as they arrive, and gives them back in order with their phases.

    Args:
        batch_shots: The fewest shots that are phased together. Slow scans get longer batches.
        max_held: The most shots to hold back while waiting for a whole fringe. Then they are refused.
        seed: For the random numbers.

    Raises:
        InputError: Unless 500 <= `batch_shots` <= `max_held`.
    """

    def __init__(self, *, batch_shots: int = 25_000, max_held: int = 1_000_000, seed: int = 0) -> None:
        if not MIN_SHOTS <= batch_shots <= max_held:
            raise InputError(f"batch_shots must be from {MIN_SHOTS} to max_held, not {batch_shots}")
        self._shortest, self._longest = int(batch_shots), int(max_held)
        self._rng = np.random.default_rng(seed)
        self._usual = self._wanted = self._shortest
        self._pieces: list[ShotRecord] = []
        self._gaps: list[int] = []
        self._answered = False
        self._latest: Matrix | None = None
        self._reference: Matrix | None = None
        self._harmonic = 0
        self.held = 0
        """Shots that have been added, but not yet given back."""

    def add(
        self, quadrature: ArrayLike, *, ramp: ArrayLike | None = None, continues: bool = False
    ) -> list[RecoveredPhase]:
        """Take a gapless stretch of shots, and return the batches that are now complete, often none.

        Args:
            quadrature: The shots in the order of time, with a vacuum variance of 1/2.
            ramp: The voltage that drives the scan at each shot. It is used where a whole batch has it.
            continues: Whether these shots follow the previous ones with no gap.

        Raises:
            InputError: If the arrays are not finite or do not fit together. Earlier shots are kept.
        """
        piece = ShotRecord.checked(quadrature, ramp=ramp)
        if not continues:
            self._gaps.append(self.held)
        self._pieces.append(piece)
        self.held += len(piece)
        results = []
        while self.held >= self._wanted:
            # Share out what is held evenly, so that no short remainder has to wait.
            batch = self._joined().part(0, self.held // (self.held // self._wanted))
            result = self._phased(batch)
            if self._needs_more(result):
                self._wanted = min(2 * len(batch), self._longest)
            else:
                results.append(self._released(result))
        return results

    def flush(self) -> list[RecoveredPhase]:
        """Return all shots that are still held, as at the end of a run. Too few of them get no phase."""
        if not self.held:
            return []
        batch = self._joined()
        if self.held < MIN_SHOTS:
            return [self._released(unphased(batch, "too_narrow", self._rng))]
        result = self._phased(batch)
        if result.status == "no_phase" and self._latest is not None and self.held < self._usual:
            # A short end of a scan looks flat, and random phases would blur the state.
            result = unphased(batch, "too_narrow", self._rng)
        return [self._released(result)]

    def _joined(self) -> ShotRecord:
        """All held shots as one record."""
        ramps = [piece.ramp for piece in self._pieces if piece.ramp is not None]
        return ShotRecord(
            np.concatenate([piece.quadrature for piece in self._pieces]),
            np.setdiff1d(self._gaps, [0, self.held]).astype(np.intp),
            np.concatenate(ramps) if len(ramps) == len(self._pieces) else None,
        )

    def _phased(self, batch: ShotRecord) -> RecoveredPhase:
        """Fit a batch, and if that succeeds, turn it to match the earlier ones and remember it."""
        found = survey(batch.quadrature)
        result = fit_phases(batch, found, self._rng, self._latest)
        if result.rho is None and self._latest is not None:  # the state may have changed too much
            result = fit_phases(batch, found, self._rng)
        if result.rho is None:
            return result
        if self._harmonic not in found.harmonics:
            self._harmonic = found.harmonics[0]
        result = oriented(result, self._harmonic, self._reference)
        assert result.rho is not None
        earlier = result.rho if self._reference is None else resized(self._reference, len(result.rho))
        self._reference = MEMORY * earlier + (1 - MEMORY) * result.rho
        self._usual = int(np.clip(FRINGES * 2 * math.pi / found.speed, self._shortest, self._longest))
        return result

    def _needs_more(self, result: RecoveredPhase) -> bool:
        """Whether a longer batch might give a better answer, and may be waited for."""
        shots = len(result.quadrature)
        if result.status == "recovered" or shots >= self._longest:
            return False
        if self._reference is not None:  # the scan is known, so more shots will rarely help
            return result.status in ("too_narrow", "ambiguous") and shots < PATIENCE * self._usual
        if result.status in ("no_phase", "no_scan", "too_fast"):
            return not self._answered and shots < PATIENCE * self._shortest
        return True

    def _released(self, result: RecoveredPhase) -> RecoveredPhase:
        """Stop holding the shots of this result."""
        shots = len(result.quadrature)
        self._pieces = [self._joined().part(shots, self.held)] if shots < self.held else []
        self._gaps = [gap - shots for gap in self._gaps if gap >= shots]
        self.held -= shots
        self._wanted, self._answered, self._latest = self._usual, True, result.rho
        return result
