"""Parquet files, read with Arrow. Their rows become lines of text, so that a column may hold labels."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from tomo_daq.errors import InputError
from tomo_daq.io.tables.array_files import decoding, refuse_if_huge
from tomo_daq.io.tables.base import MAX_COLUMNS
from tomo_daq.io.tables.formats.candidate import Candidate
from tomo_daq.io.tables.lines import Block, TableLines

CELLS_IN_BLOCK = 2**18


def read(file: Candidate) -> TableLines:
    """Every column, under its name."""
    from pyarrow.parquet import ParquetFile

    with decoding(file.path, "a Parquet file"), file.path.open("rb") as stream:
        source = ParquetFile(stream)
        names = tuple(source.schema_arrow.names)
        for group in range(source.num_row_groups):
            refuse_if_huge(file.path, source.metadata.row_group(group).total_byte_size)
    if not 0 < len(names) <= MAX_COLUMNS:
        raise InputError(f"{file.path}: this Parquet file has {len(names)} columns, not 1 to {MAX_COLUMNS}")
    if names == tuple(map(str, range(len(names)))):  # pandas numbers the columns that have no name.
        names = ("",) * len(names)
    return TableLines(file.path, partial(_blocks, file.path), "a Parquet file", "row", "\t", ".", names)


def _blocks(path: Path) -> Iterator[Block]:
    from pyarrow import compute
    from pyarrow.parquet import ParquetFile

    with path.open("rb") as stream:
        with decoding(path, "a Parquet file"):
            source = ParquetFile(stream, page_checksum_verification=True)
            total = source.metadata.num_rows
            batches = source.iter_batches(CELLS_IN_BLOCK // len(source.schema_arrow), use_threads=False)
        done = 0
        while True:
            with decoding(path, "a Parquet file"):
                if (batch := next(batches, None)) is None:
                    break
                batch.validate(full=True)
                lines = compute.binary_join_element_wise(*map(_as_text, batch.columns), "\t").to_pylist()
            yield "\n".join(lines) + "\n", done + 1, (done + len(lines)) / max(total, done + len(lines), 1)
            done += len(lines)
    if done != total:
        raise InputError(f"{path}: this Parquet file is damaged: it lists {total:,} rows, but holds {done:,}")


def _as_text(column: Any) -> Any:
    """Numbers keep all their digits. Words are quoted, and a missing value is NaN."""
    import pyarrow
    from pyarrow import compute, types

    if types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if types.is_nested(column.type) or types.is_binary(column.type):
        return pyarrow.repeat("a list, not one value", len(column))
    if types.is_boolean(column.type) or types.is_floating(column.type):
        column = column.cast(pyarrow.float64())
    text = column.cast(pyarrow.string())
    if not types.is_floating(column.type) and not types.is_integer(column.type):
        text = compute.binary_join_element_wise(
            '"', compute.replace_substring_regex(text, r'[\s"]', " "), '"', ""
        )
    return text.fill_null("NaN")
