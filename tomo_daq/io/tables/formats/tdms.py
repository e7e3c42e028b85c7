"""National Instruments' TDMS files, read with npTDMS. Each channel is an array called group/channel."""

import logging
import struct
from pathlib import Path

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.io.tables.array_files import Array, decoding, refuse_if_huge

_LEAD_IN_BYTES = 28
_BIG_ENDIAN = 1 << 6
_CUT_SHORT = (
    "this TDMS file is cut short or damaged, as when the program that wrote it crashed. npTDMS's "
    "TdmsWriter.defragment copies what is whole to a new file"
)


def read(path: Path, dataset: str | None) -> dict[str, Array]:
    """The channels of numbers, with their scaling applied and with their units."""
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    # It would print its own warnings of a cut file, beside our error.
    log_manager.set_level(logging.ERROR)
    refuse_if_huge(path, path.stat().st_size)
    arrays = {}
    # With an open file, npTDMS ignores the .tdms_index beside it, which may be out of date.
    with decoding(path, "a TDMS file", "; it has no data, or is damaged"), path.open("rb") as stream:
        file = TdmsFile.open(stream)
        channels = [channel for group in file.groups() for channel in group.channels()]
        samples = sum(map(len, channels))
        whole = _segments_fill(path) and not file.file_status.incomplete_final_segment
        if samples > path.stat().st_size or (samples and not whole):
            raise InputError(f"{path}: {_CUT_SHORT}")
        for channel in channels:
            if len(channel) and channel.dtype.kind in "iufc":
                values = np.asarray(channel[:])
                unit = str(channel.properties.get("unit_string", ""))
                arrays[f"{channel.group_name}/{channel.name}"] = Array(values.shape, values.__getitem__, unit)
    if not arrays:
        raise InputError(f"{path}: this is a TDMS file with no data: none of its channels holds numbers")
    return arrays


def _segments_fill(path: Path) -> bool:
    """Whether the last segment ends where the file does. npTDMS only logs that it does not."""
    size, position = path.stat().st_size, 0
    with path.open("rb") as stream:
        while position + _LEAD_IN_BYTES <= size:
            stream.seek(position)
            lead_in = stream.read(_LEAD_IN_BYTES)
            (length,) = struct.unpack_from(">Q" if lead_in[4] & _BIG_ENDIAN else "<Q", lead_in, 12)
            position += _LEAD_IN_BYTES + length
    return position == size
