"""Which acquisition a value was read from, so that a dataset never saves it under another point.

QCoDeS tells a parameter nothing when it is saved through a `DelegateParameter`, or through any other
parameter that is computed from it. So each read is noted under the parameter that the program asked for, and
`DataSaver.add_result` is wrapped to look at those notes. Parameters that read nothing of ours pass untouched.
The same wrapper adds what the instrument says about each saved acquisition to the dataset's metadata.
"""

import inspect
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, wraps
from typing import Any, Literal, TypeVar
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from qcodes.dataset.measurements import DataSaver
from qcodes.parameters import ParameterBase

from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.point_metadata import describe_point

AnyParameter = TypeVar("AnyParameter", bound=ParameterBase)
Stage = Literal["finished", "partial", "background"]
"""Figures of a background stream are meant to be read as it goes, so they may be saved at any time."""


@dataclass(frozen=True, eq=False)
class _Version:
    """What an instrument's readings describe, from one call of `Provenance.advance` to the next."""

    number: int
    stage: Stage
    description: Mapping[str, Any] | None = None
    since: float = field(default_factory=time.time)


class Provenance:
    """Ties an instrument's readings to its acquisitions.

    Args:
        advice: How to get a fresh reading at each point. It ends the error messages.
        latest_only: Refuse a reading of an earlier acquisition even if both were made for the same point.
        tag: The name in a dataset's metadata for the descriptions that are given to `advance`.
    """

    def __init__(self, advice: str, *, latest_only: bool = False, tag: str = "") -> None:
        self.advice, self.latest_only, self.tag = advice, latest_only, tag
        self.version = _Version(0, "finished")
        self._watched: WeakSet[ParameterBase] = WeakSet()
        _check_every_dataset()

    def watch(self, parameter: AnyParameter, *, may_repeat: bool = False) -> AnyParameter:
        """Mark `parameter` as a reading of the latest acquisition, and return it.

        With `may_repeat`, it is a label such as the run's id, which several points may share.
        """
        get = parameter.get

        @wraps(get)
        def noting_get() -> Any:
            version = self.version
            value = get()
            outermost = _outermost_being_read()
            asked_for: ParameterBase = parameter if outermost is None else outermost
            notes = _reads.setdefault(asked_for, {})
            if asked_for is parameter:
                earlier = _of_earlier_version(notes.get(self), version)
                notes[self] = _Read(version, may_repeat, self.latest_only, np.array(value), earlier)
            else:
                notes[self] = _Read(version, may_repeat)
            return value

        parameter.get = noting_get
        self._watched.add(parameter)
        return parameter

    def advance(self, stage: Stage = "finished", description: Mapping[str, Any] | None = None) -> None:
        """Say that the readings now describe other shots, as when an acquisition begins or ends.

        A dataset that saves one of these readings gets the JSON values of `description` in its metadata.
        """
        self.version = _Version(self.version.number + 1, stage, description)
        for parameter in self._watched:
            parameter.cache.invalidate()


@dataclass(frozen=True, eq=False)
class _Read:
    """A parameter's last read. `value` and `earlier` are known only if it is a watched one itself."""

    version: _Version
    may_repeat: bool
    latest_only: bool = False
    value: Any = None
    earlier: "_Read | None" = None
    time: float = field(default_factory=time.time)


@dataclass(frozen=True)
class _Saved:
    """A parameter's previous point in a dataset, and the version that the instrument had then."""

    read: _Read
    value: Any
    version: _Version


_reads: WeakKeyDictionary[ParameterBase, dict[Provenance, _Read]] = WeakKeyDictionary()
_saved: WeakKeyDictionary[DataSaver, dict[tuple[str, Provenance], _Saved]] = WeakKeyDictionary()


def _of_earlier_version(last: _Read | None, version: _Version) -> _Read | None:
    """The newest read that is not of `version`, without a chain of still older ones."""
    if last is None or last.version is version:
        return last and last.earlier
    return replace(last, earlier=None, latest_only=False)


