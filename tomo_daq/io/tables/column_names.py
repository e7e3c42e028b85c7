"""Which column holds what, and in which unit."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.io.tables.base import Piece, Table, listing, quote
from tomo_daq.models.angle_text import RADIANS as RADIANS

PhaseUnit: TypeAlias = Literal["rad", "deg", "pi", "turns"]
"""What `phase_unit` takes."""

SCALED_UNITS = ("v", "mv", "uv", "μv", "volt", "volts", "snu", "adc", "lsb")
"""Units in which a quadrature does not have vacuum variance 1/2."""

LARGEST_BARE_ANGLE = 4 * math.pi + 0.5
"""With no unit given, an angle beyond two turns in radians may well be in degrees."""
GIVE_ANGLE_UNIT = 'give `phase_unit="deg"` or `phase_unit="rad"`'

_WEIGHTS = re.compile(r"counts?|(n |num )?shots|repe(ats|titions)|occurrences|weights?|probability")
_PLAIN_UNIT = re.compile(r"[(\[][^\d]+[)\]]|-+|a\.? ?u\.?|arb.*|[mµun]?s|counts?|units?", re.IGNORECASE)
_UNIT = re.compile(r"(.*?)\s*(?:[(\[{/]|\bin\b|(?=°))\s*(?:in )?(.*?)[)\]}\s]*")


def is_unit(text: str) -> bool:
    """Whether a cell of the line under a header reads as a unit."""
    return bool(_PLAIN_UNIT.fullmatch(text)) or is_angle_unit(text) or text.casefold() in SCALED_UNITS


def is_angle_unit(text: str) -> bool:
    return text.strip("()[] ").casefold() in RADIANS


def name_and_unit(header: str) -> tuple[str, str]:
    """Split a header into its name and unit: "LO_Phase (Deg)" gives ("lo phase", "deg")."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", header[:200]).replace("\u00ba", "°")
    text = unicodedata.normalize("NFKC", text).casefold().strip(" #'$\\")
    name, unit = match.groups() if (match := _UNIT.fullmatch(text)) else (text, "")
    words = re.findall(r"[^\W\d]+|\d+", name)
    if len(words) > 1 and words[-1] in (*RADIANS, *SCALED_UNITS):
        unit = words.pop()
    return " ".join(words), re.split(r"[)\]]", unit)[0].strip(" -")


class Roles:
    """The columns that a kind of table has, each with a pattern for its usual names."""

    def __init__(self, **patterns: str) -> None:
        self._patterns = {role: re.compile(pattern) for role, pattern in patterns.items()}

    def of(self, header: str) -> str | None:
        name, _ = name_and_unit(header)
        return next((role for role, pattern in self._patterns.items() if pattern.fullmatch(name)), None)

    def knows(self, header: str) -> bool:
        return self.of(header) is not None

    def find(self, table: Table, columns: str | None, many: Collection[str] = ()) -> dict[str, list[int]]:
        """The columns of each role, by the option `columns` or else by name. Roles in `many` may repeat."""
        found: dict[str, list[int]] = {}
        roles = self._stated(table, columns) if columns else dict(enumerate(map(self.of, table.names)))
        for index, role in roles.items():
            if role:
                found.setdefault(role, []).append(index)
        for role, indices in found.items():
            if len(indices) > 1 and role not in many:
                names = [table.names[index] or f"column {index + 1}" for index in indices]
                if columns:
                    raise InputError(f"{table.place}: `columns` makes each of {listing(names)} the {role}")
                in_groups = len({name.rpartition("/")[0] for name in names}) > 1
                or_group = " or `dataset`" if in_groups else ""
                raise InputError(
                    f"{table.place}: {listing(names)} could each be the {role}; if only one is, "
                    f'choose it with `columns="{role}=NAME,..."`{or_group}'
                )
        return found

    def _stated(self, table: Table, columns: str) -> dict[int, str]:
        entries = [entry.partition("=") for entry in columns.split(",")]
        if not any(equals for _, equals, _ in entries) and len(entries) != len(table.names):
            raise InputError(
                f"{table.place}: `columns` lists {len(entries)} column(s), but the table has "
                f"{len(table.names)}; write - for each that is not needed"
            )
        stated: dict[int, str] = {}
        for position, (label, equals, source) in enumerate(entries):
            if label.strip() in ("-", "_", ""):
                continue
            role = self.of(label)
            if role is None:
                raise InputError(f"`columns`: {quote(label)} is not one of {', '.join(self._patterns)}")
            index = _column(table, source.strip()) if equals else position
            if index in stated or index >= len(table.names):
                raise InputError(f"{table.place}: `columns` leaves no column for {quote(label)}")
            stated[index] = role
        return stated


