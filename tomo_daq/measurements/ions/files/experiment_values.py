"""The angles and file names in an experiment's TOML file, as pydantic types."""

import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from tomo_daq.errors import InputError
from tomo_daq.io.tables.array_files import load_npy
from tomo_daq.models.angle_text import parse_angle


def _phases(value: Any) -> int | list[float]:
    if isinstance(value, list | tuple):
        return [parse_angle("phases", phase) for phase in value]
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


Angle = Annotated[float, PlainValidator(lambda value, info: parse_angle(info.field_name, value))]
Phases = Annotated[int | list[float], PlainValidator(_phases)]
FilePath = Annotated[Path, PlainValidator(_file_path)]
UnitaryOrFile = Annotated[Any, PlainValidator(_unitary)]