def _outermost_being_read() -> ParameterBase | None:
    """The first parameter whose `get` is on this thread's call stack. QCoDeS runs each in a `get_wrapper`."""
    outermost, frame = None, inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_name == "get_wrapper" and isinstance(frame.f_locals.get("self"), ParameterBase):
            outermost = frame.f_locals["self"]
        frame = frame.f_back
    return outermost


@cache
def _check_every_dataset() -> None:
    add_result = DataSaver.add_result

    @wraps(add_result)
    def checked_add_result(saver: DataSaver, *results: Any) -> None:
        point = dict(_check_point(saver, results))
        add_result(saver, *results)
        if point:
            _saved.setdefault(saver, {}).update(point)
            _describe_point(saver, point, results)

    DataSaver.add_result = checked_add_result  # type: ignore[method-assign, assignment]


def _describe_point(saver: DataSaver, point: Mapping[tuple[str, Provenance], _Saved], results: Any) -> None:
    for origin in {origin for _, origin in point}:
        version = origin.version
        own = [saved for key, saved in point.items() if key[1] is origin and saved.read.value is not None]
        # A program may save values that it has kept from earlier acquisitions. Those get no description.
        fresh = [saved.read.version is version and _equal(saved.read.value, saved.value) for saved in own]
        if version.description is not None and fresh and all(fresh):
            describe_point(saver, origin.tag, version.number, version.description, results)


def _check_point(saver: DataSaver, results: Any) -> Iterator[tuple[tuple[str, Provenance], _Saved]]:
    """Raise if a value belongs to another point, and otherwise yield what to remember of this one."""
    for parameter, value, *_ in results:
        if isinstance(parameter, str):
            registered = getattr(saver, "_registered_parameters", ())
            parameter = next((each for each in registered if each.register_name == parameter), None)
        if not isinstance(parameter, ParameterBase):
            continue
        for origin, read in list(_reads.get(parameter, {}).items()):
            key = parameter.register_name, origin
            previous = _saved.get(saver, {}).get(key)
            if fault := _fault(read, value, origin.version, previous, saver):
                name = ".".join(parameter.name_parts)
                raise InstrumentError(f"{name} {fault}. This point was not saved: {origin.advice}")
            yield key, _Saved(read, np.array(value), origin.version)


def _fault(read: _Read, value: Any, now: _Version, previous: _Saved | None, saver: DataSaver) -> str:
    """Why this value must not be saved, or "" if it may be."""
    # With no new read since the last point, the program is saving values that it has kept by itself.
    if previous is not None and previous.read is read:
        return ""
    if read.earlier is not None and not _equal(read.value, value) and _equal(read.earlier.value, value):
        read = read.earlier  # The value is from the earlier read. The later one may only have been printed.
    if read.version.stage == "background":
        return ""
    if read.version is now:
        again = previous is not None and previous.read.version is now and _equal(previous.value, value)
        if again and now.stage == "finished" and not read.may_repeat:
            return "would be saved again from the same acquisition, which draws a flat line"
        return ""
    if read.latest_only:
        return "was read from an earlier estimate than the one now held, so the dataset would mix the two"
    started = saver.dataset.run_timestamp_raw or 0.0
    if read.time < started:
        return ""  # Read before the dataset began, for example by its snapshot of the station.
    if read.version.stage == "partial":
        return "was read in the middle of the acquisition, so it describes only some of the shots"
    if previous is None:
        of_this_point = read.version.since >= started
    else:
        of_this_point = read.version.number > previous.version.number
    return "" if of_this_point else "was read before this point's acquisition, so it describes an earlier one"


def _equal(first: Any, second: Any) -> bool:
    with suppress(TypeError):  # Text has no NaN.
        return np.array_equal(first, second, equal_nan=True)
    return np.array_equal(first, second)
