"""Tables in which each row holds all shots of one setting, such as angle,phase,c1,c2,...,c50."""

import re
from dataclasses import dataclass

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import Table, listing
from tomo_daq.io.tables.column_names import Roles
from tomo_daq.io.tables.spare_columns import LONG_SERIES, longest_series

SHOTS = "shots"
"""As the last word of the option `columns`, it stands for all remaining columns."""
_HISTOGRAM_NAME = re.compile(r"hist|bin|prob|freq|occur|^p[ _(]*\d|=", re.IGNORECASE)
_SMOOTH, _SMOOTH_SIGMAS = 0.3, 4.0
"""Neighbours in a row that are this correlated, and by this many standard errors, are hardly shots."""
_FOR_HISTOGRAMS = (
    "for histograms, save a row for each photon count, with its number of shots in a column called repeats"
)


@dataclass(frozen=True)
class ShotSeries:
    """The columns of such a table."""

    labels: dict[str, list[int]]
    """Those that give each row's setting, or its angle and phase. With none, row i is setting i."""
    shots: list[int]


def stated_series(table: Table, columns: str | None, roles: Roles) -> ShotSeries | None:
    """The series that the option `columns` states by ending in "shots", or None if it does not."""
    *first, last = (word.strip() for word in (columns or "").split(","))
    if last != SHOTS:
        return None
    width = len(table.names)
    if len(first) >= width or any("=" in word for word in first):
        raise InputError(
            f"{table.place}: `columns` must list in order the columns that come before the shots, as in "
            f'`columns="angle,phase,shots"`; the table has {width} column(s)'
        )
    labels = roles.find(table, ",".join([*first, *"-" * (width - len(first))]))
    if labels.keys() & {"photons", "repeats"}:
        raise InputError("`columns` cannot have photons or repeats as well as shots")
    return ShotSeries(labels, list(range(len(first), width)))


def named_series(table: Table, found: dict[str, list[int]], detectors: int) -> ShotSeries | None:
    """The series that a header shows by many numbered names, or None for a table with one shot a row.

    Args:
        table: The open table.
        found: The columns of each role, as their names suggest.
        detectors: The most columns of photons that one shot can have.

    Raises:
        InputError: If many columns are alike, but need not be shots.
    """
    labels = {role: columns for role, columns in found.items() if role != "photons"}
    taken = {index for columns in labels.values() for index in columns}
    names = longest_series([name for index, name in enumerate(table.names) if index not in taken])
    # With no header, the angle and the phase are among these columns.
    room = detectors if any(table.names) else detectors + 2
    if len(names) < max(LONG_SERIES, room + 1) or 0 < len(found.get("photons", ())) <= detectors:
        return None
    members = set(names)
    shots = [index for index, name in enumerate(table.names) if name in members]
    if doubt := _doubt_of_names(names) or _doubt_of_values(table, shots):
        raise InputError(
            f"{table.place}: {len(names)} columns are alike, so each row seems to hold many shots or a "
            f"histogram, and {doubt}. If each value is one shot of one detector, say what comes before them, "
            'with `columns="angle,phase,shots"` or `columns="setting,shots"`, or with `columns="shots"` if '
            f"row i is setting i; {_FOR_HISTOGRAMS}"
        )
    return ShotSeries({role: columns for role, columns in labels.items() if role != "repeats"}, shots)


def _doubt_of_names(names: list[str]) -> str:
    if not any(names):
        return "no header says which"
    if _HISTOGRAM_NAME.search(names[0]):
        return f"the names {listing(names[:2])} suggest a histogram"
    numbers = [re.findall(r"\d+", name) for name in names]
    if {len(each) for each in numbers} != {1} or len({each[0] for each in numbers}) < len(names):
        return f"the names {listing(names[:3])} do not simply count the shots"
    return ""


def _doubt_of_values(table: Table, shots: list[int]) -> str:
    """Shots come in no order, whereas a histogram is smooth and adds up to its number of shots."""
    piece = next(iter(table.pieces(shots)), None)
    if piece is None:
        return ""
    rows = np.clip(np.column_stack(piece.columns), 0, 2**53)
    totals = rows.sum(axis=1)
    if len(rows) > 2 and totals[0] > 0 and np.allclose(totals, totals[0], rtol=1e-6):
        return f"every row adds up to {totals[0]:g}, as histograms do"
    logs = np.log1p(rows)
    logs -= logs.mean(axis=1, keepdims=True)
    correlation = np.sum(logs[:, 1:] * logs[:, :-1]) / max(np.sum(logs**2), 1e-9)
    if correlation > max(_SMOOTH, _SMOOTH_SIGMAS / np.sqrt(logs.size)):
        return "the values change smoothly along a row, as in a histogram"
    return ""
