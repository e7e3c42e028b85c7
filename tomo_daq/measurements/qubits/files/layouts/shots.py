"""One shot a row: a table of settings and outcomes, or a file of bits beside a file of their bases."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import quote
from tomo_daq.io.tables.cells import COMMENT
from tomo_daq.io.tables.column_names import name_and_unit
from tomo_daq.io.text import text_blocks
from tomo_daq.measurements.qubits.files.cell_blocks import cell_blocks
from tomo_daq.measurements.qubits.files.data_file import QubitFile
from tomo_daq.measurements.qubits.files.entries import Entries, Labels, is_setting, letters
from tomo_daq.measurements.qubits.files.text_counts import (
    account_for_columns,
    find_roles,
    has_outcome_columns,
    whole_table,
)
from tomo_daq.measurements.qubits.model import MAX_QUBITS, Pauli

_HARMLESS = (
    r"|(shot|run|trial|row|event|repetition)( (id|no|number|index))?"
    r"|index|id|i|unnamed 0|t|time( ?stamp)?|date"
)
"""Names of columns that cannot say how often a row occurred."""
_BETWEEN = b" \t,;|\"'[]"
"""What may stand between the bits, or the letters, of a shot."""
_SHOTS_AT_A_TIME = 2**20


def _shot_columns(file: QubitFile) -> tuple[int, int] | None:
    """The columns of the setting and the outcome, if the table has those and no counts."""
    found, rows = find_roles(file), [cells for _, cells in file.first_rows]
    if "counts" in found or has_outcome_columns(file, found):
        return None
    if "setting" in found and "outcome" in found:
        return found["setting"][0], found["outcome"][0]
    if list(file.table.names) != ["", ""]:
        return None
    bits = all(is_setting(row[0]) and re.fullmatch(f"[01]{{{len(letters(row[0]))}}}", row[1]) for row in rows)
    return (0, 1) if bits else None


def has_shot_rows(file: QubitFile) -> bool:
    """A further column of an unknown name may hold counts, unless `columns` says that it is not needed."""
    if (columns := _shot_columns(file)) is None:
        return False
    others = [name for index, name in enumerate(file.table.names) if index not in columns]
    return bool(file.form.columns) or all(re.fullmatch(_HARMLESS, name_and_unit(name)[0]) for name in others)


def shot_entries(file: QubitFile) -> Iterator[Entries]:
    """Each row is one shot."""
    setting, outcome = _shot_columns(file) or (0, 1)
    account_for_columns(file, [setting, outcome])

    def parts() -> Iterator[Entries]:
        shots = 0
        pairs: set[tuple[str, str]] = set()
        for block in cell_blocks(file.table, [setting, outcome], needed=[setting, outcome]):
            rows, columns = block.columns[setting], block.columns[outcome]
            if len(pairs) == shots and len(file.table.names) > 2:  # Until a row has come twice.
                codes = zip(rows.codes.tolist(), columns.codes.tolist(), strict=True)
                pairs.update((rows.texts[row], columns.texts[column]) for row, column in codes)
            shots += len(rows.codes)
            yield Entries(rows, columns, np.ones(len(rows.codes)), block.place, counted=True)
        if shots == len(pairs) > len({label for label, _ in pairs}):
            raise InputError(
                f"{file.table.place}: no row comes twice, so these are hardly single shots. If a column "
                'holds the counts, name it with `columns="setting=NAME,outcome=NAME,counts=NAME"`'
            )
        file.notes.append(f"each of the {shots:,} rows is read as one shot")

    return whole_table(file, parts())


def _bare(text: str) -> bytes:
    return text.encode().translate(None, _BETWEEN).upper()


def _is_made_of(file: QubitFile, symbols: bytes) -> bool:
    lines = [_bare(line) for line in file.first_lines]
    return bool(lines) and not any(line.strip(symbols) for line in lines)


def has_bases(file: QubitFile) -> bool:
    return _is_made_of(file, b"XYZ")


def has_bits(file: QubitFile) -> bool:
    return _is_made_of(file, b"01")


def _numbers(file: QubitFile, symbols: str) -> tuple[NDArray[np.uint16], int]:
    """Each line as a number whose digits are `symbols`, and how many digits each has."""
    width = len(_bare(file.first_lines[0]))
    if not 1 <= width <= MAX_QUBITS:
        raise InputError(f"{file.path}: a shot has {width} qubits; the limit is {MAX_QUBITS}")
    digit = np.full(256, len(symbols), np.uint8)
    digit[list(symbols.encode())] = range(len(symbols))
    parts = []
    for block, first, _ in text_blocks(file.path):
        if (above := file.form.skip_lines + 1 - first) > 0:
            block, first = "".join(block.split("\n", above)[above:]), first + above
        text = COMMENT.sub("", block) if re.search("[#%!/`]", block) else block
        codes = np.frombuffer(_bare(text) + b"\n", np.uint8)
        ends = codes == ord("\n")
        lengths, digits = np.diff(np.flatnonzero(ends), prepend=-1) - 1, digit[codes[~ends]]
        if ((lengths != 0) & (lengths != width)).any() or (digits == len(symbols)).any():
            for line, row in enumerate(text.split("\n"), first):
                if not re.fullmatch(f"([{symbols}]{{{width}}})?".encode(), _bare(row)):
                    raise InputError(
                        f"{file.path}, line {line}: {quote(row)} is not {width} of {', '.join(symbols)}"
                    )
        parts.append(digits.reshape(-1, width) @ len(symbols) ** np.arange(width, dtype=np.uint16)[::-1])
    return np.concatenate(parts), width


def bit_entries(file: QubitFile) -> Iterator[Entries]:
    """The shots of a file of bits and of its partner, which has their bases in the same order."""
    if file.partner is None:
        raise InputError(
            f"{file.path}: this file holds the bits of single shots, but not their bases. Give with it one "
            "file that has a line for each shot, with X, Y or Z for each qubit"
        )
    (bits, qubits), (bases, width) = _numbers(file, "01"), _numbers(file.partner, "XYZ")
    if (len(bits), qubits) != (len(bases), width):
        raise InputError(
            f"{file.path} has {len(bits):,} shots of {qubits} qubit(s), but {file.partner.path} has "
            f"{len(bases):,} of {width}; the two files must match line by line"
        )
    file.notes.append(f"{len(bits):,} shots are read, with their bases from {file.partner.path}")
    settings, outcomes = Pauli(qubits).settings, [f"{index:0{qubits}b}" for index in range(2**qubits)]
    for start in range(0, len(bits), _SHOTS_AT_A_TIME):
        rows, columns = bases[start : start + _SHOTS_AT_A_TIME], bits[start : start + _SHOTS_AT_A_TIME]
        yield Entries(
            Labels(settings, rows),
            Labels(outcomes, columns),
            np.ones(len(rows)),
            lambda _: str(file.path),
            counted=True,
        )


def base_entries(file: QubitFile) -> Iterator[Entries]:
    """Nothing, since the bases are read together with their bits."""
    if file.partner is None:
        raise InputError(
            f"{file.path}: this file holds the bases of single shots, but not their outcomes. Give with it "
            "one file that has a line for each shot, with 0 or 1 for each qubit"
        )
    return iter(())
