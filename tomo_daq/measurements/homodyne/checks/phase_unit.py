"""`phase_unit` and `not_phase`: the phases are in another unit, or are no phases at all."""

import numpy as np

from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.measurements.homodyne.checks.drift import check_quadrature_drift
from tomo_daq.measurements.homodyne.checks.phase_scale import best_factor, explained, standardised
from tomo_daq.measurements.homodyne.description import HomodyneDescription

DECISIVE = 30.0
"""One reading of the phases beats another if it explains this much more chi-square. Each fit has only six
parameters, so chance gives far less."""
DECISIVE_IN_SEARCH = 50.0
"""The same for the best of hundreds of factors, which gains more by chance than a single one."""
TIE = 12.0
"""A smaller difference does not tell two readings apart."""
SAME_FACTOR = 0.05
"""A scan whose speed is off by a smaller share than this is left to the check for drift."""
MAX_SHOTS = 8192
"""About this many shots are used. A wrong unit is a gross fault, so more would only cost time."""

FACTORS = {"deg": np.pi / 180, "pi": np.pi, "turns": 2 * np.pi, "rad": 180 / np.pi}
"""The factor that corrects phases which are in this unit but were read as radians. The one for "rad"
corrects radians that were read as degrees."""
UNIT_ADVICE = {
    "deg": 'They seem to be degrees that were taken for radians. Give `phase_unit="deg"`, or in Python '
    "convert them with numpy.radians.",
    "pi": 'They seem to be in units of pi. Give `phase_unit="pi"`, or in Python multiply them by pi.',
    "turns": 'They seem to be in turns. Give `phase_unit="turns"`, or in Python multiply them by 2 pi.',
    "rad": 'They seem to be radians that were taken for degrees. Give `phase_unit="rad"`.',
}

MAX_DRIFT_SPAN = 4 * np.pi
"""Radians. A drift does not swing the quadratures to and fro through more than two turns."""
FAR_BETTER = 1.5
"""A free factor that gains this many times as much as a unit shows that the unit is not the right one."""
MIN_SCAN = 1.0
"""Radians. A unit that leaves a shorter scan is implausible, and a free offset lets it fit anything."""
DEGREE_ROUNDING = 0.2
"""Whole degrees that were written as turns with three decimals are off by up to 0.18 degrees."""
UNDER_A_TURN = 359
"""Degrees. A list of set phases stops short of the full turn, which would repeat its first phase."""
SPAN_TOLERANCE = 0.01
"""In half turns: how nearly a dense scan reaches both ends of its range."""
OVER_A_TURN = 2 * np.pi + 0.1
OVER_TWO_TURNS = 13
"""Radians: one turn and two turns, each with room for rounding and overshoot."""
MIN_SHARE_OVER_A_TURN = 0.25
"""Of phases in degrees nearly all exceed 2 pi. Degrees are considered only if at least this share does."""
MAX_CONVERTED_TWICE = 0.25
"""Two turns in radians, wrongly converted from degrees once more, reach 0.22."""
MAX_DEGREES = 361
DEGREE_SPANS = ((174, 181), (348, MAX_DEGREES))
"""The ranges of a scan in degrees over half a turn and a whole turn, which may lack its last step."""
ROUNDING_ERROR = 1e-6
"""Far above the error of converting an angle, and far below the step of any phase setting."""


def check_phases(model: HomodyneDescription, sample: Batch) -> Notice | None:
    """Ask whether the quadratures follow some multiple of the phases much better than the phases themselves.

    Large phases may be radians that were never wrapped, so their size alone decides nothing.
    """
    # An odd step does not skip every other one of two alternating phases.
    step = (len(sample["phase"]) // MAX_SHOTS) | 1
    phase = sample["phase"][::step]
    if _surely_radians(phase):
        return None
    x = standardised(sample["quadrature"][::step])
    as_given = explained(phase, x)
    gains = {unit: _gain(unit, phase, x, as_given) for unit in _possible_units(phase)}

    def rules_out_drift(factor: float, gain: float) -> bool:
        """A drifting signal can also follow a multiple of the phases, but not closely or for many turns."""
        if gain > as_given and factor * np.ptp(phase) > MAX_DRIFT_SPAN:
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
        mimicked = unit is not None and (
            gain > FAR_BETTER * unit_gain or FACTORS[unit] * np.ptp(phase) < MIN_SCAN
        )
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
    whole_degrees = np.abs(degrees - np.rint(degrees)).max() < DEGREE_ROUNDING
    if unit in ("pi", "turns") and np.ptp(degrees) < UNDER_A_TURN and whole_degrees:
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
        'drifted. If the phase was scanned, `phase_mode="recover"` finds it from the quadratures; if it ran '
        'freely, `phase_mode="random"` gives the phase-averaged state.',
    )


def _surely_radians(phase: Vector) -> bool:
    """Whether the values span just pi, 2 pi or 4 pi near zero, as a time or a voltage hardly ever does."""
    half_turns = np.ptp(phase) / np.pi
    round_span = np.abs(half_turns - np.array([1, 2, 4])).min() < SPAN_TOLERANCE
    return bool(round_span and np.abs(phase).max() < OVER_TWO_TURNS)


def _possible_units(phase: Vector) -> list[str]:
    """The units, smallest first, that values of this size could be in."""
    units = ["deg"] if np.mean(np.abs(phase) > OVER_A_TURN) > MIN_SHARE_OVER_A_TURN else []
    return [*units, "pi", "turns", *(["rad"] if np.abs(phase).max() < MAX_CONVERTED_TWICE else [])]


def _look_like_degrees(phase: Vector) -> bool:
    """Round numbers, or a range of half a turn or a whole one, unless they were round degrees before."""
    span = np.ptp(phase)
    if np.abs(phase).max() > MAX_DEGREES or _are_round(np.degrees(phase)):
        return False
    return bool(_are_round(phase) or any(low < span < high for low, high in DEGREE_SPANS))


def _are_round(values: Vector) -> bool:
    """Whether all are whole numbers or halves, as angles that a person typed are."""
    return bool(np.abs(2 * values - np.rint(2 * values)).max() < ROUNDING_ERROR)
