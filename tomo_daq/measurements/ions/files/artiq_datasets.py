"""Which datasets of an ARTIQ result file hold the counts, and what to offer if the name is wrong."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping

from tomo_daq.errors import InputError
from tomo_daq.io.tables.array_files import Array
from tomo_daq.io.tables.base import listing

_LISTED = 10
"""The most arrays that a message names."""
_NUMBERED = re.compile(r"(.*?[^\d/._-])[/._-]?(\d{1,9})")


def _series(datasets: Mapping[str, Array]) -> dict[str, list[tuple[int, str]]]:
    """The arrays whose names end in a number, in its order, under the name that they have before it."""
    groups = defaultdict(list)
    for name, array in datasets.items():
        if array.shape and (match := _NUMBERED.fullmatch(name)):
            groups[match[1]].append((int(match[2]), name))
    return {start: sorted(members) for start, members in groups.items()}


def scan_points(datasets: Mapping[str, Array], start: str) -> list[str]:
    """The datasets such as start/0 and start/1, or start.1 and start.2, in order. Maybe none.

    Raises:
        InputError: Unless their numbers count up from 0 or 1, since a gap would shift the later settings.
    """
    members = _series(datasets).get(start.rstrip("/._-"), [])
    numbers, names = [number for number, _ in members], [name for _, name in members]
    if members and numbers not in (list(range(len(members))), list(range(1, len(members) + 1))):
        raise InputError(
            f"the datasets {listing(names)} are not numbered from 0 or 1 without a gap, so their settings "
            "are not known"
        )
    return names


def choices(datasets: Mapping[str, Array]) -> str:
    """The file's arrays with their shapes, the largest first, and then how many single numbers it has."""
    series = {start: members for start, members in _series(datasets).items() if len(members) > 1}
    parts = {name for members in series.values() for _, name in members}
    offers = [
        (math.prod(array.shape), f"{name!r:.100} of shape {array.shape}")
        for name, array in datasets.items()
        if array.shape and name not in parts
    ]
    for start, members in series.items():
        size = sum(math.prod(datasets[name].shape) for _, name in members)
        shape = datasets[members[0][1]].shape
        offers.append(
            (size, f"{start!r:.100} ({len(members)} numbered datasets, the first of shape {shape})")
        )
    shown = [text for _, text in sorted(offers, key=lambda offer: -offer[0])[:_LISTED]]
    if len(offers) > _LISTED:
        shown.append(f"and {len(offers) - _LISTED} smaller ones")
    text = ", ".join(shown) or "nothing, since the file has no arrays"
    scalars = sum(not array.shape for array in datasets.values())
    return f"{text} (besides {scalars:,} single numbers)" if scalars else text
