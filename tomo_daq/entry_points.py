"""What installed packages, this one included, have registered with tomo-daq."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from tomo_daq.errors import InputError

MEASUREMENTS = "tomo_daq.measurements"
"""The group in which each model's class is registered, under the model's `kind`."""
FILE_COMMANDS = "tomo_daq.file_commands"
"""The group in which each `FileCommand` is registered, under its name in `tomo-daq reconstruct NAME`."""


@cache
def installed(group: str) -> Mapping[str, list[EntryPoint]]:
    """The entries of a group by name, in alphabetical order. Nothing is imported."""
    found: dict[str, list[EntryPoint]] = {}
    for entry in sorted(entry_points(group=group), key=lambda entry: entry.name):
        found.setdefault(entry.name, []).append(entry)
    return found


def load(group: str, name: str) -> Any:
    """Import what is registered under an installed `name`. An `InputError` says why that failed."""
    entry, *rivals = installed(group)[name]
    if any(rival.value != entry.value for rival in rivals):
        packages = " and ".join(map(_package, [entry, *rivals]))
        raise InputError(f"the packages {packages} both provide {name!r}: uninstall one of them")
    try:
        return entry.load()
    except Exception as error:
        raise InputError(f"{name!r} of the package {_package(entry)} cannot be loaded: {error!r}") from error


def _package(entry: EntryPoint) -> str:
    return entry.module if entry.dist is None else entry.dist.name
