"""Every format that is recognised by its content, in the order in which they are tried.

To add one, write a module with a function that recognises it and one that reads it, and list it here.
A text file that none of them claims is left to `layout`.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from tomo_daq.errors import InputError
from tomo_daq.io.tables import array_files
from tomo_daq.io.tables.array_files import Array
from tomo_daq.io.tables.formats import (
    documents,
    labview,
    mathematica,
    matlab,
    origin,
    parquet,
    tdms,
    transposed,
    workbook,
)
from tomo_daq.io.tables.formats.candidate import Candidate
from tomo_daq.io.tables.lines import TableLines
from tomo_daq.io.text import is_gzip, text_blocks

Recogniser = Callable[[Candidate], bool]


@dataclass(frozen=True)
class FileFormat:
    """A format. It is read as arrays or as lines of cells, or else refused with advice."""

    name: str
    recognises: Recogniser
    arrays: Callable[[Path, str | None], dict[str, Array]] | None = None
    """Takes the file and the option `dataset`."""
    lines: Callable[[Candidate], TableLines] | None = None
    advice: str = ""

    def refusal(self, path: Path) -> InputError:
        """The error for a file of this format where a table was wanted."""
        advice = self.advice or "it holds arrays, and no rows of text"
        return InputError(f"{path}: this is {self.name}, which is not read as a table; {advice}")


def _starts(pattern: bytes) -> Recogniser:
    return lambda file: re.match(pattern, file.head, re.DOTALL) is not None


def _holds(pattern: str) -> Recogniser:
    return lambda file: any(re.fullmatch(pattern, name) for name in file.members)


def _is_matlab_4(file: Candidate) -> bool:
    """Version 4 has no signature, so the file's name has to tell."""
    return file.path.suffix.lower() == ".mat" and b"\0" in file.head


_SAVE_WORKBOOK = "save it as .xlsx or CSV"
_UNPACK = "unpack it first"
_NEED_NUMBERS = "give the file of numbers that it was made from"
_EXPORT = "export the data as CSV or HDF5"

RUN_FILE = FileFormat(
    "a run file of tomo-daq",
    _starts(rb"SQLite format 3.{53}TOMO"),
    advice="read it with `tomo-daq reconstruct run FILE`",
)

