"""Decoding of PYON, the text form in which ARTIQ sends values.

Version 2 (ARTIQ 9) is JSON with tagged objects. Version 1 (ARTIQ 8) looks like Python, and is read here by a
parser that knows only its literals: nothing is evaluated, and memory stays proportional to the text.
"""

import base64
import codecs
import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InstrumentError

MAX_NESTING = 100


class PyonError(InstrumentError):
    """A line that is PYON of neither version."""


@dataclass(frozen=True)
class Opaque:
    """A value of a type that we cannot build. It is harmless in a dataset that we do not follow."""

    tag: str


def decode(line: bytes) -> Any:
    """The value of one line. The notification port does not name its version, so both are tried."""
    try:
        text = line.decode()
        try:
            return _VERSION_2.decode(_NUMPY_CALL.sub(_as_version_2, text) if ', b"' in text else text)
        except json.JSONDecodeError:
            return _Version1(text).whole()
    except (ValueError, TypeError, RecursionError) as error:
        raise PyonError(f"the ARTIQ master sent a line that is not PYON ({error}): {line[:60]!r}") from None


def _array(shape: Any, dtype: str, data: str | bytes) -> NDArray[Any]:
    if not re.fullmatch(r"[<>|=][biufc]\d\d?", dtype):
        raise ValueError("not an array of numbers")
    return np.frombuffer(base64.b64decode(data, validate=True), dtype).reshape(shape).copy()


def _fraction(numerator: int, denominator: int) -> Fraction:
    # Both arguments are required: given one, Fraction would expand a string such as "1e999999999".
    return Fraction(numerator, denominator)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "bytes": base64.b64decode,
    "complex": complex,
    "dict": dict,
    "Fraction": _fraction,
    "nparray": _array,
    "npscalar": lambda dtype, data: _array((), dtype, data)[()],
    "OrderedDict": dict,
    "set": set,
    "slice": slice,
    "tuple": tuple,
}


def _build(tag: str, arguments: Any) -> Any:
    try:
        return _BUILDERS[tag](*arguments)
    except (KeyError, ValueError, TypeError, ArithmeticError):
        return Opaque(tag[:40])


def _untag(fields: dict[str, Any]) -> Any:
    match fields:
        case {"__jsonclass__": [str(tag), list(arguments)]}:
            return _build(tag, arguments)
    return fields


_VERSION_2 = json.JSONDecoder(object_hook=_untag, strict=False)

# Appended counts are JSON but for these calls, and rewriting them is far quicker than parsing in Python.
# The bare quotes cannot occur inside a string.
_NUMPY_CALL = re.compile(r'(npscalar|nparray)\((?:\(([\d, ]{0,99})\), )?("[<>|]\w{2,3}"), b("[\w+/=]*+")\)')


def _as_version_2(call: re.Match[str]) -> str:
    tag, shape, dtype, data = call.groups()
    shape = "" if shape is None else f"[{shape.rstrip(', ')}],"
    return f'{{"__jsonclass__":["{tag}",[{shape}{dtype},{data}]]}}'


_REAL = r"(?:\d++(?:\.\d*+)?(?:e[+-]?\d++)?|inf|nan)"
_ESCAPE = r"""\\(?:[\\'"nrt]|x[0-9a-f]{2})"""
_TOKEN = re.compile(
    rf"""\s*+(?:
        (?P<text>"(?:[^"\\]++|\\.)*+")
      | (?P<bytes>b"(?:[^"\\]++|{_ESCAPE})*+"|b'(?:[^'\\]++|{_ESCAPE})*+')
      | (?P<complex>-?{_REAL}(?:[+-]{_REAL})?j)
      | (?P<integer>-?\d++(?![.e]))
      | (?P<real>-?{_REAL}\b)
      | (?P<call>[A-Za-z_][\w.]*+)\(
      | (?P<word>[A-Za-z]++)
      | (?P<mark>[][(){{}},:])
      | (?P<end>\Z)
    )""",
    re.VERBOSE | re.ASCII,
)
_WORDS = {"null": None, "None": None, "true": True, "True": True, "false": False, "False": False}
_ATOMS: dict[str, Callable[[str], Any]] = {
    "text": _VERSION_2.decode,
    "bytes": lambda token: codecs.decode(token[2:-1].encode("ascii"), "unicode_escape").encode("latin-1"),
    "complex": complex,
    "integer": int,
    "real": float,
}


class _Version1:
    """A recursive-descent parser that looks one token ahead."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._position = 0
        self._kind = self._token = ""
        self._advance()

    def whole(self) -> Any:
        value = self._value(0)
        if self._kind != "end":
            raise ValueError(f"more text after the value, near character {self._position}")
        return value

    def _advance(self) -> None:
        match = _TOKEN.match(self._text, self._position)
        if match is None or match.lastgroup is None:
            raise ValueError(f"unexpected text at character {self._position}")
        self._kind, self._token, self._position = match.lastgroup, match[match.lastgroup], match.end()

    def _skip(self, mark: str) -> bool:
        found = self._kind == "mark" and self._token == mark
        if found:
            self._advance()
        return found

    def _value(self, depth: int) -> Any:
        if depth > MAX_NESTING:
            raise ValueError(f"nested more than {MAX_NESTING} deep")
        kind, token = self._kind, self._token
        self._advance()
        if kind in _ATOMS:
            return _ATOMS[kind](token)
        if kind == "call":
            return _build(token, self._items(")", depth, []))
        if token in _WORDS:
            return _WORDS[token]
        if token == "[":
            return self._items("]", depth, [])
        if token == "(":
            return self._tuple(depth)
        if token == "{":
            return self._dict_or_set(depth)
        raise ValueError(f"expected a value near character {self._position}")

    def _more(self, close: str, first: bool) -> bool:
        """Pass the comma before an item, or the closing bracket, and say whether an item follows."""
        separated = first or self._skip(",")
        if self._skip(close):
            return False
        if not separated:
            raise ValueError(f"expected a comma or {close} near character {self._position}")
        return True

    def _items(self, close: str, depth: int, items: list[Any]) -> list[Any]:
        while self._more(close, first=not items):
            items.append(self._value(depth + 1))
        return items

    def _tuple(self, depth: int) -> Any:
        if self._skip(")"):
            return ()
        first = self._value(depth + 1)
        # Brackets without a comma only group, as around a complex number.
        return first if self._skip(")") else tuple(self._items(")", depth, [first]))

    def _dict_or_set(self, depth: int) -> Any:
        pairs: dict[Any, Any] = {}
        while self._more("}", first=not pairs):
            key = self._value(depth + 1)
            if self._skip(":"):
                pairs[key] = self._value(depth + 1)
            elif pairs:
                raise ValueError(f"expected a colon near character {self._position}")
            else:
                return set(self._items("}", depth, [key]))
        return pairs
