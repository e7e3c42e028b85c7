"""Which columns of a table hold the phase and the quadrature of each of two modes."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from tomo_daq.errors import InputError
from tomo_daq.io.tables.array_table import ArrayTable
from tomo_daq.io.tables.base import Table, listing
from tomo_daq.io.tables.column_names import Roles, name_and_unit
from tomo_daq.measurements.homodyne.files.signal_column import ROLES as ONE_MODE
from tomo_daq.measurements.homodyne.files.two_channels import (
    Channels,
    channels_in,
    column_summary,
    half_titles,
)

IN_ORDER = "phase0,phase1,quadrature0,quadrature1"
NEED_PHASES = 'If each file was taken at locked phases, give them as in `phases="0:0,90:90"`'
NAMED_PAIRS = (("a", "b"), ("alice", "bob"), ("s", "i"), ("signal", "idler"))
"""The names of mode 0 and mode 1. Of two numbers, the lower is mode 0."""

_LABEL = "|".join([r"\d+", *(name for pair in NAMED_PAIRS for name in pair)])
_DEVICE = r"(?:(?:mode|lo|ch|channel|det|detector|b?hd|arm) )?"
_LABELLED = [
    re.compile(rf"(?P<rest>.+?) {_DEVICE}(?P<label>{_LABEL})"),
    re.compile(rf"{_DEVICE}(?P<label>{_LABEL}) (?P<rest>.+)"),
    re.compile(r"(?P<rest>\w+)(?P<label>[absi])"),
]
_COMBINATIONS = {"sum": "sum|plus", "difference": "diff|difference|minus|delta|δ|relative|rel"}
_ANGLE = "phases?|theta|θ|phi|φ|angle"
_COMBINED = {
    known: re.compile(rf"({words}) ?({_ANGLE})|({_ANGLE}) ?({words})")
    for known, words in _COMBINATIONS.items()
}


def combination_in(header: str) -> str | None:
    """Whether a column is named as the "sum" or the "difference" of the phases."""
    name = name_and_unit(header)[0]
    return next((known for known, pattern in _COMBINED.items() if pattern.fullmatch(name)), None)


class ModeRoles(Roles):
    """A role is "phase" or "quadrature", followed by the mode's label if the name has one: "phase a"."""

    def __init__(self) -> None:
        super().__init__(**{name: name for name in (*IN_ORDER.split(","), "phase", "quadrature")})

    def of(self, header: str) -> str | None:
        if combination_in(header):
            return "phase"
        name = name_and_unit(re.sub(r"\[(\d)\]", r" \1", header))[0]  # The 0 in x[0] is no unit.
        for pattern in _LABELLED:
            if (match := pattern.fullmatch(name)) and (quantity := ONE_MODE.of(match["rest"])):
                return f"{quantity} {match['label']}"
        return ONE_MODE.of(header)


ROLES = ModeRoles()


class ModeColumns(NamedTuple):
    """The columns of one table, each with mode 0 first."""

    quadratures: Channels
    phases: Channels
    """There is one title if only the sum or the difference is known, and no column for locked phases."""

    def note(self, phase_mode: str) -> str:
        """How the columns were understood."""
        phases, values = self.phases.titles, self.quadratures.titles
        if len(phases) == 2:
            return ", and ".join(f"mode {mode} is {values[mode]} with {phases[mode]}" for mode in (0, 1))
        known = f"mode 0's phase {'plus' if phase_mode == 'sum' else 'minus'} mode 1's"
        return f"mode 0 is {values[0]}, mode 1 is {values[1]}, and {phases[0]} is {known}"


def find_quadratures(table: Table, columns: str | None) -> Channels:
    """The two quadratures alone, as a vacuum record has them."""
    return _quadratures(table, ROLES.find(table, columns))


def at_locked_phases(table: Table, columns: str | None, radians: Sequence[float]) -> ModeColumns:
    """The quadratures of a file whose phases are given apart from it."""
    if any(role.startswith("phase") for role in ROLES.find(table, columns)):
        raise InputError(f"{table.place}: this file has its own phases, so drop `phases`")
    titles = [f"the phase {math.degrees(phase):.6g} degrees" for phase in radians]
    return ModeColumns(find_quadratures(table, columns), Channels(table, [], titles))


