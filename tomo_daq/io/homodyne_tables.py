"""Tables of phases and quadratures."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.io.file_phases import file_phases
from tomo_daq.io.names import (
    SCALED_UNITS,
    Angles,
    Roles,
    name_and_unit,
    refuse_weights,
    require_roles,
    unused,
)
from tomo_daq.io.shots import Paths, Shots, distinct_files
from tomo_daq.io.table import Table, TableFormat, quote
from tomo_daq.io.tables import open_table

ROLES = Roles(
    quadrature=r"(\w+ ){0,2}(quadratures?|quads?)( values?| x)?|xs?|q|(x|q) ?(theta|θ|phi|φ|values?|vals?)",
    phase=r"(\w+ ){0,2}(phases?|thetas?|θ)( angle| theta| lo)?|(lo )?(angles?|phis?|φ)|th|ph",
)

_FULL_RANGES = [(start * half, end * half) for half in (np.pi, 180) for start, end in
                ((0, 1), (0, 2), (-1, 1), (-0.5, 0.5))]  # fmt: skip


def _looks_like_phases(values: Vector) -> bool:
    """Whether the values are scanned, take a few settings about equally often, or fill a round range."""
    if np.median(np.abs(np.diff(values))) <= 0.15 * values.std():
        return True
    _, counts = np.unique(values, return_counts=True)
    if counts.min() >= max(2, counts.mean() / 4):
        return True
    ordered, even = np.sort(values), np.linspace(0, 1, len(values))
    limit = 0.03 + 1.2 / math.sqrt(len(values))
    return any(
        low - 0.01 <= ordered[0]
        and ordered[-1] <= high + 0.01
        and np.abs((ordered - low) / (high - low) - even).max() < limit
        for low, high in _FULL_RANGES
    )


def _check_order(table: Table, first: Vector, second: Vector) -> None:
    first, second = np.clip(first, -1e100, 1e100), np.clip(second, -1e100, 1e100)
    if len(first) < 20 or _looks_like_phases(first):
        return
    if _looks_like_phases(second) or second.min() >= 0 > first.min():
        raise InputError(
            f"{table.place}: there is no header, and the second column looks like the phase, so the columns "
            "may be swapped; give --columns quadrature,phase or --columns phase,quadrature"
        )


def _choose(table: Table, form: TableFormat, has_phase: bool) -> tuple[list[int], bool]:
    """The columns of the quadrature and, unless the file `has_phase`, the phase; and whether by position."""
    roles = ["quadrature"] if has_phase else ["phase", "quadrature"]
    if not form.columns and not any(table.names) and len(table.names) == len(roles):
        return ([0] if has_phase else [1, 0]), True
    found = ROLES.find(table, form.columns)
    if has_phase and "phase" in found:
        raise InputError(f"{table.place}: this file has its own phases, so drop --phases or --phase-pattern")
    if not has_phase and len(table.names) == 1 and "phase" not in found:
        raise InputError(
            f"{table.place}: there is only one column, so no phases; for a file of one phase give "
            "--phases 0,30,... or --phase-pattern 'name_{phase}deg.npy'"
        )
    require_roles(table, found, roles)
    columns = [found[role][0] for role in reversed(roles)]
    if not form.columns:
        refuse_weights(table, columns, "give one shot a row, or leave that column out with --columns")
    return columns, False


def read_homodyne(
    paths: Paths,
    *,
    vacuum_variance: float | None = None,
    offset: float = 0.0,
    phase_unit: Literal["rad", "deg"] | None = None,
    phase_sign: int = 1,
    phases: Sequence[float] | None = None,
    phase_pattern: str | None = None,
    form: TableFormat | None = None,
) -> Shots:
    """The batches in some files, with phases in radians and vacuum variance 1/2.

    quadrature = (value - offset) sqrt(1 / (2 vacuum_variance)), with `offset` and `vacuum_variance` in the
    files' units; the variance is 1/2 if not given. Files of quadratures alone take one phase each from
    `phases`, or from their names by a `phase_pattern` such as "quad_{phase}deg.npy".
    """
    if vacuum_variance is not None and not 1e-100 < vacuum_variance < math.inf:
        raise InputError(f"--vacuum-variance must be a positive number, not {vacuum_variance:g}")
    if not abs(offset) < 1e100:
        raise InputError(f"--offset must be a finite number, not {offset:g}")
    if phase_sign not in (1, -1):
        raise InputError(f"--phase-sign is 1 or -1, not {phase_sign}")
    files, form = distinct_files(paths), form or TableFormat()
    locked = file_phases(files, phases, phase_pattern, phase_unit)
    gain = math.sqrt(0.5 / (vacuum_variance or 0.5))

    def read(path: Path, note: Callable[[str], None]) -> Iterator[tuple[Batch, float]]:
        table = open_table(path, form, ROLES.knows)
        columns, by_position = _choose(table, form, path in locked)
        if name_and_unit(table.names[columns[0]])[1] in SCALED_UNITS and vacuum_variance is None:
            raise InputError(
                f"{table.place}: {quote(table.names[columns[0]])} is not in units of vacuum variance 1/2; "
                "give --vacuum-variance in that unit, squared"
            )
        for text in [*table.notes, *unused(table, columns)]:
            note(text)
        if path in locked:
            note(f"phase {math.degrees(locked[path]):.6g} degrees")
        elif by_position:
            note("no header, so read as phase, quadrature")
        angles = (
            None if path in locked else Angles(table, columns[1], "phase", phase_unit, note, unwrapped=True)
        )
        for count, piece in enumerate(table.pieces(columns)):
            values = piece.columns[0]
            if angles is None:
                phase = np.full(len(values), locked[path])
            else:
                if by_position and count == 0:
                    _check_order(table, piece.columns[1], values)
                phase = angles.radians(piece, piece.columns[1])
            piece.require(
                "the quadrature", values, np.abs(values) < 1e200, "that is too large to be measured"
            )
            yield {"phase": phase_sign * phase, "quadrature": (values - offset) * gain}, piece.fraction

    return Shots(files, read)
