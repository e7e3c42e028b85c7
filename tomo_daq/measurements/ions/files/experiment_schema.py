"""The tables of an experiment's TOML file, as pydantic models.

A key of type `Any` goes as it is to `Ions`, `Setting` or `Pulse`, which check it themselves.
"""

import difflib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, StrictBool, ValidationError, model_validator

from tomo_daq.errors import InputError
from tomo_daq.measurements.ions.files.experiment_values import Angle, FilePath, Phases, UnitaryOrFile

_TOP_KEYS = ("ions", "detectors", "bright_state", "crosstalk", "format", "schedule")
"""Keys that are easily written below a [table] heading, where TOML makes them part of that table."""
_SCHEDULE_KEYS = {"parity": {"phases", "ions", "after"}, "pauli": set(), "purification": {"phases"}}


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put `place` in front of the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def check_keys(entry: Any, keys: Collection[str]) -> dict[str, Any]:
    """A copy of a table that has only `keys`. For an unknown key, the error suggests what was meant."""
    if not isinstance(entry, Mapping):
        raise InputError(f"this must be a table of keys and values, not {entry!r:.40}")
    for key, value in entry.items():
        if key in _TOP_KEYS and key not in keys:
            raise InputError(f"unknown key {key!r}; it goes at the top, before any [table]")
        if key not in keys:
            close = difflib.get_close_matches(str(key)[:40].lower(), keys, n=1)
            advice = f"did you mean {close[0]!r}?" if close else f"the keys here are {', '.join(keys)}"
            raise InputError(f"unknown key {key!r:.40}; {advice}")
        # Where a number belongs, pydantic would read true as 1.
        if key != "histograms" and bool in map(type, value if isinstance(value, list) else [value]):
            raise InputError(f"{key} cannot be true or false")
    return dict(entry)


class TomlTable(BaseModel):
    """A table whose keys are the fields of a subclass."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, entry: Any) -> dict[str, Any]:
        return check_keys(entry, cls.model_fields)

    @classmethod
    def parse(cls, entry: Any, folder: Path) -> Self:
        """The checked table, with its files found from `folder`. Raises `InputError` at the first mistake."""
        try:
            return cls.model_validate(entry, context=folder)
        except ValidationError as error:
            mistake = error.errors()[0]
        place = "".join(f"[{step}]" if isinstance(step, int) else f": {step}" for step in mistake["loc"])
        parent, _, key = place.rpartition(": ")
        message = mistake["msg"].removeprefix("Value error, ")
        if mistake["type"] == "missing":
            message = f"the key {key!r} is missing"
        elif mistake["type"] in ("is_instance_of", "sequence_str"):
            message = f"this must be a list, not {mistake['input']!r:.40}"
        elif mistake["type"] != "value_error":
            message += f", not {mistake['input']!r:.40}"
        names_key = mistake["type"] == "missing" or message.startswith(key.partition("[")[0] + " ")
        raise InputError(f"{parent if names_key else place}: {message}".removeprefix(": "))

    def given(self, *keys: str) -> dict[str, Any]:
        """The values of those `keys` that the table has, so that the others keep their defaults."""
        return {key: getattr(self, key) for key in keys if key in self.model_fields_set}


def _as_list(value: Any) -> Any:
    if not isinstance(value, Mapping | list | tuple):
        raise InputError(f"this must be a table or a list of tables, not {value!r:.40}")
    return [value] if isinstance(value, Mapping) else value


def _as_schedule(value: Any) -> Any:
    """`schedule = "pauli"` is short for a table that has only that kind."""
    return value if isinstance(value, Mapping) else {"kind": value}


T = TypeVar("T")
Tables = Annotated[Sequence[T], BeforeValidator(_as_list)]
"""One [table], or several [[tables]]."""


class PulseTable(TomlTable):
    angle: Angle
    phase: Angle = 0.0
    ions: Any = None
    after: Any = 0


class SettingTable(TomlTable):
    pulses: Tables[PulseTable] = ()
    unitary: UnitaryOrFile = None
    name: Any = ""


class ScheduleTable(TomlTable):
    kind: Literal["parity", "pauli", "purification"]
    phases: Phases = 8
    ions: Any = None
    after: Any = 0

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if extra := self.model_fields_set - {"kind"} - _SCHEDULE_KEYS[self.kind]:
            raise InputError(f"{max(extra)!r} is not for a {self.kind} schedule")
        return self


class ReferenceTable(TomlTable):
    """A readout that is to be fitted to reference files."""

    kind: Literal["poisson", "decay", "histogram"] = "decay"
    dark: FilePath
    bright: FilePath
    partly_bright: Sequence[FilePath] = ()
    reference_ions: Any = None
    column: Any = None
    histograms: StrictBool = False
    other_ions: Literal["dark", "bright"] | None = None
    """The state of the other detectors' ions during the bright reference. It matters only with crosstalk."""


class ExperimentTable(TomlTable):
    """The whole file."""

    format: Any = None
    ions: Any = None
    detectors: Any = None
    bright_state: Any = None
    crosstalk: Any = None
    readout: Tables[Any]
    schedule: Annotated[ScheduleTable | None, BeforeValidator(_as_schedule)] = None
    settings: Tables[SettingTable] = ()
