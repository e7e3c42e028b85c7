"""A list in a dataset's metadata, with an entry for each acquisition that the dataset holds.

QCoDeS would draw a column of text as a figure, and has no other place for words that belong to one point.
"""

import json
from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from qcodes.dataset.measurements import DataSaver

_entries: WeakKeyDictionary[DataSaver, dict[str, dict[int, str]]] = WeakKeyDictionary()
"""The JSON text of each entry so far, by the metadata's tag and the acquisition's number."""


def describe_point(
    saver: DataSaver, tag: str, acquisition: int, description: Mapping[str, Any], results: Any
) -> None:
    """Add `description` to the JSON list under `tag`, with the setpoints among `results`.

    An acquisition whose readings are saved in several calls gets only one entry. The list is written at each
    point, so a sweep that is interrupted keeps it.
    """
    entries = _entries.setdefault(saver, {}).setdefault(tag, {})
    if acquisition in entries:
        return
    swept = {axis.name for axes in saver.dataset.description.interdeps.dependencies.values() for axis in axes}
    values = {getattr(parameter, "register_name", parameter): value for parameter, value, *_ in results}
    setpoints = {
        name: _plain(value) for name, value in values.items() if name in swept and not np.ndim(value)
    }
    entries[acquisition] = json.dumps({"setpoints": setpoints, **description}, default=str)
    saver.dataset.add_metadata(tag, f"[{', '.join(entries.values())}]")


def _plain(value: Any) -> Any:
    return np.asarray(value).item()
