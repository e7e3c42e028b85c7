"""A block of plain rows, parsed at once by Arrow."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from tomo_daq.io.tables.cells import BLANKS


def parse_block(
    data: bytes, separator: str, width: int, columns: Sequence[int], decimal: str | None
) -> list[Any] | None:
    """Some columns of a block as Arrow arrays, or None unless every line is a plain row.

    Args:
        data: Whole lines, without comments.
        separator: What stands between two cells.
        width: The number of cells in a row.
        columns: The columns to return, counted from 0.
        decimal: The decimal mark, to get numbers. With None, each column is a dictionary of its texts.
    """
    import pyarrow
    from pyarrow import csv

    data, quoted, mark = data + b"\n", b'"' in data, separator.encode()
    if separator == BLANKS:
        data = _single_spaces(data)
    elif not quoted and data[:8192].lstrip(b"\n").partition(b"\n")[0].count(mark) == width:
        data = data.replace(mark + b"\n", b"\n")  # Each row ends in a separator.
    names = [str(column) for column in range(width)]
    wanted = [names[column] for column in columns]
    kind = pyarrow.float64() if decimal else pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=separator, quote_char='"' if quoted else False),
            csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, kind),
                include_columns=wanted,
                null_values=[],
                decimal_point=decimal or ".",
            ),
        )
    except pyarrow.ArrowInvalid:
        return None
    # An unclosed quote in a column of remarks would swallow the rows below it.
    if not table.num_rows or (quoted and table.num_rows != len(re.findall(rb"[^\n]+", data))):
        return None
    return [column.combine_chunks() for column in table.columns]


def _single_spaces(data: bytes) -> bytes:
    """Each run of blanks between two cells as one space, and no other blanks."""
    codes = np.frombuffer(data.replace(b"\t", b" "), np.uint8)
    space = codes == ord(" ")
    spare = space[:-1] & (space[1:] | (codes[1:] == ord("\n")))
    if spare.any():
        codes = codes[np.append(~spare, True)]
    spare = (codes[1:] == ord(" ")) & (codes[:-1] == ord("\n"))
    if spare.any():
        codes = codes[np.append(True, ~spare)]
    return codes.tobytes().lstrip(b" ")
