"""The column of a homodyne table that is taken for the phase, and whether it can be one."""

import math
import re
from collections.abc import Callable

import numpy as np

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.io.tables.base import Piece, Table, quote
from tomo_daq.io.tables.column_names import Angles, name_and_unit
from tomo_daq.models.angle_text import RADIANS

MIN_COUNTED_ROWS = 10
"""Fewer whole numbers in a row may be a few phases in radians."""
MIN_SCAN = 0.05
"""Radians. Nobody scans the phase so little, but the time axis of an oscilloscope is often this short."""
WITHOUT_PHASES = (
    'If the phase was scanned, `phase_mode="recover"` finds it from the quadratures; if it ran freely, '
    '`phase_mode="random"` gives the phase-averaged state'
)
NEED_PHASES = (
    f"{WITHOUT_PHASES}; if each file was taken at one locked phase, give `phases=[0, 30, ...]` or "
    '`phase_pattern="name_{phase}deg.csv"`'
)

_CLOCK_NAME = re.compile(r"(\w+ )?(time|timestamp|seconds|index|sample|row|shot)s?( number| stamp)?")
_TIME_UNIT = re.compile(r"[mμunp]?s(ec(ond)?s?)?|min")
_FULL_RANGES = [(start * half, end * half) for half in (np.pi, 180) for start, end in
                ((0, 1), (0, 2), (-1, 1), (-0.5, 0.5))]  # fmt: skip

MIN_ROWS_TO_TELL = 20
"""Fewer rows do not show which column is the phase."""
MAX_SCAN_STEP = 0.15
"""A scan's median step in standard deviations of its column. For random quadratures it is about 1."""
MIN_SETTING_SHARE = 0.25
"""Each locked phase has at least this share of the mean number of shots. Rare quadrature values do not."""
UNEVEN_SCAN, UNEVEN_BY_CHANCE = 0.03, 1.2
"""Random phases depart from an even spread by at most 0.03 + 1.2 / sqrt(rows): a Kolmogorov-Smirnov test."""
RANGE_ROUNDING = 0.01
"""A phase that was written with two decimals may lie this far outside its range."""
MOSTLY = 0.9
"""The share of a counter's steps that go one way. The rest allows for a counter that starts again."""


def looks_like_phases(values: Vector) -> bool:
    """Whether the values are scanned, take a few settings about equally often, or fill a round range."""
    if np.median(np.abs(np.diff(values))) <= MAX_SCAN_STEP * values.std():
        return True
    _, counts = np.unique(values, return_counts=True)
    if counts.min() >= max(2, MIN_SETTING_SHARE * counts.mean()):
        return True
    ordered, even = np.sort(values), np.linspace(0, 1, len(values))
    limit = UNEVEN_SCAN + UNEVEN_BY_CHANCE / math.sqrt(len(values))
    return any(
        low - RANGE_ROUNDING <= ordered[0]
        and ordered[-1] <= high + RANGE_ROUNDING
        and np.abs((ordered - low) / (high - low) - even).max() < limit
        for low, high in _FULL_RANGES
    )


def refuse_swapped(table: Table, first: Vector, second: Vector) -> None:
    """Refuse a table with no header whose second column looks more like the phase than its first."""
    first, second = np.clip(first, -1e100, 1e100), np.clip(second, -1e100, 1e100)
    if len(first) < MIN_ROWS_TO_TELL or looks_like_phases(first):
        return
    if looks_like_phases(second) or second.min() >= 0 > first.min():
        raise InputError(
            f"{table.place}: there is no header, and the second column looks like the phase, so the columns "
            'may be swapped; give `columns="quadrature,phase"` or `columns="phase,quadrature"`'
        )


def is_clock(header: str) -> bool:
    """Whether a column is headed as a time or a row number."""
    name, unit = name_and_unit(header)
    return unit not in RADIANS and bool(_CLOCK_NAME.fullmatch(name) or _TIME_UNIT.fullmatch(unit))


def _counts_rows(values: Vector) -> bool:
    """Whether the values count like row numbers. Over a range of 360 or less, only steps of one count."""
    if len(values) < MIN_COUNTED_ROWS or np.any(values != np.rint(values)):
        return False
    steps = np.diff(values)
    unbroken = np.all(steps == 1) or np.all(steps == -1)
    one_way = max(np.mean(steps > 0), np.mean(steps < 0)) >= MOSTLY
    return bool(unbroken or (one_way and np.ptp(values) > 360))


def _short_ramp(values: Vector, fraction: float) -> bool:
    """Whether the values, which are this `fraction` of a file, rise from about zero by very little."""
    rising = len(values) >= MIN_COUNTED_ROWS and np.all(np.diff(values) > 0)
    return bool(rising and abs(values[0]) < MIN_SCAN and np.ptp(values) < MIN_SCAN * fraction)


class PhaseColumn:
    """Turns the phases of one table into radians, and refuses or warns of values that are no phases.

    Args:
        table: The open table.
        column: The index of its column of phases.
        option: The `phase_unit` that the user gave, if any.
        note: Called with each assumption that is made.
        warnings: Gains `not_phase` if the column seems to hold something else.
        advice: What to do if it does.
        unwrapped: Whether angles of over two turns with no unit are read as radians, and not refused.
    """

    def __init__(
        self,
        table: Table,
        column: int,
        option: str | None,
        note: Callable[[str], None],
        warnings: dict[str, Notice],
        advice: str = NEED_PHASES,
        unwrapped: bool = True,
    ) -> None:
        header = table.names[column]
        written = name_and_unit(header)[1]
        self._place, self._unit, self._warnings = table.place, option or written, warnings
        self._first_piece, self._advice = True, advice
        if option is None and _TIME_UNIT.fullmatch(written):
            raise InputError(f"{table.place}: {quote(header)} is a time, and that is no phase. {advice}")
        self._angles = Angles(table, column, "phase", option, note, unwrapped)
        if is_clock(header):
            self._warn(f"it is called {quote(header)}")

    def radians(self, piece: Piece, values: Vector) -> Vector:
        """The `values` of this column in `piece`, in radians."""
        phase = self._angles.radians(piece, values)
        fine_unit = RADIANS.get(self._unit, 1) < 1  # Whole degrees are common; whole radians are not.
        if self._first_piece and not fine_unit and _counts_rows(values):
            counting = f"counts {', '.join(f'{value:.15g}' for value in values[:3])}, ... like a row number"
            if not self._unit:
                raise InputError(
                    f"{self._place}: the column taken for the phase {counting}, and an index is no phase. "
                    f'{self._advice}. Only if these really are degrees, give `phase_unit="deg"`'
                )
            self._warn(f"it {counting}")
        if self._first_piece and not self._unit and _short_ramp(values, piece.fraction):
            self._warn(f"it rises steadily in steps of only {values[1] - values[0]:.3g}, like a time")
        self._first_piece = False
        return phase

    def _warn(self, reason: str) -> None:
        message = (
            f"{self._place}: the column that was read as the phase is not the phase, it seems: {reason}. "
            f"{self._advice}."
        )
        self._warnings.setdefault("not_phase", Notice("not_phase", message))
