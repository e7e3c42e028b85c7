"""What `tomo-daq inspect` says of heterodyne files."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.io.advice import Advice, Needed
from tomo_daq.io.tables.array_table import ArrayTable
from tomo_daq.io.tables.base import Table, TableFormat
from tomo_daq.io.tables.open import open_recording
from tomo_daq.measurements.heterodyne.files.columns import ROLES
from tomo_daq.measurements.heterodyne.files.tables import arms_of, is_amplitude, require_noise
from tomo_daq.measurements.homodyne.files.signal_column import SCAN_ROLES
from tomo_daq.measurements.homodyne.inspection import MIN_UNNAMED_SHOTS, first_values, with_scale

MIN_RANGE = 4.0
"""Noise covers more standard deviations than this. Evenly spread phases cover 3.5, whatever their unit."""

_SCALE_OF_AMPLITUDE = Needed(
    "V",
    "the values are named as an amplitude. Give 0.5 if a coherent state is centred on its own amplitude; or "
    "give `vacuum`",
)


def advise(path: Path, form: TableFormat) -> Advice:
    """How a heterodyne file would be read. Raises `InputError` if the file does not look like one."""
    # Gaps must not hide what the file is. The trial reading reports them.
    table = open_recording(path, replace(form, skip_missing=True), ROLES.knows)
    is_real = len(table.names) == 2 and not any(table.names)  # A complex array is one column, or has a name.
    arms = arms_of(table, form)
    others = [name for index, name in enumerate(table.names) if index not in arms.columns]
    if not form.columns and {"phase", "ramp"} & set(map(SCAN_ROLES.of, others)):
        raise InputError(f"{table.place}: there is a column for the phase, which heterodyne data do not have")
    values = [first_values(table, column) for column in arms.columns]
    if not form.columns:
        require_noise(arms, values)
    named = bool(form.columns) or ROLES.knows(table.names[arms.columns[0]])
    if not form.columns and len(values[0]) < MIN_UNNAMED_SHOTS:
        raise InputError(f"{table.place}: there are too few rows to tell whether these are x and p")
    if not named and _may_be_something_else(table, arms.columns[0], values, is_real):
        raise InputError(
            f"{table.place}: nothing is named as x and p, and these may be phases, counts or matrices"
        )
    advice = Advice("x and p of one mode for each shot", knows=ROLES.knows, certain=named)
    if is_amplitude(arms):
        return replace(advice, needed={"vacuum_variance": _SCALE_OF_AMPLITUDE})
    for column in arms.columns:
        advice = with_scale(advice, table, column, usual="1")
    return advice


def _may_be_something_else(table: Table, column: int, values: list[Vector], is_real: bool) -> bool:
    if isinstance(table, ArrayTable) and len(table.shape(column)) > 1:
        return True
    return is_real and any(each.min() >= 0 or np.ptp(each) < MIN_RANGE * each.std() for each in values)
