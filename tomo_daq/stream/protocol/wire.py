"""Messages to frames and back. Whatever the bytes, decoding gives a checked message or raises `Refused`."""

from collections.abc import Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from pydantic import BaseModel, TypeAdapter, ValidationError

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.models.frozen import explain
from tomo_daq.runs.format import array_from, portable
from tomo_daq.stream.protocol.limits import MAX_ARRAYS, MAX_HEADER_BYTES, MAX_MESSAGE_BYTES, MAX_NESTING
from tomo_daq.stream.protocol.messages import VERSION, ArrayHeader, Incoming, Message, Outgoing, Refused

Frames: TypeAlias = Sequence[bytes | memoryview]
M = TypeVar("M", bound=Message)

_INCOMING: TypeAdapter[Incoming] = TypeAdapter(Incoming)
_OUTGOING: TypeAdapter[Outgoing] = TypeAdapter(Outgoing)


class _Versioned(BaseModel):
    version: int


def encode(message: Message, arrays: Batch | None = None) -> list[bytes]:
    """The frames of a message. They are a copy, so the arrays may be reused."""
    frames, described = [], []
    for name, values in (arrays or {}).items():
        dtype, array = portable(values)
        described.append(ArrayHeader.model_validate({"name": name, "dtype": dtype, "shape": array.shape}))
        frames.append(array.tobytes())
    return [message.model_copy(update={"arrays": tuple(described)}).model_dump_json().encode(), *frames]


def decode_incoming(frames: Frames) -> tuple[Incoming, Batch]:
    """A message to the service, and views of its arrays."""
    check_limits(frames)
    return _decode(_INCOMING, frames)


def decode_reply(frames: Frames) -> tuple[Outgoing, Batch]:
    return _decode(_OUTGOING, frames)


def check_limits(frames: Frames) -> None:
    if not frames:
        raise Refused("malformed", "the message has no header")
    for what, found, limit in (
        ("arrays", len(frames) - 1, MAX_ARRAYS),
        ("bytes", sum(map(len, frames)), MAX_MESSAGE_BYTES),
        ("bytes of header", len(frames[0]), MAX_HEADER_BYTES),
    ):
        if found > limit:
            raise Refused("limit", f"the message has {found:,} {what}, and the limit is {limit:,}")
    if _too_deep(bytes(frames[0])):
        raise Refused("limit", f"the header is nested more than {MAX_NESTING} deep")


def _too_deep(text: bytes) -> bool:
    if text.count(b"[") + text.count(b"{") <= MAX_NESTING:
        return False
    codes = np.frombuffer(text.replace(b"\\\\", b"").replace(b'\\"', b""), np.uint8)
    codes = codes[~np.logical_xor.accumulate(codes == ord('"'))]
    opens, closes = (np.isin(codes, list(pair)).view(np.int8) for pair in (b"[{", b"]}"))
    return bool(np.cumsum(opens - closes, dtype=np.int32).max(initial=0) > MAX_NESTING)


def _decode(adapter: TypeAdapter[M], frames: Frames) -> tuple[M, Batch]:
    header = bytes(frames[0])
    try:
        # First, because the rest of another version's header need not look like ours.
        if (version := _Versioned.model_validate_json(header).version) != VERSION:
            raise Refused("version", f"the message has protocol version {version!s:.20}, not {VERSION}")
        message = adapter.validate_json(header)
    except ValidationError as error:
        raise Refused("malformed", f"the header is not valid: {explain(error):.500}") from None
    names = {array.name for array in message.arrays}
    if not len(names) == len(message.arrays) == len(frames) - 1:
        raise Refused("malformed", f"the header names {len(names)} arrays for {len(frames) - 1} frames")
    try:
        return message, {
            array.name: array_from(array.name, array.dtype, array.shape, data)
            for array, data in zip(message.arrays, frames[1:], strict=True)
        }
    except InputError as error:
        raise Refused("malformed", str(error)) from None
