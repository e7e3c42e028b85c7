"""Which columns of a table hold a heterodyne detector's x and p."""

import re

from tomo_daq.errors import InputError
from tomo_daq.io.tables.array_table import ArrayTable
from tomo_daq.io.tables.base import Table, listing
from tomo_daq.io.tables.column_names import Roles
from tomo_daq.measurements.homodyne.files.two_channels import (
    Channels,
    channels_in,
    column_summary,
    column_title,
    half_titles,
)

_WORDS = {
    "x": "x",
    "p": "p",
    "y": "y",
    "i": "i|inphase",
    "q": "q|quadrature",
    "re": "re|real",
    "im": "im|imag|imaginary",
}
_AFTER = r"( (\d+|part|quad|quadratures?|values?|vals?|data|raw|alpha|α|beta|β|z|s))?"  # noqa: RUF001


class ArmRoles(Roles):
    def of(self, header: str) -> str | None:
        # Elsewhere "in" comes before a unit, as in "phase in degrees".
        return super().of(re.sub(r"(?i)(?<![a-z])in[-_ ]phase", "inphase", header))


ROLES = ArmRoles(
    complex=r"(\w+ )?(complex|iq|i q|xp|z|alphas?|α|betas?|β)( data| amplitudes?)?",  # noqa: RUF001
    **{role: rf"(\w+ ){{0,2}}({words}){_AFTER}|({words})s" for role, words in _WORDS.items()},
)
PAIRS = (("x", "p"), ("i", "q"), ("re", "im"), ("x", "y"), ("q", "p"))
"""What people call x and p. So q is the second beside I, and the first beside p."""


def find_arms(table: Table, columns: str | None) -> Channels:
    """The columns of x and p: by the option `columns`, by name, or as the two parts of one array.

    Raises:
        InputError: If there is no such pair, or more than one.
    """
    found = ROLES.find(table, columns)
    pairs = [pair for pair in PAIRS if set(pair) <= set(found)]
    if len(pairs) == 1:
        return channels_in(table, [found[role][0] for role in pairs[0]], ["x", "p"])
    if pairs:
        names = [table.names[found[role][0]] for role in dict.fromkeys(sum(pairs, ()))]
        raise InputError(f'{table.place}: choose two of {listing(names)} with `columns="x=NAME,p=NAME"`')
    if isinstance(table, ArrayTable) and (parts := _parts_of_one_array(table, found, bool(columns))):
        return parts
    has = column_summary(table)
    or_complex = ', or name one complex array with `columns="complex=NAME"`' * isinstance(table, ArrayTable)
    raise InputError(
        f"{table.place}: no pair of columns such as x and p, I and Q, or re and im; the table has {has}. Say "
        'what each holds with `columns="x,p"` (in the order of the file, - for one that is not needed) or '
        f'`columns="x=NAME,p=NAME"`{or_complex}'
    )


def _parts_of_one_array(table: ArrayTable, found: dict[str, list[int]], stated: bool) -> Channels | None:
    """The real and imaginary parts of the only complex array, or the halves of one that is named as both."""
    named = found.get("complex", [])
    arrays = [index for index in range(len(table.names)) if table.shape(index) and table.is_complex(index)]
    candidates = named if stated or not arrays else arrays
    if len(candidates) > 1 and not any(table.names):
        raise InputError(
            f"{table.place}: the array has {len(candidates)} complex columns. If all are shots of one state, "
            'save them as one vector; otherwise choose one by its number, as in `columns="complex=1"`'
        )
    if len(candidates) > 1:
        raise InputError(
            f"{table.place}: {listing([table.names[i] for i in candidates])} are all "
            'complex; choose one with `columns="complex=NAME"`'
        )
    if not candidates or not table.shape(column := candidates[0]):
        return None
    name = table.names[column]
    title, option = (column_title(table, column), f"complex={name}") if name else ("the array", "")
    if column in arrays:
        titles = [f"the {part} part of {title}" for part in ("real", "imaginary")]
        return Channels(table, table.real_and_imaginary(column), titles, option)
    return Channels(table, table.halves(column), half_titles(table, column), option)
