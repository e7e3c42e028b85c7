"""Open any data file as a table. Its first bytes say what it is, whatever its name."""

from collections.abc import Callable, Collection
from pathlib import Path

from tomo_daq.errors import InputError
from tomo_daq.io.tables import array_files
from tomo_daq.io.tables.array_files import Array
from tomo_daq.io.tables.array_table import ArrayTable
from tomo_daq.io.tables.base import TableFormat
from tomo_daq.io.tables.scope_export import open_scope_export
from tomo_daq.io.tables.single_row import open_single_row
from tomo_daq.io.tables.text_table import TextTable
from tomo_daq.io.text import reading

_HDF5 = b"\x89HDF\r\n\x1a\n"
_READERS = (
    (0, b"\x93NUMPY", array_files.npy_arrays),
    (0, b"PK\x03\x04", array_files.npz_arrays),
    (0, _HDF5, array_files.hdf5_arrays),
    (512, _HDF5, array_files.hdf5_arrays),
    (0, b"MATLAB 5.0", array_files.mat_arrays),
    (0, b"SQLite format 3", array_files.qcodes_arrays),
)
_NOT_TABLES = {
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the table as CSV",
    b"CDF\x01": "netCDF 3; save it as netCDF 4",
}


def _head(path: Path) -> bytes:
    with reading(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a regular file; tables are read more than once, so save it first")
        with path.open("rb") as stream:
            return stream.read(520)


def read_arrays(path: Path, dataset: str | None) -> dict[str, Array] | None:
    """The arrays in a binary file, or None for a text file. `dataset` chooses a run of a QCoDeS database."""
    head = _head(path)
    for offset, mark, reader in _READERS:
        if head.startswith(mark, offset):
            return reader(path, dataset)
    for mark, what in _NOT_TABLES.items():
        if head.startswith(mark):
            raise InputError(f"{path}: this file is {what}")
    # A MATLAB file of version 4 has no signature, so its name has to tell.
    return array_files.mat_arrays(path, dataset) if path.suffix.lower() == ".mat" and b"\0" in head else None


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
    return (
        open_binary(path, form, knows)
        or (None if form.columns else open_single_row(path, form))
        or open_scope_export(path, form, knows)
        or TextTable(path, form, knows)
    )


def open_binary(path: Path, form: TableFormat, knows: Callable[[str], bool]) -> ArrayTable | None:
    """The arrays of a binary file as a table, or None for a text file."""
    arrays = read_arrays(path, form.dataset)
    if arrays is None:
        return None
    return ArrayTable(path, arrays, None if _head(path).startswith(b"SQLite") else form.dataset, knows)
