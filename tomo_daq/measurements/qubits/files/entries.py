"""What every reader of qubit data yields: numbers with the labels that they had in the file."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.io.tables.cells import number
from tomo_daq.models.columns import MAX_COUNT

BitOrder: TypeAlias = Literal["left", "right", "outcomes-right"]
"""Where qubit 0 stands: at the left of settings and outcomes, at the right of both, or of outcomes only."""

BIT_ORDER_ADVICE = (
    'give `bit_order="right"` if qubit 0 is the last letter of a setting and the last bit of an outcome, as '
    "in Qiskit; left if it is the first of both; or outcomes-right if it is the first letter but the last bit"
)

_OUTCOME = re.compile(r"""(?:counts?|[cnpx]|0b)?[_ ]?[=("'|]*(\d[\d .E+]*)[)"'>⟩]*""", re.IGNORECASE)
_EIGENVALUE = r"[+-]1?|1"


@dataclass(frozen=True, eq=False)
class Labels:
    """A column of text. Each distinct text is kept once, so a long table takes little work and memory."""

    texts: Sequence[str]
    codes: NDArray[np.integer]
    """For each row, the index of its text."""

    @classmethod
    def of(cls, cells: Iterable[str]) -> Self:
        known: dict[str, int] = {}
        codes = np.array([known.setdefault(cell, len(known)) for cell in cells], dtype=np.intp)
        return cls(list(known), codes)

    def first_row(self, code: int) -> int:
        return int(np.argmax(self.codes == code))


@dataclass(frozen=True, eq=False)
class Entries:
    """Some of the counts in a file. A long file comes in many of these."""

    settings: Labels
    outcomes: Labels | None
    """None where the settings are projectors."""
    values: Vector
    locate: Callable[[int], str]
    """The file and line of an entry, for messages."""
    exposures: Vector | None = None
    """What each count is proportional to besides its probability, such as its counting time."""
    kets: Matrix | None = None
    """Where a file defines its projectors: the state of each qubit, at [label, qubit, amplitude]."""
    counted: bool = False
    """Whether the values are known to be numbers of events, even with the option `rates`."""

    def place_of_setting(self, code: int) -> str:
        return self.locate(self.settings.first_row(code))

    def check_values(self, rates: bool) -> None:
        """Refuse a value that is no count or, with `rates`, no rate."""
        in_range = (self.values >= 0) & (self.values < MAX_COUNT)
        good = in_range if rates else in_range & (self.values == np.floor(self.values))
        if good.all():
            return
        row = int(np.argmin(good))
        place, value = self.locate(row), self.values[row]
        if rates:
            raise InputError(f"{place}: the rate {value:.10g} is not from 0 to 9e15")
        advice = "; if these are rates or probabilities, give `rates=True`" if in_range[row] else ""
        raise InputError(f"{place}: the count {value:.10g} is not a whole number from 0 up{advice}")


def letters(label: str) -> str:
    """The letters of a setting or projector, in capitals and without what stands around or between them."""
    return re.sub(r"[\s|<>⟩_'⊗,()]", "", label).upper()


def is_setting(label: str) -> bool:
    return re.fullmatch("[XYZ]+", letters(label)) is not None


def is_projector(label: str) -> bool:
    return re.fullmatch("[HVDARL]+", letters(label)) is not None


def outcome_digits(label: str) -> str | None:
    """The digits of a label such as 010, |010> or n_010, or a hexadecimal one as it is."""
    if re.fullmatch(r"0x[0-9a-fA-F]{1,8}", label):
        return label
    match = _OUTCOME.fullmatch(label[:80])
    digits = match[1].replace(" ", "") if match else ""
    if digits.isascii() and digits.isdigit():
        return digits
    # A spreadsheet may have written 100 as 100.0 or 1.00E+02.
    with suppress(ValueError):
        return f"{value:.0f}" if (value := number(digits)).is_integer() else None
    return None


def eigenvalue_bits(labels: Iterable[str]) -> dict[str, str] | None:
    """The bits of outcomes named like +1, -1 or +-, with 0 for +. None unless all are named so.

    A bare 1 is +1 only where some label has a sign. Otherwise it is a bit.
    """
    bare = {label: re.sub(r"^(COUNTS?|[CNP])", "", letters(label[:80])) for label in labels}
    bare = {label: text.replace("\u2212", "-").replace("\u2013", "-") for label, text in bare.items()}
    signed = any("-" in text or "+" in text for text in bare.values())
    if not signed or not all(re.fullmatch(f"(?>{_EIGENVALUE})+", text) for text in bare.values()):
        return None
    return {
        label: "".join("1" if value[0] == "-" else "0" for value in re.findall(_EIGENVALUE, text))
        for label, text in bare.items()
    }
