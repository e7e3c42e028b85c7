"""LeCroy waveforms (templates LECROY_2_2 to LECROY_2_4), from a `.trc` file or from the wire.

Checked against little-endian 16-bit LECROY_2_3 files from two real oscilloscopes. Byte samples, big-endian
order, aborted sequences and the marks of averaging and filtering follow the manual only. The other two
templates are read with the same layout, as other open readers do.
"""

import math
import re
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.calibration.traces import Traces

DESCRIPTOR_BYTES = 346
_PREFIX_BYTES = 64
"""Room for a reply's header and `#9` length before the descriptor."""
_TEMPLATES = ("LECROY_2_2", "LECROY_2_3", "LECROY_2_4")
_PROCESSING = {0: "", 1: "a digital filter", 2: "interpolation"}
_COUPLINGS = {0: "DC 50 ohm", 1: "ground", 2: "DC 1 Mohm", 3: "ground", 4: "AC 1 Mohm"}


class _Descriptor(NamedTuple):
    order: str
    sample_type: int
    sections: tuple[int, ...]
    """Bytes in the descriptor, text, reserve, trigger times, RIS times, reserve and samples."""
    points: int
    first_valid: int
    last_valid: int
    first_point: int
    sparsing: int
    segments: int
    sweeps: int
    """How many acquisitions were averaged into this one."""
    gain: float
    offset: float
    top: float
    bottom: float
    interval: float
    start: float
    record_type: int
    processing: int
    coupling: int
    bandwidth_limit: int
    channel: str
    stamp: str


def parse_waveform(data: bytes | bytearray) -> Traces:
    """The segments that were really taken, as a view of `data`.

    Raises:
        InputError: The bytes are not a whole waveform, or the waveform is an average and not single shots.
    """
    origin, head = _descriptor(data)
    if head.sweeps > 1:
        raise InputError(
            f"the waveform is an average of {head.sweeps} sweeps, not single shots. Averaging removes the "
            f"quantum noise, which would look like squeezing: set the averaging of {head.channel} to 1 sweep "
            "and record again"
        )
    announced = re.search(rb"#9(\d{9})\Z", data[:origin])
    size = max(sum(head.sections), int(announced[1]) if announced else 0)
    if len(data) - origin < size:
        raise InputError(f"the waveform is truncated: {len(data) - origin} of {size} bytes are present")

    dtype = np.dtype(head.order + ("i2" if head.sample_type else "i1"))
    if head.points * dtype.itemsize != head.sections[6] or not (
        0 <= head.first_valid <= head.last_valid < head.points
    ):
        raise InputError("the waveform holds no samples, or its descriptor contradicts itself on how many")
    codes = np.frombuffer(data, dtype, head.points, origin + sum(head.sections[:6]))
    codes = codes[head.first_valid : head.last_valid + 1]
    if head.sections[3]:
        times, starts = _trigger_times(data, origin, head)
    else:
        times, starts = np.zeros(1), np.array([head.start + head.first_valid * head.interval])
    if head.segments > len(times):
        raise InputError(f"the waveform has {head.segments} segments but no trigger times")

    # Where the converter saturates is not recorded, so whatever leaves the screen counts as clipped.
    limit = 256 if head.sample_type else 1
    low, high = -128 * limit, 127 * limit
    if head.bottom < 0 < head.top:
        low, high = math.floor(max(low, head.bottom)), math.ceil(min(high, head.top))
    coupling = _COUPLINGS.get(head.coupling, f"coupling {head.coupling}")
    return Traces(
        codes=codes.reshape(len(times), -1),
        gain=head.gain,
        zero=-head.offset,
        rails=(low, high),
        interval=head.interval,
        starts=starts,
        times=times,
        channel=head.channel,
        stamp=head.stamp,
        processing=_PROCESSING.get(head.processing, f"processing of type {head.processing}"),
        input_settings=f"{coupling}, bandwidth limit {'on' if head.bandwidth_limit else 'off'}",
    )


def read_waveform(path: Path) -> Traces:
    try:
        read_identity(path)  # Refuses a large file of another kind before it is loaded.
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    try:
        return parse_waveform(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_identity(path: Path) -> tuple[str, str]:
    """A file's channel and time stamp, without its samples."""
    try:
        with path.open("rb") as file:
            _, head = _descriptor(file.read(_PREFIX_BYTES + DESCRIPTOR_BYTES))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return head.channel, head.stamp


def _descriptor(data: bytes | bytearray) -> tuple[int, _Descriptor]:
    origin = data.find(b"WAVEDESC", 0, _PREFIX_BYTES)
    if origin < 0:
        raise InputError("not a LeCroy waveform: it does not start with a WAVEDESC block")
    if len(data) - origin < DESCRIPTOR_BYTES:
        raise InputError("the waveform is truncated within its descriptor")
    order = "<" if any(data[origin + 34 : origin + 36]) else ">"

    def field(offset: int, layout: str) -> tuple:
        return struct.unpack_from(order + layout, data, origin + offset)

    template = field(16, "16s")[0].partition(b"\0")[0].decode("latin-1")
    if template not in _TEMPLATES:
        raise InputError(f"the waveform's template is {template!a}; only {', '.join(_TEMPLATES)} can be read")
    second, minute, hour, day, month, year = field(296, "d4Bh")
    head = _Descriptor._make(
        (
            order,
            *field(32, "h"),
            field(36, "7i"),
            *field(116, "i4x4i4x2i"),
            *field(156, "4f4xfd"),
            *field(316, "2h6xh6xh"),
            f"C{field(344, 'h')[0] + 1}",
            f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:012.9f}"[:40],
        )
    )
    if head.sample_type not in (0, 1) or min(head.sections) < 0 or head.sections[0] < DESCRIPTOR_BYTES:
        raise InputError("the waveform's descriptor is corrupt: its sample type or lengths are impossible")
    if not (
        _plausible(head.gain, head.offset, head.interval, head.start) and head.gain and head.interval > 0
    ):
        raise InputError("the waveform's descriptor is corrupt: its scale or timing is impossible")
    if head.record_type not in (0, 7) or head.sparsing > 1 or head.first_point:
        raise InputError("the waveform is interleaved, processed or thinned out: save all of the raw samples")
    return origin, head


def _trigger_times(data: bytes | bytearray, origin: int, head: _Descriptor) -> tuple[Vector, Vector]:
    """The trigger times of the segments taken. An aborted sequence may be padded to its full length."""
    valid, segments, stored = head.last_valid + 1, head.segments, head.sections[3] // 16
    if (
        head.first_valid
        or not 0 < segments <= stored
        or valid % segments
        or head.points % (valid // segments)
        or stored not in (segments, head.points // (valid // segments))
    ):
        raise InputError(f"the waveform's {valid} valid samples do not make up its {segments} segments")
    table = np.frombuffer(data, head.order + "f8", 2 * segments, origin + sum(head.sections[:3]))
    times, starts = table[::2].astype(np.float64), table[1::2].astype(np.float64)
    if not (np.isfinite(table).all() and _plausible(table.min(), table.max())) or (np.diff(times) < 0).any():
        raise InputError("the waveform's trigger times are corrupt")
    return times, starts


def _plausible(*values: float) -> bool:
    """Volts and seconds: finite, and small enough that arithmetic on them stays so."""
    return all(abs(value) < 1e12 for value in values)
