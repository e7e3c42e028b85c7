"""`rotated_target`: the fidelity is low mainly because the state has another phase than the target."""

import math
from collections.abc import Callable

from tomo_daq.analysis.angles import AngleTest
from tomo_daq.analysis.best_phase import FreeTarget
from tomo_daq.analysis.determinacy import Determinacy
from tomo_daq.analysis.figures import Reference
from tomo_daq.errors import Notice
from tomo_daq.estimation.linalg import inner
from tomo_daq.models.evidence import Evidence
from tomo_daq.models.spaces.base import Space
from tomo_daq.models.spaces.metrics import density_matrix, fidelity, is_pure

MIN_GAIN = 0.02
"""A rotation must raise the fidelity by this much,"""
MIN_SHARE = 0.2
"""and must remove this share of what the fidelity lacks. Otherwise the phase is not the main fault."""


def check_rotated_target(
    space: Space,
    target: Reference,
    evidence: Evidence,
    determinacy: Callable[[], Determinacy],
    test: AngleTest,
) -> Notice | None:
    """A hint at `best_phase`, if a rotation of the target would raise the fidelity by more than noise can."""
    generator, rho = space.rotation_generator(), evidence.fit.rho
    if target is None or isinstance(target, FreeTarget) or generator is None:
        return None
    free, given = FreeTarget(target, generator, with_mirror=False), density_matrix(target)
    # The overlap is quick to work out, which spares most mixed targets the slow search for the best angle.
    if not free.has_phase or free.highest_overlap(rho) < (1 + MIN_GAIN / 2) * inner(given, rho):
        return None
    rotation = free.best_rotation(rho)
    best = density_matrix(free.rotated(rotation))
    before, after = fidelity(rho, target), fidelity(rho, free.rotated(rotation))
    if after - before < max(MIN_GAIN, MIN_SHARE * (1 - before)):
        return None
    known = determinacy()
    fixed = known.fixes_state(rho) or (is_pure(target) and known.fixes(given, rho) and known.fixes(best, rho))
    if not fixed or not test.is_positive("rotated_target", best - given, rho, evidence.statistics):
        return None
    return Notice(
        "rotated_target",
        f"The fidelity is {before:.3f}, but would be {after:.3f} if the target were rotated by "
        f"{rotation.angle:.2f} rad ({math.degrees(rotation.angle):.0f} degrees). If that phase does not "
        "matter, give `best_phase=True`. If it does, check the phase reference and the target's sign.",
    )
