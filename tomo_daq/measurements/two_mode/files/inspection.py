"""What `tomo-daq inspect` says of files of two modes' phases and quadratures."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.io.advice import Advice, Needed
from tomo_daq.io.tables.base import Table, TableFormat
from tomo_daq.io.tables.open import open_recording
from tomo_daq.measurements.homodyne.files.phase_column import looks_like_phases
from tomo_daq.measurements.homodyne.files.signal_column import is_axis, is_noiseless
from tomo_daq.measurements.homodyne.inspection import MIN_UNNAMED_SHOTS, first_values, with_phases, with_scale
from tomo_daq.measurements.two_mode.files.columns import ROLES, ModeColumns, combination_in, find_columns

_HOLDS = "the phases and the quadratures of two modes for each shot"
_PHASES = Needed(
    "A:B,...", "the locked phases of both modes for each file, such as 0:0,90:90 with `phase_unit`"
)
_WHICH_PHASE = Needed(
    "sum|difference", "the file has one phase for two modes, so say which combination it is"
)


def advise(path: Path, form: TableFormat) -> Advice:
    """How a two-mode file would be read. Raises `InputError` if the file does not look like one."""
    # Gaps must not hide what the file is. The trial reading reports them.
    table = open_recording(path, replace(form, skip_missing=True), ROLES.knows)
    if _has_only_quadratures(table, form):
        return Advice(
            "the quadratures of two modes, with no phases",
            needed={"phases": _PHASES},
            knows=ROLES.knows,
            certain=True,
        )
    proposed = None if form.columns else _columns_by_their_values(table)
    found = find_columns(table, form.columns or proposed)
    advice = Advice(_HOLDS, stand_ins={}, knows=ROLES.knows, certain=not proposed and _is_certain(found))
    if proposed:
        remark = (
            "there is no header, so this is judged by the values alone: check that these are two modes, and "
            "that `columns` has the right order"
        )
        advice = replace(advice, options={"columns": proposed}, remarks=[remark])
    if len(found.phases.columns) == 1:
        if known := combination_in(table.names[found.phases.columns[0]]):
            advice = replace(advice, options={"phase_mode": known})
        else:
            advice = replace(advice, needed={"phase_mode": _WHICH_PHASE}, stand_ins={"phase_mode": "sum"})
    for column in found.phases.columns:
        if (one := with_phases(table, column)) and "phase_mode" not in one.needed:
            advice = replace(
                advice,
                needed={**advice.needed, **one.needed},
                stand_ins={**(advice.stand_ins or {}), **(one.stand_ins or {})},
                remarks=list(dict.fromkeys([*advice.remarks, *one.remarks])),
            )
    for column in found.quadratures.columns:
        advice = with_scale(advice, table, column)
    return advice


def _has_only_quadratures(table: Table, form: TableFormat) -> bool:
    """Whether the table has a column for each of two modes, and none for a phase."""
    found = ROLES.find(table, form.columns)
    if len(found) != 2 or not all(role.startswith("quadrature ") for role in found):
        return False
    return not any(looks_like_phases(first_values(table, column)) for (column,) in found.values())


def _is_certain(found: ModeColumns) -> bool:
    """Whether the data cannot be one mode's, which may also have two quadratures in each row of an array."""
    table, phases = found.phases.table, found.phases.columns
    if len({table.names[column] for column in found.quadratures.columns}) == 2:
        return True
    if len(phases) == 1:
        return False
    if not any(_varies(table, column) for column in phases):
        raise InputError(f"{table.place}: each half of the quadratures has a single phase, as for one mode")
    return True


def _varies(table: Table, column: int) -> bool:
    first = first_values(table, column)[0]
    return any(np.any(piece.columns[0] != first) for piece in table.pieces([column]))


def _columns_by_their_values(table: Table) -> str | None:
    """For four columns with no header: the option `columns`, if two are like phases and two like noise."""
    if list(table.names) != [""] * 4:
        return None
    columns = [first_values(table, column) for column in range(4)]
    if len(columns[0]) < MIN_UNNAMED_SHOTS:
        return None
    roles = [
        "phase"
        if looks_like_phases(values)
        else ""
        if is_noiseless(values) or values.min() >= 0
        else "quadrature"
        for values in columns
    ]
    # A column that only rises is more often a time than a phase.
    if any(map(is_axis, columns)) or roles.count("phase") != 2 or roles.count("quadrature") != 2:
        raise InputError(
            f"{table.place}: there is no header, and these do not look like two phases and two quadratures"
        )
    return ",".join(f"{role}{roles[:index].count(role)}" for index, role in enumerate(roles))
