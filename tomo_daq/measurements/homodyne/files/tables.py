"""Tables of phases and quadratures."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.io.shots import Paths, Shots, distinct_files
from tomo_daq.io.tables.base import Table, TableFormat, add_warnings, listing, quote
from tomo_daq.io.tables.column_names import (
    SCALED_UNITS,
    PhaseUnit,
    Roles,
    name_and_unit,
    refuse_weights,
    require_roles,
    unused,
)
from tomo_daq.io.tables.open import open_table
from tomo_daq.measurements.homodyne.files.file_phases import file_phases, order_warnings
from tomo_daq.measurements.homodyne.files.phase_column import (
    NEED_PHASES,
    PhaseColumn,
    is_clock,
    refuse_swapped,
)

ROLES = Roles(
    quadrature=r"(\w+ ){0,2}(quadratures?|quads?)( values?| x)?|xs?|q|(x|q) ?(theta|θ|phi|φ|values?|vals?)",
    phase=r"(\w+ ){0,2}(phases?|thetas?|θ)( angle| theta| lo)?|(lo )?(angles?|phis?|φ)|th|ph",
)

MAX_CHOICE = 8
"""With more nameless columns than this, all are likely to hold shots, so choosing two would lose data."""


def _explain_missing(table: Table, form: TableFormat, missing: list[str], roles: list[str]) -> None:
    """Refuse a table for which the usual advice, to give `columns`, would be no help or do harm."""
    if form.columns:
        raise InputError(f'{table.place}: `columns="{form.columns}"` does not say which is the {missing[0]}')
    if sum(not _is_word(name) for name in table.names) > MAX_CHOICE:
        raise InputError(
            f"{table.place}: the table has {len(table.names)} columns of numbers, and none is named as the "
            f"{' or the '.join(missing)}. Save it with one shot a row, under the header {','.join(roles)}"
        )
    others = [name for name in table.names if not is_clock(name)]
    if "phase" in missing and len(others) == 1:
        clocks = listing([name for name in table.names if is_clock(name)])
        raise InputError(
            f"{table.place}: no column for phase, since a time or an index such as {clocks} is no phase. "
            f"{NEED_PHASES}"
        )


def _is_word(header: str) -> bool:
    """Whether a header is a name, and not empty or a value such as 15 or 15 deg."""
    return header.strip()[:1].isalpha()


def _choose_columns(table: Table, form: TableFormat, is_locked: bool) -> tuple[list[int], bool]:
    """The index of the quadrature and then of the phase, and whether they were chosen by position alone.

    A file that `is_locked` was taken at one known phase, and so needs no column for it.
    """
    roles = ["quadrature"] if is_locked else ["phase", "quadrature"]
    if not form.columns and not any(table.names) and len(table.names) == len(roles):
        return ([0] if is_locked else [1, 0]), True
    found = ROLES.find(table, form.columns)
    if is_locked and "phase" in found:
        raise InputError(f"{table.place}: this file has its own phases, so drop `phases` or `phase_pattern`")
    if not is_locked and len(table.names) == 1 and "phase" not in found:
        raise InputError(
            f"{table.place}: there is only one column, so no phases; if each file was taken at one locked "
            'phase, give `phases=[0, 30, ...]` or `phase_pattern="name_{phase}deg.npy"`'
        )
    if missing := [role for role in roles if role not in found]:
        _explain_missing(table, form, missing, roles)
    require_roles(table, found, roles)
    columns = [found[role][0] for role in reversed(roles)]
    if not form.columns:
        refuse_weights(table, columns, "if so give one shot a row, or else rename that column")
    return columns, False


def read_homodyne(
    paths: Paths,
    *,
    vacuum_variance: float | None = None,
    offset: float = 0.0,
    phase_unit: PhaseUnit | None = None,
    phase_sign: int = 1,
    phases: Sequence[float] | None = None,
    phase_pattern: str | None = None,
    form: TableFormat | None = None,
) -> Shots:
    """Read phases and quadratures from text, NumPy, MATLAB, HDF5 or QCoDeS files.

    Each value is converted as quadrature = (value - offset) / sqrt(2 vacuum_variance).

    Args:
        paths: One file or several. Their shots add up.
        vacuum_variance: The variance of the vacuum, in the files' unit squared. The default is 1/2.
        offset: The detector's offset, in the files' unit.
        phase_unit: "rad", "deg", "pi" or "turns". The default is the header's unit, or else radians.
        phase_sign: -1 if the files count the phase the other way round, which conjugates the state.
        phases: For files of quadratures alone, the phase of each file, in `phase_unit`.
        phase_pattern: In place of `phases`, where the phase is in each name, as in "quad_{phase}deg.npy".
        form: What the files do not say about themselves, such as which column is which.

    Returns:
        The shots, with the columns `phase` in radians and `quadrature` at a vacuum variance of 1/2. The files
        are read when you loop over the result or call its `columns()`. After that, look at its `notes` and
        `warnings`.

    Raises:
        InputError: If an option is invalid, or a file is missing or given twice. A fault inside a file is
            raised when the file is read, and names the line.

    Example:
        `reconstruct(Homodyne(cutoff=10), **read_homodyne("scan.csv", phase_unit="deg").columns())`
    """
    if vacuum_variance is not None and not 1e-100 < vacuum_variance < math.inf:
        raise InputError(f"`vacuum_variance` must be a positive number, not {vacuum_variance:g}")
    if not abs(offset) < 1e100:
        raise InputError(f"`offset` must be a finite number, not {offset:g}")
    if phase_sign not in (1, -1):
        raise InputError(f"`phase_sign` is 1 or -1, not {phase_sign}")
    files, form = distinct_files(paths), form or TableFormat()
    locked = file_phases(files, phases, phase_pattern, phase_unit)
    warnings = order_warnings(files, phases)
    gain = math.sqrt(0.5 / (vacuum_variance or 0.5))

    def read(path: Path, note: Callable[[str], None]) -> Iterator[tuple[Batch, float]]:
        table = open_table(path, form, ROLES.knows)
        columns, by_position = _choose_columns(table, form, path in locked)
        if name_and_unit(table.names[columns[0]])[1] in SCALED_UNITS and vacuum_variance is None:
            raise InputError(
                f"{table.place}: {quote(table.names[columns[0]])} is not in units of vacuum variance 1/2; "
                "give `vacuum_variance` in that unit, squared"
            )
        for text in [*table.notes, *unused(table, columns)]:
            note(text)
        if path in locked:
            note(f"phase {math.degrees(locked[path]):.6g} degrees")
        elif by_position:
            note("no header, so read as phase, quadrature")
        angles = None if path in locked else PhaseColumn(table, columns[1], phase_unit, note, warnings)
        for count, piece in enumerate(table.pieces(columns)):
            values = piece.columns[0]
            if angles is None:
                phase = np.full(len(values), locked[path])
            else:
                if count == 0 and by_position:
                    refuse_swapped(table, piece.columns[1], values)
                phase = angles.radians(piece, piece.columns[1])
            piece.require(
                "the quadrature", values, np.abs(values) < 1e200, "that is too large to be measured"
            )
            yield {"phase": phase_sign * phase, "quadrature": (values - offset) * gain}, piece.fraction
        # A last line with no line end is common in good files, and holds only one of many shots.
        add_warnings(warnings, [notice for notice in table.warnings if notice.code != "cut_short"])

    return Shots(files, read, warnings)
