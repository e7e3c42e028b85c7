"""The angles and file names in an experiment's TOML file, as pydantic types."""

import math
import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from tomo_daq.errors import InputError
from tomo_daq.io.tables.array_files import load_npy
from tomo_daq.io.tables.column_names import RADIANS

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_ANGLE = re.compile(rf"([+-]?)({_NUMBER})?\*?([a-zπ°]+)(?:/({_NUMBER}))?")
_LARGEST_BARE_ANGLE = math.tau + 0.01
"""One turn, rounded up. A larger number with no unit is probably in degrees."""


def angle(name: str, value: Any) -> float:
    """Radians, from a number of them or from text such as "pi/2", "-3pi/4", "90 deg" or "7.5 rad"."""
    if type(value) in (int, float):
        if not abs(value) <= _LARGEST_BARE_ANGLE:
            raise InputError(
                f'{name} is {value}, over a turn in radians: write "{value} deg" or "{value} rad"'
            )
        return float(value)
    text = value.casefold().replace(" ", "").replace("\u2212", "-") if isinstance(value, str) else ""
    if text == "0":
        return 0.0
    match = _ANGLE.fullmatch(text[:80])
    if match is None or match[3] not in RADIANS or float(match[4] or 1) == 0:
        raise InputError(f'{name} is {value!r:.40}, not radians or text such as "pi/2" or "90 deg"')
    return float(match[1] + (match[2] or "1")) * RADIANS[match[3]] / float(match[4] or 1)


def _phases(value: Any) -> int | list[float]:
    if isinstance(value, list | tuple):
        return [angle("phases", phase) for phase in value]
    if type(value) is not int:
        raise InputError(f"phases is a whole number or a list of angles, not {value!r:.40}")
    return value


def _file_path(value: Any, info: ValidationInfo) -> Path:
    """The validation's context is the folder of the TOML file."""
    name = info.field_name
    if not isinstance(value, str) or not value:
        raise InputError(f"{name} must be the name of a file, not {value!r:.40}")
    if re.search(r"[\x00-\x1f]", value):
        raise InputError(f"{name} is {value!r:.80}: write a Windows path in single quotes, or with /")
    # A description that was written on Windows should also work on the analysis PC.
    return Path(info.context or "", value.replace("\\", "/"))


def _unitary(value: Any, info: ValidationInfo) -> Any:
    return load_npy(_file_path(value, info)) if isinstance(value, str) else value


Angle = Annotated[float, PlainValidator(lambda value, info: angle(info.field_name, value))]
Phases = Annotated[int | list[float], PlainValidator(_phases)]
FilePath = Annotated[Path, PlainValidator(_file_path)]
UnitaryOrFile = Annotated[Any, PlainValidator(_unitary)]