def find_columns(table: Table, columns: str | None) -> ModeColumns:
    """The quadratures and the phases, by the option `columns` or else by name.

    Raises:
        InputError: If one is missing, or if it is not clear which belongs to which mode.
    """
    found = ROLES.find(table, columns)
    quadratures = _quadratures(table, found)
    if len(labels := _labels(table, found, "phase")) == 2:
        others = _labels(table, found, "quadrature")
        if labels != others and set(labels) & set(others):
            raise InputError(
                f"{table.place}: the phases are labelled {' and '.join(labels)}, but the quadratures "
                f"{' and '.join(others)}. {_how_to_name(table)}"
            )
        return ModeColumns(quadratures, channels_in(table, [found[f"phase {each}"][0] for each in labels]))
    if not (single := found.get("phase") or [found[f"phase {each}"][0] for each in labels]):
        raise InputError(
            f"{table.place}: no column for the phases; the table has {column_summary(table)}. "
            f"{_how_to_name(table)}. {NEED_PHASES}"
        )
    if isinstance(table, ArrayTable) and _has_pairs(
        table.shape(single[0]), table.shape(quadratures.columns[0])
    ):
        return ModeColumns(quadratures, _halves(table, single[0]))
    return ModeColumns(quadratures, channels_in(table, single))


def _has_pairs(phases: tuple[int, ...], one_mode: tuple[int, ...]) -> bool:
    """Whether phases of this shape are in pairs, and not one for each of the quadratures of `one_mode`."""
    return 2 in phases and phases != one_mode and (len(phases) > 1 or 2 not in one_mode)


def _quadratures(table: Table, found: dict[str, list[int]]) -> Channels:
    if len(labels := _labels(table, found, "quadrature")) == 2:
        columns = [found[f"quadrature {each}"][0] for each in labels]
        return channels_in(table, columns, ["quadrature0", "quadrature1"])
    if "quadrature" in found and isinstance(table, ArrayTable):
        return _halves(table, found["quadrature"][0])
    raise InputError(
        f"{table.place}: two modes need two columns of quadratures; the table has {column_summary(table)}. "
        f"{_how_to_name(table)}"
    )


def _halves(table: ArrayTable, column: int) -> Channels:
    titles = half_titles(table, column)
    return Channels(table, table.halves(column), titles, f"quadrature={table.names[column]}")


def _labels(table: Table, found: dict[str, list[int]], quantity: str) -> Sequence[str]:
    """The labels of the modes that have a column of this quantity, with mode 0 first."""
    labels = [role.split()[1] for role in found if role.startswith(f"{quantity} ")]
    if len(labels) < 2:
        return labels
    if len(labels) == 2 and all(map(str.isdecimal, labels)):
        return sorted(labels, key=int)
    for pair in NAMED_PAIRS:
        if set(pair) == set(labels):
            return list(pair)
    names = [
        table.names[index] or f"column {index + 1}"
        for each in labels
        for index in found[f"{quantity} {each}"]
    ]
    raise InputError(
        f"{table.place}: it is not clear which of {listing(names)} is the {quantity} of mode 0, and which "
        f"of mode 1. {_how_to_name(table)}"
    )


def _how_to_name(table: Table) -> str:
    if isinstance(table, ArrayTable) and any(table.names):
        return (
            'Name arrays of the shape (shots, 2) with `columns="phase=NAME,quadrature=NAME"`, or one array '
            f"for each of {IN_ORDER.replace(',', ', ')} in the same way"
        )
    roles = IN_ORDER.split(",")[2 if len(table.names) == 2 else 0 :]
    in_order, by_name = ",".join(roles), ",".join(f"{role}=NAME" for role in roles)
    return (
        f'Say what each holds with `columns="{in_order}"` (in the order of the file, - for one that is not '
        f'needed) or `columns="{by_name}"`'
    )
