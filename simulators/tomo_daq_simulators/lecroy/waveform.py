"""A sequence in the bytes of the LECROY_2_3 template, with the habits of real files."""

import math
import struct
from typing import Any

import numpy as np

from tomo_daq_simulators.lecroy.scope import CODES_PER_DIVISION, SegmentedRecord

MODEL = "LECROYSIMULATOR"
_COUPLINGS = {"D50": 0, "GND": 1, "D1M": 2, "A1M": 4}


def encode(
    sequence: SegmentedRecord, name: str, *, word: bool, little_endian: bool, part: str = "ALL"
) -> bytes:
    """Return `#9`, nine digits of length, and the `part` (ALL, DESC, TIME or DAT1) of channel `name`."""
    order = "<" if little_endian else ">"
    codes, channel, stamp = sequence.codes[name], sequence.channels[name], sequence.stamp
    factor = 256 if word else 1  # Eight bits sent as words come in multiples of 256.
    samples = (codes.astype(np.int16) * factor).astype(order + "i2" if word else "i1").tobytes()
    triggers = b""
    if sequence.requested > 1:
        triggers = np.column_stack([sequence.times, sequence.starts]).astype(order + "f8").tobytes()
    grid = 4 * CODES_PER_DIVISION * factor
    fields: list[tuple[Any, ...]] = [
        ("16s16s", b"WAVEDESC", b"LECROY_2_3"),
        ("2h", word, little_endian),
        ("10i", 346, 0, 0, len(triggers), 0, 0, len(samples), 0, 0, 0),
        ("16si16s", MODEL.encode(), 1, b""),
        ("2H", codes.size & 0xFFFF, codes.size >> 16),
        ("4i", codes.size, codes.size - 2 * len(codes), 0, codes.size - 1),
        ("5i2h", 0, 1, 0, len(codes), channel.sweeps, 0, 0),
        (
            "4f",
            channel.scale / CODES_PER_DIVISION / factor,
            channel.offset,
            grid + word,
            -grid - factor - word,
        ),
        ("hH", 8, sequence.requested & 0xFFFF),
        ("f2d", sequence.interval, sequence.starts[0], sequence.starts.max()),
        ("48s48sf", b"V", b"S", 1e-12),
        ("d4B", stamp.second + stamp.microsecond / 1e6, stamp.minute, stamp.hour, stamp.day, stamp.month),
        ("2h", stamp.year, 0),
        # Even a sequence has duration 0 and the record type of a single sweep.
        ("f4h", 0.0, 0, channel.filtered, 0, 1),
        ("2hf", _step_number(sequence.timebase / 1e-12), _COUPLINGS[channel.coupling], 1.0),
        ("2h2fh", _step_number(channel.scale / 1e-6), 0, 1.0, channel.offset, int(name[1]) - 1),
    ]
    descriptor = b"".join(struct.pack(order + layout, *values) for layout, *values in fields)
    body = {"ALL": descriptor + triggers + samples, "DESC": descriptor, "TIME": triggers, "DAT1": samples}[
        part
    ]
    return b"#9%09d%b" % (len(body), body)


def _step_number(value: float) -> int:
    """The place of `value` in 1, 2, 5, 10, 20 ..."""
    return round(3 * math.log10(value))
