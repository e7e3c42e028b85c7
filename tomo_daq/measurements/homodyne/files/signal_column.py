"""Which column of a table holds the detector's signal, when no column has to hold the phase."""

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.io.tables.base import Table, listing
from tomo_daq.io.tables.column_names import Roles, name_and_unit, refuse_weights
from tomo_daq.measurements.homodyne.files.phase_column import MIN_COUNTED_ROWS, is_clock

_NAMES = {
    "quadrature": r"(\w+ ){0,2}(quadratures?|quads?)( values?| x)?|xs?|q"
    r"|(x|q) ?(theta|θ|phi|φ|values?|vals?)",
    "phase": r"(\w+ ){0,2}(phases?|thetas?|θ)( angle| theta| lo)?|(lo )?(angles?|phis?|φ)|th|ph",
}
ROLES = Roles(**_NAMES)
SCAN_ROLES = Roles(**_NAMES, ramp=r"(\w+ )?(ramp|piezo|pzt|sweep)( voltage| volts| monitor)?")
"""Where the phase is not read, a column may also hold the voltage that drives its scan."""

MAX_CHOICE = 8
"""With more nameless columns than this, all are likely to hold shots, so choosing two would lose data."""
MAX_SMOOTH_STEP = 0.01
"""A ramp's median step, in standard deviations of its column. Shot noise is larger up to 4,000 photons."""


def is_axis(values: Vector) -> bool:
    """Whether the values only rise or only fall, as a time or a row number does, and noise never."""
    earlier, later = values[:-1], values[1:]
    moves = np.count_nonzero(later != earlier) >= MIN_COUNTED_ROWS - 1
    return bool(moves and (np.all(later >= earlier) or np.all(later <= earlier)))


def is_noiseless(values: Vector) -> bool:
    """Whether the values are an axis, a ramp or a constant, and so cannot be quadratures."""
    if len(values) < MIN_COUNTED_ROWS:
        return False
    values = np.clip(values, -1e100, 1e100)
    # The mean step, since a coarsely digitized signal may repeat most of its values.
    return is_axis(values) or bool(np.abs(np.diff(values)).mean() <= MAX_SMOOTH_STEP * values.std())


def _noisy(table: Table, columns: list[int]) -> list[int]:
    piece = next(table.pieces(columns), None) if columns else None
    if piece is None:
        return columns
    return [column for column, values in zip(columns, piece.columns, strict=True) if not is_noiseless(values)]


def _is_horizontal_axis(table: Table, column: int) -> bool:
    """Whether a column is called x as in a plot, and not as a quadrature: it advances in even steps."""
    piece = next(table.pieces([column]), None) if name_and_unit(table.names[column])[0] == "x" else None
    if piece is None or not is_axis(piece.columns[0]):
        return False
    steps = np.abs(np.diff(piece.columns[0]))
    return bool(steps.max() <= 2 * steps.mean())


def refuse_wide(table: Table, roles: list[str]) -> None:
    """Refuse a table with many nameless columns. The usual advice, to choose among them, would lose data."""
    if sum(not name.strip()[:1].isalpha() for name in table.names) > MAX_CHOICE:
        raise InputError(
            f"{table.place}: the table has {len(table.names)} columns of numbers, and none is named as the "
            f"{' or the '.join(roles)}. If it holds traces, give their temporal `mode`. If each column was "
            "taken at one phase, put the phases in the first row. Otherwise save it with one shot a row, "
            f"under the header {','.join(roles)}"
        )


def find_signal(table: Table, columns: str | None) -> dict[str, int]:
    """The index of the `quadrature`, and of any `phase` and `ramp`.

    The option `columns` decides, or else the names. Failing that, the quadrature is the only column that
    has noise.

    Raises:
        InputError: If no column, or more than one, could be the quadrature.
    """
    named = SCAN_ROLES.find(table, columns, many=() if columns else ["ramp"])
    found = {role: indices[0] for role, indices in named.items() if len(indices) == 1}
    if columns:
        if "quadrature" not in found:
            raise InputError(f'{table.place}: `columns="{columns}"` does not say which is the quadrature')
        return found
    others = [i for i, name in enumerate(table.names) if i not in found.values() and not is_clock(name)]
    if "quadrature" in found and others and _is_horizontal_axis(table, found["quadrature"]):
        del found["quadrature"]
    if "quadrature" not in found:
        refuse_wide(table, ["quadrature"])
        candidates = others if len(table.names) == 1 else _noisy(table, others)
        if len(candidates) != 1:
            raise InputError(f"{table.place}: {_no_single_signal(table, candidates)}")
        found["quadrature"] = candidates[0]
    refuse_weights(table, found.values(), "if so give one shot a row, or else rename that column")
    return found


def _no_single_signal(table: Table, candidates: list[int]) -> str:
    names = listing([table.names[index] or f"column {index + 1}" for index in candidates])
    fault = f"{names} could each be the quadrature" if candidates else "no column looks like the quadrature"
    example = (candidates or [1])[0] + 1
    return (
        f'{fault}; choose it by name or number, as in `columns="quadrature={example}"`, and add ramp=N for '
        'the voltage that scans the phase. If the table holds traces, give `mode` and `traces_in="rows"` or '
        '`traces_in="columns"`'
    )
