"""Lets docstrings be plain text with code in single backticks, which Sphinx would read as other markup."""

import re
from collections.abc import Mapping
from typing import Any

from api_reference import full_names
from sphinx.application import Sphinx
from sphinx.util.typing import ExtensionMetadata

_CODE_OR_MARKUP = re.compile(
    r"""
    (?P<block>^(?P<indent>[ ]*)```(?P<language>\w*)\n(?P<lines>.*?)^[ ]*```$)
    | (?<!`)`(?P<code>[^`]+)`(?!`)
    | ``.+?``
    | (?P<markup>[|*]|(?<=\w)_\b)
    """,
    re.DOTALL | re.MULTILINE | re.VERBOSE,
)


def to_restructured_text(text: str, links: Mapping[str, str]) -> str:
    """Mark code as code, link the names in `links`, and keep the bar of a ket and the star of a product."""

    def convert(found: re.Match[str]) -> str:
        if found["block"]:
            lines = "".join(f"   {line}\n" for line in found["lines"].splitlines())
            return f"\n{found['indent']}.. code-block:: {found['language']}\n\n{lines}"
        if found["markup"]:
            return "\\" + found["markup"]
        if (code := found["code"]) is None:
            return found[0]
        marked = f":py:obj:`~{links[code]}`" if code in links else f"``{code}``"
        # Markup needs space around it, which 2^`count` lacks. An escaped space is not shown.
        before = "\\ " if re.search(r"[^\s(]\Z", text[: found.start()]) else ""
        after = "\\ " if re.match(r"[^\s.,:;)]", text[found.end() :]) else ""
        return before + marked + after

    return _CODE_OR_MARKUP.sub(convert, text)


def _convert(_app: Sphinx, _kind: str, _name: str, _object: Any, _options: Any, lines: list[str]) -> None:
    lines[:] = to_restructured_text("\n".join(lines), full_names()).split("\n")


def setup(app: Sphinx) -> ExtensionMetadata:
    app.connect("autodoc-process-docstring", _convert, priority=400)  # before napoleon adds its own markup
    return {"parallel_read_safe": True}
