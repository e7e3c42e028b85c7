"""Text files that are no tables.

A table may start with a line of XML or the like, so all but JSON are named only once reading has failed.
"""

import json
import re
from pathlib import Path

from tomo_daq.errors import InputError
from tomo_daq.io.tables.formats.candidate import Candidate
from tomo_daq.io.text import read_text, text_blocks

_KINDS = {
    "a web page (HTML); if it was downloaded, fetch the raw file instead": r"(?i)<(!doctype html|html)",
    "JSON Lines, with an object in each line; save the values as CSV": r'\{".*\}\n\{"',
    "an XML document": r"<\?xml",
    "a Git LFS pointer; get the data with git lfs pull": r"version https://git-lfs",
    "a Mathematica notebook; save the list with Export": r"\(\* Content-type: application/\S*math",
}


def is_json(file: Candidate) -> bool:
    """Whether the whole file is a JSON object, or a list of them."""
    if not re.match(r'\s*(\[\s*)?\{\s*"', file.start):
        return False
    try:
        json.loads(read_text(file.path))
    except (ValueError, RecursionError):
        return False
    return True


def document_kind(path: Path) -> str | None:
    """What a text file is, if it is a known kind of document. None for any other file."""
    try:
        start = next(text_blocks(path), ("",))[0].lstrip()
    except InputError:
        return None
    return next((kind for kind, pattern in _KINDS.items() if re.match(pattern, start)), None)


def refuse_document(path: Path) -> None:
    """Raise an `InputError` that says what the file is, if it is a known kind of document."""
    if kind := document_kind(path):
        raise InputError(f"{path}: a table of numbers is needed, but this is {kind}") from None
