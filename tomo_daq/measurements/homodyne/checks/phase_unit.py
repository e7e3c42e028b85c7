"""`phase_unit` and `not_phase`: the phases are in another unit, or are no phases at all."""

import numpy as np

from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.measurements.homodyne.checks.drift import check_quadrature_drift
from tomo_daq.measurements.homodyne.checks.phase_scale import best_factor, explained, standardised
from tomo_daq.measurements.homodyne.description import HomodyneDescription

DECISIVE = 30.0
"""A difference in explained chi-square, between two fits of six parameters each."""
DECISIVE_IN_SEARCH = 50.0
"""The same for the best of hundreds of fits."""
TIE = 12.0
"""A smaller difference does not tell two readings apart."""
SAME_FACTOR = 0.05
"""A scan whose speed is off by a smaller share than this is left to the check for drift."""
MAX_SHOTS = 8192

FACTORS = {"deg": np.pi / 180, "pi": np.pi, "turns": 2 * np.pi, "rad": 180 / np.pi}
"""What corrects phases that are in this unit and were taken for radians, or for `rad`, for degrees."""
UNIT_ADVICE = {
    "deg": 'They seem to be degrees that were taken for radians. Give `phase_unit="deg"`, or in Python '
    "convert them with numpy.radians.",
    "pi": 'They seem to be in units of pi. Give `phase_unit="pi"`, or in Python multiply them by pi.',
    "turns": 'They seem to be in turns. Give `phase_unit="turns"`, or in Python multiply them by 2 pi.',
    "rad": 'They seem to be radians that were taken for degrees. Give `phase_unit="rad"`.',
}


def check_phases(model: HomodyneDescription, sample: Batch) -> Notice | None:
    """Ask whether the quadratures follow some multiple of the phases much better than the phases themselves.

    Large phases may be radians that were never wrapped, so their size alone decides nothing.
    """
    step = (len(sample["phase"]) // MAX_SHOTS) | 1
    phase = sample["phase"][::step]
    if _surely_radians(phase):
        return None
    x = standardised(sample["quadrature"][::step])
    as_given = explained(phase, x)
    gains = {unit: _gain(unit, phase, x, as_given) for unit in _possible_units(phase)}

    def rules_out_drift(factor: float, gain: float) -> bool:
        """A drift, too, can follow some multiple, but only roughly and without swinging to and fro."""
        if gain > as_given and factor * np.ptp(phase) > 4 * np.pi:
            return True
        rescaled = {"shot": sample["shot"][::step], "phase": factor * phase, "quadrature": x}
        return check_quadrature_drift(model, rescaled) is None

    # Of units that fit equally well take the smallest, which is the most common.
    unit = next((unit for unit, gain in gains.items() if gain > max(gains.values()) - TIE), None)
    unit_gain = 0.0 if unit is None else gains[unit]
    if unit is not None and not (
        unit_gain > DECISIVE and (unit in ("deg", "rad") or rules_out_drift(FACTORS[unit], unit_gain))
    ):
        unit = None

    factor = best_factor(phase, x)
    if factor is not None and abs(factor / (1 if unit is None else FACTORS[unit]) - 1) > SAME_FACTOR:
        gain = explained(factor * phase, x) - as_given
        best = gain > max(DECISIVE_IN_SEARCH, 0 if unit is None else unit_gain + TIE)
        # A unit that fits far worse, or that leaves less than a radian of scan, only mimics this factor.
        mimicked = unit is not None and (gain > 1.5 * unit_gain or FACTORS[unit] * np.ptp(phase) < 1)
        if best and (mimicked or rules_out_drift(factor, gain)):
            return _not_phase(phase, factor)

    seen = f"The phases run from {phase.min():.4g} to {phase.max():.4g}"
    if unit is not None:
        seen += f", but the quadratures follow {FACTORS[unit]:.3g} times these values"
    elif gains.get("deg", -np.inf) > -DECISIVE and _look_like_degrees(phase):
        unit = "deg"
    return None if unit is None else Notice("phase_unit", f"{seen}. {UNIT_ADVICE[unit]}")


def _gain(unit: str, phase: Vector, x: Vector, as_given: float) -> float:
    """How much more of `x` the phases explain in this unit than the chi-square `as_given`."""
    converted = FACTORS[unit] * phase
    gain = explained(converted, x) - as_given
    # A few steps of half a turn, squeezed into one radian, fit as well with a huge offset. If the unit
    # makes them whole degrees within a turn, as 0.167 pi is, needing no offset counts in its favour.
    degrees = np.degrees(converted)
    if unit in ("pi", "turns") and np.ptp(degrees) < 359 and np.abs(degrees - np.rint(degrees)).max() < 0.2:
        gain = max(
            gain, explained(converted, x, allow_offset=False) - explained(phase, x, allow_offset=False)
        )
    return gain


def _not_phase(column: Vector, factor: float) -> Notice:
    turns = np.ptp(column) / (2 * np.pi)
    return Notice(
        "not_phase",
        f"The column that was read as the phase is not the phase: it runs from {column.min():.4g} to "
        f"{column.max():.4g}, which is {turns:.3g} turns, while the quadratures go through about "
        f"{factor * turns:.2g}. It may be a time, a row number or a piezo voltage; convert it to the phase "
        "of the local oscillator. If it is meant as that phase, its calibration is wrong or the signal "
        "drifted.",
    )


def _surely_radians(phase: Vector) -> bool:
    """Whether the values span just pi, 2 pi or 4 pi near zero, as a time or a voltage hardly ever does."""
    half_turns = np.ptp(phase) / np.pi
    return bool(np.abs(half_turns - np.array([1, 2, 4])).min() < 0.01 and np.abs(phase).max() < 13)


def _possible_units(phase: Vector) -> list[str]:
    """The units, smallest first, that values of this size could be in."""
    units = ["deg"] if np.mean(np.abs(phase) > 2 * np.pi + 0.1) > 0.25 else []
    return [*units, "pi", "turns", *(["rad"] if np.abs(phase).max() < 0.25 else [])]


def _look_like_degrees(phase: Vector) -> bool:
    """Round numbers, or a range of half a turn or a whole one, unless they were round degrees before."""
    span = np.ptp(phase)
    if np.abs(phase).max() > 361 or _round(np.degrees(phase)):
        return False
    return bool(_round(phase) or 174 < span < 181 or 348 < span < 361)


def _round(values: Vector) -> bool:
    return bool(np.abs(2 * values - np.rint(2 * values)).max() < 1e-6)
