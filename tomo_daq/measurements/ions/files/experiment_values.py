"""The keys and values of an experiment's description, with errors that say where they are."""

import difflib
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tomo_daq.errors import InputError
from tomo_daq.io.tables.column_names import RADIANS

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_ANGLE = re.compile(rf"([+-]?)({_NUMBER})?\*?([a-zπ°]+)(?:/({_NUMBER}))?")


@contextmanager
def within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def checked_table(entry: Any, keys: Sequence[str], required: Collection[str] = ()) -> dict[str, Any]:
    """A copy of a table that has only `keys`. None of them takes true or false, except `histograms`."""
    if not isinstance(entry, Mapping):
        raise InputError(f"this must be a table of keys and values, not {entry!r:.40}")
    for key, value in entry.items():
        if key not in keys:
            close = difflib.get_close_matches(str(key)[:40].lower(), keys, n=1)
            advice = f"did you mean {close[0]!r}?" if close else f"the keys here are {', '.join(keys)}"
            if key in ("ions", "detectors", "bright_state", "format", "schedule"):
                advice = "it goes at the top, before any [table]"
            raise InputError(f"unknown key {key!r:.40}; {advice}")
        items = value if isinstance(value, list) else [value]
        if key != "histograms" and any(isinstance(item, bool) for item in items):
            raise InputError(f"{key} cannot be true or false")
    if missing := [key for key in required if key not in entry]:
        raise InputError(f"the key {missing[0]!r} is missing")
    return dict(entry)


def tables(name: str, value: Any) -> Sequence[Any]:
    """One table, or a list of them, as a list."""
    if not isinstance(value, Mapping | list | tuple):
        raise InputError(f"{name} must be a table or a list of tables, not {value!r:.40}")
    return [value] if isinstance(value, Mapping) else value


def angle(name: str, value: Any) -> float:
    """Radians, from a number of them or from text such as "pi/2", "-3pi/4", "90 deg" or "7.5 rad"."""
    if type(value) in (int, float):
        if not abs(value) <= math.tau + 0.01:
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


def file_path(name: str, value: Any, folder: Path) -> Path:
    if not isinstance(value, str) or not value:
        raise InputError(f"{name} must be the name of a file, not {value!r:.40}")
    if re.search(r"[\x00-\x1f]", value):
        raise InputError(f"{name} is {value!r:.80}: write a Windows path in single quotes, or with /")
    # A description that was written on Windows should also work on the analysis PC.
    return folder / value.replace("\\", "/")