BINARY_FORMATS = (
    FileFormat("a NumPy .npy file", _starts(rb"\x93NUMPY"), array_files.npy_arrays),
    FileFormat("a NumPy .npz file", _holds(r".*\.npy"), array_files.npz_arrays),
    FileFormat("an HDF5 file", _starts(rb"(.{512})?\x89HDF\r\n\x1a\n"), array_files.hdf5_arrays),
    FileFormat("a MATLAB file", _starts(rb"MATLAB 5\.0"), matlab.read),
    RUN_FILE,
    FileFormat("an SQLite database", _starts(rb"SQLite format 3"), array_files.qcodes_arrays),
    FileFormat("a TDMS file", _starts(rb"TDSm.{3}\0"), tdms.read),
    FileFormat("an Excel workbook", _holds(r"xl/workbook\.xml"), lines=workbook.read),
    FileFormat("a Parquet file", _starts(rb"PAR1[\x00-\x08\x15]"), lines=parquet.read),
    FileFormat("a binary Excel workbook (.xlsb)", _holds(r"xl/workbook\.bin"), advice=_SAVE_WORKBOOK),
    FileFormat("an OpenDocument file, such as .ods", _holds(r"content\.xml"), advice=_SAVE_WORKBOOK),
    FileFormat("a Word or PowerPoint document", _holds(r"(word|ppt)/.*"), advice=_NEED_NUMBERS),
    FileFormat("a zip archive", _starts(rb"PK(\x03\x04|\x05\x06)"), advice=_UNPACK),
    FileFormat(
        "an old Excel workbook (.xls), a workbook with a password, or another old Office file",
        _starts(rb"\xd0\xcf\x11\xe0"),
        advice=f"{_SAVE_WORKBOOK}, with no password",
    ),
    FileFormat(
        "a Python pickle",
        _starts(rb"\x80[\x02-\x05]|\([dl]p[01]\n|c(numpy|copy_reg)[\w.]*\n_recon"),
        advice="loading one can run any code in it. If you trust it, load it yourself and save the arrays "
        "with numpy.savez",
    ),
    FileFormat("the index of a TDMS file", _starts(rb"TDSh.{3}\0"), advice="give the .tdms file beside it"),
    FileFormat(
        "a LeCroy waveform",
        _starts(rb".{0,56}WAVEDESC\0"),
        advice="it holds homodyne traces, which need a calibration or a record of the vacuum",
    ),
    FileFormat("a netCDF 3 file", _starts(rb"CDF[\x01\x02\x05]"), advice="save it as netCDF 4"),
    FileFormat("an Arrow or Feather file", _starts(rb"ARROW1\0"), advice="save it as Parquet"),
    FileFormat("an Origin project", _starts(rb"CPYU?A \d"), advice=_EXPORT),
    FileFormat("a ROOT file", _starts(rb"root\0"), advice=_EXPORT),
    FileFormat(
        "a PicoQuant file of time tags", _starts(rb"PQ(TTTR|HISTO)\0"), advice="count the photons first"
    ),
    FileFormat("a PDF document", _starts(rb"%PDF-\d"), advice=_NEED_NUMBERS),
    FileFormat("a PNG image", _starts(rb"\x89PNG"), advice=_NEED_NUMBERS),
    FileFormat("a JPEG image", _starts(rb"\xff\xd8\xff"), advice=_NEED_NUMBERS),
    FileFormat(
        "a TIFF, GIF or BMP image", _starts(rb"II\*\0|MM\0\*|GIF8[79]a|BM.{4}\0{4}"), advice=_NEED_NUMBERS
    ),
    FileFormat("a WAV recording", _starts(rb"RIFF.{4}WAVE"), advice="save the samples as .npy"),
    FileFormat("a tar archive", _starts(rb".{257}ustar[ \0]"), advice=_UNPACK),
    FileFormat(
        "compressed with bzip2, xz, zstd, 7-Zip or RAR",
        _starts(rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a"),
        advice=_UNPACK,
    ),
    FileFormat("a MATLAB file", _is_matlab_4, matlab.read),
)

TEXT_FORMATS = (
    FileFormat(
        "a JSON document",
        documents.is_json,
        advice="`tomo-daq inspect FILE` says whether any command reads it",
    ),
    FileFormat("a LabVIEW measurement file", labview.recognises, lines=labview.read),
    FileFormat("a Mathematica list", mathematica.recognises, lines=mathematica.read),
    FileFormat("a transposed table", transposed.recognises, lines=transposed.read),
    FileFormat("a table with Origin's rows of comments", origin.recognises, lines=origin.read),
)


def binary_format(file: Candidate) -> FileFormat | None:
    """The format of a binary file, whether or not it can be read; None for text."""
    return next((each for each in BINARY_FORMATS if each.recognises(file)), None)


def readable_format(file: Candidate) -> FileFormat | None:
    """Like `binary_format`, but a file that cannot be read is an `InputError` that says what it is."""
    found = binary_format(file)
    if found and found.advice:
        raise found.refusal(file.path)
    if found and is_gzip(file.path):
        raise InputError(
            f"{file.path}: this is {found.name} inside gzip; only text can stay compressed, so {_UNPACK}"
        )
    return found


def text_format(file: Candidate) -> FileFormat | None:
    """The special layout of a text file, if it has one."""
    return next((each for each in TEXT_FORMATS if each.recognises(file)), None)


def open_lines(file: Candidate) -> TableLines:
    """The lines of a text file, or of a format that is read as one."""
    found = readable_format(file) or text_format(file)
    if found is None:
        return TableLines(file.path, partial(text_blocks, file.path))
    if found.lines is None:
        raise found.refusal(file.path)
    return found.lines(file)
