"""Counts as JSON, the way Qiskit gives them: {"XZ": {"00": 512, "11": 488}, ...}."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import quote
from tomo_daq.measurements.qubits.files.labelled_counts import Entry

_SHAPE = 'it should look like {"XZ": {"00": 512, "11": 488}, ...}'


def _parse(path: Path, text: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in pairs:
            if key in mapping:
                raise InputError(f"{path}: {quote(key)} appears twice in one dictionary")
            mapping[key] = value
        return mapping

    # A dictionary that Python printed differs from JSON only in its quotes.
    text = text if '"' in text else text.replace("'", '"')
    try:
        return json.loads(text, object_pairs_hook=without_repeats, parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply; {_SHAPE}") from None


def dictionary_entries(path: Path, text: str) -> Iterator[Entry]:
    settings = _parse(path, text)
    if not isinstance(settings, dict):
        raise InputError(f"{path}: a list does not say which setting its counts belong to; {_SHAPE}")
    for setting, outcomes in settings.items():
        place = f"{path}, setting {quote(setting)}"
        if not isinstance(outcomes, dict):
            raise InputError(
                f"{path}: {quote(setting)} is not a setting with a dictionary of counts; {_SHAPE}"
            )
        for outcome, count in outcomes.items():
            if isinstance(count, str) and count.isdecimal():
                count = float(count)
            if not isinstance(count, float):
                raise InputError(f"{place}: the count of {quote(outcome)} is {count!r:.40}, not a number")
            yield Entry(place, setting, outcome, count)
