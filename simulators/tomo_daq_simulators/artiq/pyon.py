"""PYON as a master writes it, in both versions, and as much as it must read of a client's requests."""

import ast
import base64
import json
from typing import Any

import numpy as np


def encode(value: Any, version: int) -> bytes:
    """Return `value` as one line of PYON, ARTIQ's text format, in version 1 or 2."""
    text = _version_1(value) if version == 1 else json.dumps(_version_2(value), separators=(",", ":"))
    return text.encode() + b"\n"


def _raw(value: Any) -> str:
    return base64.b64encode(value.tobytes()).decode()


def _version_1(value: Any) -> str:
    match value:
        case np.ndarray():
            return f'nparray({_version_1(value.shape)}, "{value.dtype.str}", b"{_raw(value)}")'
        case np.generic():
            return f'npscalar("{value.dtype.str}", b"{_raw(value)}")'
        case None | bool() | str():
            return json.dumps(value)
        case dict():
            return "{" + ", ".join(f"{_version_1(k)}: {_version_1(v)}" for k, v in value.items()) + "}"
        case tuple() if len(value) == 1:
            return f"({_version_1(value[0])}, )"
        case list() | tuple() | set():
            brackets = {list: "[]", tuple: "()", set: "{}"}[type(value)]
            return brackets[0] + ", ".join(map(_version_1, value)) + brackets[1]
    return repr(value)


def _version_2(value: Any) -> Any:
    match value:
        case np.ndarray():
            tag, arguments = "nparray", [list(value.shape), value.dtype.str, _raw(value)]
        case np.generic():
            tag, arguments = "npscalar", [value.dtype.str, _raw(value)]
        case list():
            return [_version_2(item) for item in value]
        case tuple() | set():
            tag, arguments = type(value).__name__, [_version_2(list(value))]
        case slice():
            tag, arguments = "slice", [value.start, value.stop, value.step]
        case dict() if all(isinstance(key, str) for key in value):
            return {key: _version_2(item) for key, item in value.items()}
        case dict():
            tag, arguments = "dict", [_version_2([list(pair) for pair in value.items()])]
        case _:
            return value
    return {"__jsonclass__": [tag, arguments]}


def decode_request(line: bytes) -> Any:
    """JSON values and tuples, in either version. Anything else raises ValueError."""
    try:
        try:
            return json.loads(line, object_hook=_untag)
        except json.JSONDecodeError:
            return ast.literal_eval(_JsonWords().visit(ast.parse(line, mode="eval")))
    except (SyntaxError, TypeError, RecursionError, MemoryError) as error:
        raise ValueError(f"not a request: {error}") from None


def _untag(fields: dict[str, Any]) -> Any:
    match fields.get("__jsonclass__"):
        case None:
            return fields
        case ["tuple", [items]]:
            return tuple(items)
    raise ValueError("this simulator takes only JSON values and tuples")


class _JsonWords(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Constant(json.loads(node.id))
