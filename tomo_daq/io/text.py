"""Bytes to text, for every text file that the product reads.

A byte-order mark decides the encoding. Without one, zero bytes between the characters mean UTF-16, and
anything else is UTF-8, in which stray bytes are read as Windows-1252. Digits and separators are the same
in every legacy code page, so that choice can change only names and comments. A file that is compressed
with gzip is unpacked as it is read.
"""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tomo_daq.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20
"""The largest file that is read whole. Tables of shots are read in blocks, and have no limit."""

MAX_LINE = 2**20
"""The longest line that is accepted, in characters."""

BLOCK = 2**21
"""About this many characters are read at a time."""

MAX_GZIP_RATIO, GZIP_ALLOWANCE = 200, 2**23
"""Beyond its first 8 MB, a gzip file may unpack to 200 times its size. Measured data shrink far less."""

_GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("tomo_daq.legacy", _as_windows_1252)


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the system's complaints about `path` into an `InputError`."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, not a file")
        yield
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def is_gzip(path: Path) -> bool:
    """Whether the file is compressed with gzip."""
    with reading(path), path.open("rb") as raw:
        return raw.read(2) == _GZIP


@contextmanager
def unpacked(path: Path) -> Iterator[tuple[io.BufferedReader | gzip.GzipFile, io.BufferedReader]]:
    """The file's content, unpacked if it is compressed with gzip, and the file as it is on disk."""
    with reading(path), path.open("rb") as raw:
        if raw.peek(2)[:2] != _GZIP:
            yield raw, raw
            return
        try:
            with gzip.GzipFile(fileobj=raw) as content:
                yield content, raw
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{path}: this gzip file is cut short or damaged ({error})") from None


def text_blocks(path: Path) -> Iterator[tuple[str, int, float]]:
    """Blocks of whole lines, each with the number of its first line and the fraction of the file read.

    Every kind of line end becomes "\\n".
    """
    with unpacked(path) as (content, raw):
        size = max(os.fstat(raw.fileno()).st_size, 1)
        encoding = _encoding(content.peek(1024)[:1024])
        errors = "tomo_daq.legacy" if encoding == "utf-8-sig" else "strict"
        with io.TextIOWrapper(content, encoding, errors) as stream:
            line = 1
            try:
                while block := stream.read(BLOCK):
                    rest = stream.readline(MAX_LINE)
                    if len(rest) == MAX_LINE and not rest.endswith("\n"):
                        line += block.count("\n")
                        raise InputError(f"{path}, line {line}: longer than {MAX_LINE:,} characters")
                    block += rest
                    if content is not raw and content.tell() > GZIP_ALLOWANCE + MAX_GZIP_RATIO * raw.tell():
                        raise InputError(
                            f"{path}: this gzip file unpacks to over {MAX_GZIP_RATIO} times its size, which "
                            "is the limit; if it really holds data, unpack it first"
                        )
                    if "\0" in block:
                        line += block.count("\n", 0, block.index("\0"))
                        raise InputError(f"{path}, line {line}: zero bytes; this is not text, or is damaged")
                    # Joining files leaves their byte-order marks inside; Ctrl-Z ends a DOS file.
                    yield block.replace("\ufeff", "").removesuffix("\x1a"), line, min(raw.tell() / size, 1)
                    # Several times as fast as str.count, which would take a tenth of the reading time.
                    line += int(np.count_nonzero(np.frombuffer(block.encode(), np.uint8) == ord("\n")))
            except UnicodeError:
                raise InputError(f"{path}: starts as {encoding.upper()} text, but is damaged") from None


def read_text(path: str | os.PathLike[str]) -> str:
    """A whole text file in any usual encoding, with "\\n" line ends, or an `InputError` that names it."""
    path = Path(path)
    too_large = InputError(f"{path}: larger than {MAX_TEXT_BYTES // 2**20} MB, the limit for such a file")
    with reading(path):
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise too_large
    blocks, size = [], 0
    for block, _, _ in text_blocks(path):
        blocks.append(block)
        if (size := size + len(block)) > MAX_TEXT_BYTES:
            raise too_large
    return "".join(blocks)
