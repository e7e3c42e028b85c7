"""Counts as JSON, {"XZ": {"00": 512, "11": 488}, ...}: alone, in a larger document, or from Qiskit."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import listing, quote
from tomo_daq.measurements.qubits.files.data_file import QubitFile
from tomo_daq.measurements.qubits.files.entries import Entries, Labels, is_setting, outcome_digits

_SHAPE = 'it should look like {"XZ": {"00": 512, "11": 488}, ...}'
_MAX_DEPTH = 8
"""How far down in a document the counts are looked for."""


def count_numbers(value: Any) -> int:
    """How many numbers a JSON value holds, at any depth."""
    found, waiting = 0, [value]
    while waiting:
        item = waiting.pop()
        found += isinstance(item, float)
        waiting += item.values() if isinstance(item, dict) else item if isinstance(item, list) else ()
    return found


def _entries(file: QubitFile, settings: Iterable[tuple[str, Any]]) -> Iterator[Entries]:
    """The entries of pairs (setting, dictionary of counts)."""
    for setting, outcomes in settings:
        place = f"{file.path}, setting {quote(setting)}"
        if not isinstance(outcomes, dict):
            raise InputError(
                f"{file.path}: {quote(setting)} is not a setting with a dictionary of counts; {_SHAPE}"
            )
        counts = []
        for outcome, count in outcomes.items():
            counts.append(float(count) if isinstance(count, str) and count.isdecimal() else count)
            if not isinstance(counts[-1], float):
                raise InputError(f"{place}: the count of {quote(outcome)} is {count!r:.40}, not a number")

        def locate(entry: int, place: str = place) -> str:
            return place

        if counts:
            yield Entries(Labels.of([setting] * len(counts)), Labels.of(outcomes), np.array(counts), locate)


def plain_entries(file: QubitFile) -> Iterator[Entries]:
    """A document that holds nothing but the counts."""
    if not isinstance(file.document, dict):
        raise InputError(f"{file.path}: a list does not say which setting its counts belong to; {_SHAPE}")
    return _entries(file, file.document.items())


def _has_outcomes(value: Any) -> bool:
    return isinstance(value, dict) and bool(value) and all(outcome_digits(key) or "-" in key for key in value)


def _dictionaries(value: Any, name: str = "", depth: int = 0) -> Iterator[tuple[str, dict[str, Any]]]:
    """Every dictionary with settings among its keys, under a name such as "result/counts"."""
    if isinstance(value, dict) and any(
        is_setting(key) and isinstance(item, dict) for key, item in value.items()
    ):
        yield name, value
    elif isinstance(value, dict | list) and depth < _MAX_DEPTH:
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(item, dict | list):
                yield from _dictionaries(item, f"{name}/{key}".lstrip("/"), depth + 1)


def _settings(dictionary: dict[str, Any]) -> dict[str, Any]:
    """The items that are counts. One under a mistyped setting is kept, to be refused and not passed over."""
    return {key: item for key, item in dictionary.items() if is_setting(key) or _has_outcomes(item)}


def has_metadata(file: QubitFile) -> bool:
    return any(name or len(_settings(found)) < len(found) for name, found in _dictionaries(file.document))


def nested_entries(file: QubitFile) -> Iterator[Entries]:
    """The one dictionary of counts in a larger document, or the one that `dataset` names."""
    found, chosen = dict(_dictionaries(file.document)), file.form.dataset
    if chosen not in found and (chosen or len(found) > 1):
        fault = f"there are no counts under {quote(chosen)}" if chosen else "there are several sets of counts"
        raise InputError(f"{file.path}: {fault}; choose one of {listing(list(found))} with `dataset`")
    name = chosen or next(iter(found))
    settings = _settings(found[name])
    spare = count_numbers(file.document) - count_numbers(settings)
    file.notes.append(
        f"the counts are read from {quote(name) if name else 'the top level'}, "
        f"and the document's other {spare:,} number(s) are not used"
    )
    return _entries(file, settings.items())


def is_qiskit_result(file: QubitFile) -> bool:
    results = file.document.get("results") if isinstance(file.document, dict) else None
    return isinstance(results, list) and any(isinstance(each, dict) and "data" in each for each in results)


def qiskit_entries(file: QubitFile) -> Iterator[Entries]:
    """`Result.to_dict()`, in which each circuit is named after its setting, as XZ or ('X', 'Z')."""

    def item(value: Any, *keys: str) -> Any:
        for key in keys:
            value = value.get(key) if isinstance(value, dict) else None
        return value

    settings = []
    for index, result in enumerate(file.document["results"]):
        place, name = f"{file.path}, result {index}", item(result, "header", "name")
        counts, shots = item(result, "data", "counts"), item(result, "shots")
        if not isinstance(name, str) or not is_setting(name):
            raise InputError(
                f"{place}: this is a Qiskit result, but the circuit's name, {name!r:.40}, does not say what "
                f"was measured. Name each circuit after its setting, such as XZ"
            )
        if item(result, "success") is False or not isinstance(counts, dict):
            raise InputError(f"{place}: Qiskit's circuit {quote(name)} failed, or has no counts")
        total = sum(count for count in counts.values() if isinstance(count, float))
        if isinstance(shots, float) and shots != total and not file.rates and not file.warnings:
            file.warn(
                "cut_short", f"{quote(name)} had {shots:,.0f} shots, but its counts sum to {total:,.0f}."
            )
        settings.append((name, counts))
    file.notes.append(f"read as a Qiskit result of {len(settings):,} circuits, each named after its setting")
    return _entries(file, settings)
