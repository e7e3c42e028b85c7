"""Recover the phases of a whole record, by fitting the course of the scan and the state in turn."""

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.measurements.homodyne.recovery.chain import BLOCK_ANGLE, RoughCourse, follow
from tomo_daq.measurements.homodyne.recovery.checks import judge
from tomo_daq.measurements.homodyne.recovery.densities import WorkingState, gaussian_guess
from tomo_daq.measurements.homodyne.recovery.orientation import oriented
from tomo_daq.measurements.homodyne.recovery.record import Mask, ShotBlocks, ShotRecord
from tomo_daq.measurements.homodyne.recovery.residuals import ShotResiduals
from tomo_daq.measurements.homodyne.recovery.result import RecoveredPhase, Status
from tomo_daq.measurements.homodyne.recovery.smoother import SmoothCourse, widened
from tomo_daq.measurements.homodyne.recovery.survey import ScanSurvey, survey
from tomo_daq.measurements.homodyne.recovery.sweeps import stalled

MIN_SHOTS = 500
ROUGH_ROUNDS = 4
FINE_ROUNDS = 8
MISFIT_ROUNDS = (2, 5)
"""Before these fine rounds, the shots that the course clearly fails to explain are left out."""
SUBDIVISION = 4
MIN_FINE_BLOCK = 40
"""Shots. The smooth course has up to `SUBDIVISION` blocks to each rough one, but none shorter than this."""
MIN_KEPT = 0.6
"""A course that is lost more often than a slow flyback explains is not to be trusted elsewhere either."""
MAX_EXTRA_DB = 0.6
"""Phases that could hide more squeezing than this are refused."""
ALL, EVEN, ODD = slice(None), slice(0, None, 2), slice(1, None, 2)


def recover_phase(
    quadrature: ArrayLike, *, gaps: ArrayLike = (), ramp: ArrayLike | None = None, seed: int = 0
) -> RecoveredPhase:
    """Find the phase of each shot of a scan from the quadratures themselves.

    The data fix the state only up to a rotation and a mirror image. Phase 0 is put at the largest mean or,
    if the variance changes more than the mean does, at the least variance.
    docs/explanation/phase-recovery.md has the rule.

    Args:
        quadrature: The shots in the order of time, evenly spaced, with a vacuum variance of 1/2.
        gaps: The number, counted from 0, of each shot before which the phase may have jumped.
        ramp: The voltage that drives the scan at each shot, in any unit. It tells where the scan turns.
        seed: For the random numbers. The same seed and data give the same phases.

    Returns:
        The phases and a status. Fit its `batch` with `phase_mode="recover"`, and show its `notice`.

    Raises:
        InputError: If there are fewer than 500 shots, or the arrays are not finite or do not fit together.
    """
    record = ShotRecord.checked(quadrature, gaps, ramp)
    if len(record) < MIN_SHOTS:
        raise InputError(f"recovering the phase needs at least {MIN_SHOTS} shots, not {len(record)}")
    found = survey(record.quadrature)
    result = fit_phases(record, found, np.random.default_rng(seed))
    return oriented(result, found.harmonics[0]) if result.status == "recovered" else result


def fit_phases(
    record: ShotRecord, found: ScanSurvey, rng: np.random.Generator, start: Matrix | None = None
) -> RecoveredPhase:
    """The phases in an arbitrary orientation. A `start` close to the detected state saves time."""
    if objection := found.objection():
        return unphased(record, objection, rng)
    try:
        state = WorkingState(record.quadrature, start)
    except InputError:
        return unphased(record, "too_bright", rng)
    length = BLOCK_ANGLE / found.speed
    blocks = ShotBlocks.of(record, length)
    densities = gaussian_guess(found, state.grid) if start is None else state.densities()
    for _ in range(ROUGH_ROUNDS if start is None else 1):
        rough = follow(densities, state.bins, blocks, record.ramp, ALL)
        usable = state.ordinary & ~rough.lost[blocks.of_shot]
        if not usable.any():
            return unphased(record, "unexplained", rng)
        state.fit(blocks.shot_phases(rough.phase, rough.speed), usable)
        densities = state.densities()
    rough, even, odd = (follow(densities, state.bins, blocks, record.ramp, s) for s in (ALL, EVEN, ODD))
    kept = _sure_shots(even, odd)
    fine_blocks = ShotBlocks.of(record, max(length / SUBDIVISION, min(length, MIN_FINE_BLOCK)))
    course = SmoothCourse(rough, fine_blocks, rng)
    for number in range(FINE_ROUNDS):
        if number in MISFIT_ROUNDS:
            residuals = ShotResiduals(densities, course.shot_phases(), record.quadrature, usable)
            course.lose(residuals.misfits(length))
            kept &= ~course.lost[fine_blocks.of_shot]
        usable = kept & state.ordinary
        if usable.mean() < MIN_KEPT or course.lost.all():
            return unphased(record, "unexplained", rng)
        course.improve(densities, state.bins, usable)
        phase = course.drawn_phases()
        state.fit(phase, usable)
        densities = state.densities()
    residuals = ShotResiduals(densities, course.shot_phases(), record.quadrature, usable)
    status, proven_wide = judge(course, densities, residuals, found.harmonics[0], rough.follows_ramp)
    if status != "recovered":
        return unphased(record, status, rng)
    kept &= ~stalled(densities.signal_angle(course.phase, found.harmonics[0]))[fine_blocks.of_shot]
    if kept.mean() < MIN_KEPT:
        return unphased(record, "unexplained", rng)
    phase[~kept] = np.nan
    result = RecoveredPhase(status, record.quadrature, phase, state.rho, course.phase_error, proven_wide)
    return unphased(record, "too_fast", rng) if result.extra_errors[1] > MAX_EXTRA_DB else result


def unphased(record: ShotRecord, status: Status, rng: np.random.Generator) -> RecoveredPhase:
    """Random phases if there is no phase to find, which cannot invent coherence, and otherwise none."""
    shots = len(record)
    phase = rng.uniform(0, 2 * np.pi, shots) if status == "no_phase" else np.full(shots, np.nan)
    return RecoveredPhase(status, record.quadrature, phase)


def _sure_shots(even: RoughCourse, odd: RoughCourse) -> Mask:
    """Leave out the odd shots near where the even ones lose the scan, and the other way round.

    A shot's own value thus has no say in whether it is kept, so leaving shots out does not bend the state.
    """
    block = even.blocks.of_shot
    kept = np.empty(len(block), dtype=np.bool_)
    kept[ODD] = ~widened(even.lost)[block[ODD]]
    kept[EVEN] = ~widened(odd.lost)[block[EVEN]]
    return kept