def _column(table: Table, source: str) -> int:
    for matches in (
        [index for index, name in enumerate(table.names) if name == source],
        [
            index
            for index, name in enumerate(table.names)
            if name_and_unit(name)[0] == name_and_unit(source)[0]
        ],
        [index for index in range(len(table.names)) if str(index + 1) == source],
    ):
        if len(matches) == 1:
            return matches[0]
    raise InputError(f"{table.place}: no single column is called {quote(source)} in {listing(table.names)}")


def require_roles(table: Table, found: Mapping[str, Sequence[int]], roles: Sequence[str]) -> None:
    """Refuse a table that has no column for one of `roles`, and say how to name the columns."""
    if missing := [role for role in roles if role not in found]:
        has = listing(table.names) if any(table.names) else f"{len(table.names)} column(s) and no header"
        in_order, by_name = ",".join(roles), ",".join(f"{role}=NAME" for role in roles)
        raise InputError(
            f"{table.place}: no column for {' or '.join(missing)}; the table has {has}. Say what each holds "
            f'with `columns="{in_order}"` (in the order of the file, - for one that is not needed) '
            f'or `columns="{by_name}"`'
        )


def refuse_weights(table: Table, used: Collection[int], advice: str) -> None:
    """Refuse an unused column that may say how often each row occurred: ignoring it would bias the state."""
    for index, name in enumerate(table.names):
        if index not in used and _WEIGHTS.fullmatch(name_and_unit(name)[0]):
            raise InputError(f"{table.place}: {quote(name)} may say how often each row occurred; {advice}")


def unused(table: Table, used: Collection[int]) -> list[str]:
    """A note of the columns that are not read."""
    names = [name or f"column {index + 1}" for index, name in enumerate(table.names) if index not in used]
    return [f"{listing(names)} not used"] if names else []


def angle_scale(place: str, name: str, written: str, option: str | None) -> float | None:
    """Radians per unit, from the unit `written` in the file and from `phase_unit`; None if neither says."""
    if option not in (None, *get_args(PhaseUnit)):
        raise InputError(f"`phase_unit` is rad, deg, pi or turns, not {option!r}")
    if option and RADIANS.get(written, RADIANS[option]) != RADIANS[option]:
        raise InputError(f"{place}: the {name} is marked as {quote(written)}, but `phase_unit` is {option}")
    if written and written not in RADIANS and not option:
        raise InputError(
            f"{place}: the {name} has the unknown unit {quote(written)}; give `phase_unit` as rad, deg, pi "
            "or turns if it is one of those, or else convert it to an angle"
        )
    return RADIANS.get(option or written)


class Angles:
    """Turns one column of a table into radians.

    Large angles with no unit are refused, unless they may be `unwrapped` radians, as a scan often is.
    The estimate's `phase_unit` check then lets the data decide.
    """

    def __init__(
        self,
        table: Table,
        column: int,
        name: str,
        option: str | None,
        note: Callable[[str], None],
        unwrapped: bool = False,
    ) -> None:
        self._scale = angle_scale(table.place, name, name_and_unit(table.names[column])[1], option)
        self._name, self._note, self._unwrapped = f"the {name}", note, unwrapped
        self._noted = False

    def radians(self, piece: Piece, values: Vector) -> Vector:
        size = np.abs(values)
        piece.require(self._name, values, size <= 1e12, "that is too large to be an angle")
        if self._scale is not None:
            return values * self._scale
        large = size > LARGEST_BARE_ANGLE
        if not self._unwrapped:
            advice = f"that is over two turns in radians and may be degrees, so {GIVE_ANGLE_UNIT}"
            piece.require(self._name, values, ~large, advice)
        elif large.any() and not self._noted:
            row, self._noted = int(large.argmax()), True
            where = piece.locate(row).rpartition(", ")[2]
            self._note(
                f"angles over two turns, such as {values[row]:g} at {where}, are read as radians; "
                'for degrees give `phase_unit="deg"`'
            )
        return values
