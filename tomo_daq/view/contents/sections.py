"""The parts of a frame as JSON. Arrays travel as base64 of 32-bit floats."""

import base64
import hashlib
import json
from dataclasses import dataclass, is_dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Section:
    """A large part of a frame, as JSON. It is not sent again to a page that already has this `tag`."""

    tag: str
    text: str

    @classmethod
    def of(cls, value: Any) -> "Section":
        text = dumps(value)
        return cls(hashlib.sha256(text.encode()).hexdigest()[:16], text)


def dumps(value: Any) -> str:
    return json.dumps(value, default=_plain, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"shape": value.shape, "float32": base64.b64encode(value.astype("<f4").tobytes()).decode()}
    return vars(value) if is_dataclass(value) else value.item()
