"""Text files that are no tables. They are named only once reading a table has failed."""

import json
import re
from pathlib import Path

from tomo_daq.errors import InputError
from tomo_daq.io.text import read_text, text_blocks

_KINDS = {
    "a web page (HTML); if it was downloaded, fetch the raw file instead": r"(?i)<(!doctype html|html)",
    "an XML document": r"<\?xml",
    "a Git LFS pointer; fetch the data with git lfs pull": r"version https://git-lfs",
    "a Mathematica notebook; save the list with Export": r"\(\* Content-type: application/(vnd.wolfram.)?math",
}


def document_kind(path: Path) -> str | None:
    """What a text file is, if it is a known kind of document. None for any other file."""
    try:
        start = next(text_blocks(path), ("",))[0].lstrip()
        if re.match(r'\{\s*"|\[\s*[\[{]', start):
            json.loads(read_text(path))
            return "a JSON document"
    except (ValueError, RecursionError):
        return None
    return next((kind for kind, pattern in _KINDS.items() if re.match(pattern, start)), None)


def refuse_document(path: Path) -> None:
    """Raise an `InputError` that says what the file is, if it is a known kind of document."""
    if kind := document_kind(path):
        raise InputError(f"{path}: a table of numbers is needed, but this is {kind}") from None
