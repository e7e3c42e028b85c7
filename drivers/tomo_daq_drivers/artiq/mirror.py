"""What must be known of the datasets in order to begin an acquisition at any moment."""

import json
import re
from typing import Any

from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.artiq.sync_struct import parse

_GROWTH = {"append": 1, "insert": 1, "pop": -1}
_WRITE = re.compile(rb'\{"action": ?"(append|setitem)", ?"path": ?\[("[^"\\]*"), ?1\]')
"""The usual start of a write, which tells enough without decoding the value."""


class Mirror:
    """Keeps the value that each followed dataset was last set to, and how many items it has gained since.

    The items themselves are not kept, so memory does not grow while an experiment runs on.

    Args:
        names: The datasets to follow.
        init: The first message of the subscription.
    """

    def __init__(self, names: list[str], init: bytes) -> None:
        state = parse(init)
        if state.action != "init":
            raise InstrumentError("the ARTIQ master did not begin with the state of its datasets")
        self.names = names
        self.entries: dict[str, Any] = {name: state.value.get(name) for name in names}
        self.appended = dict.fromkeys(names, 0)
        self.reliable = True
        self._markers = {
            json.dumps(name, ensure_ascii=escaped).encode(): name
            for name in names
            for escaped in (True, False)
        }

    @property
    def in_step(self) -> bool:
        """Whether the datasets have the same number of items."""
        return (
            len({length_of(value_of(self.entries[name])) + self.appended[name] for name in self.names}) == 1
        )

    def update(self, lines: list[bytes]) -> list[bytes]:
        """Apply notifications, and return those that may be about the followed datasets."""
        # Other people's datasets may be large or strange, and are not even decoded.
        return [
            line for line in lines if any(marker in line for marker in self._markers) and self._apply(line)
        ]

    def _apply(self, line: bytes) -> bool:
        if write := _WRITE.match(line):
            name = self._markers.get(write[2])
            if name is not None:
                self.appended[name] += write[1] == b"append"
            return name is not None
        try:
            change = parse(line)
        except InstrumentError:
            # An acquisition raises this when it reaches the line, after the shots before it.
            self.reliable = False
            return True
        if change.entry not in self.names:
            return False
        if not change.path:
            self.entries[change.entry], self.appended[change.entry] = change.value, 0
        elif change.path[1:] == (1,):
            self.appended[change.entry] += _GROWTH.get(change.action, 0)
        return True


def value_of(entry: Any) -> Any:
    """The value in a dataset's entry, which is (persist, value, metadata); None if there is none."""
    return entry[1] if isinstance(entry, tuple | list) and len(entry) > 1 else None


def length_of(value: Any) -> int:
    """The number of items in a list; 0 for any other value, since only lists can be appended to."""
    return len(value) if isinstance(value, list) else 0
