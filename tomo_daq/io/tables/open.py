"""Open any data file as a table. Its first bytes say what it is, whatever its name."""

from collections.abc import Callable, Collection
from pathlib import Path

from tomo_daq.io.tables.array_files import Array
from tomo_daq.io.tables.array_table import ArrayTable
from tomo_daq.io.tables.base import TableFormat
from tomo_daq.io.tables.formats.candidate import Candidate
from tomo_daq.io.tables.formats.catalogue import readable_format, text_format
from tomo_daq.io.tables.scope_export import open_scope_export
from tomo_daq.io.tables.single_row import open_single_row
from tomo_daq.io.tables.text_table import TextTable


def _unknown(path: Path) -> Candidate:
    return Candidate(path, TableFormat(), lambda name: False)


def read_arrays(path: Path, dataset: str | None) -> dict[str, Array] | None:
    """The arrays in a binary file, or None for one that `TextTable` reads.

    `dataset` chooses a run of a QCoDeS database.
    """
    found = readable_format(_unknown(path))
    return found.arrays(path, dataset) if found and found.arrays else None


def open_table(
    path: Path, form: TableFormat, knows: Callable[[str], bool], words: Collection[str] = ()
) -> TextTable | ArrayTable:
    """Open a text or binary data file as a table.

    Args:
        path: The file.
        form: What the file does not say about itself.
        knows: Says whether a name is that of a column which the caller can use. It helps to find the header.
        words: Words that may stand in the cells of a text table. A row that starts with one is no comment.

    Raises:
        InputError: If the file cannot be read, or holds no table.
    """
    return open_binary(path, form, knows) or TextTable(path, form, knows, words)


def open_recording(path: Path, form: TableFormat, knows: Callable[[str], bool]) -> TextTable | ArrayTable:
    """Like `open_table`, for the samples of a detector: also an oscilloscope's export, or one long row."""
    if binary := open_binary(path, form, knows):
        return binary
    file = Candidate(path, form, knows)
    if readable_format(file) or text_format(file):
        return TextTable(path, form, knows)
    return (
        (None if form.columns else open_single_row(path, form))
        or open_scope_export(path, form, knows)
        or TextTable(path, form, knows)
    )


def open_binary(path: Path, form: TableFormat, knows: Callable[[str], bool]) -> ArrayTable | None:
    """The arrays of a binary file as a table, or None for a text file."""
    arrays = read_arrays(path, form.dataset)
    if arrays is None:
        return None
    dataset = None if _unknown(path).head.startswith(b"SQLite") else form.dataset
    return ArrayTable(path, arrays, dataset, knows, form.skip_missing)
