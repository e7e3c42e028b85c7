"""The messages by which an ARTIQ master keeps subscribers' copies of a dictionary up to date."""

from dataclasses import dataclass
from typing import Any

from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.artiq.pyon import decode


@dataclass(frozen=True)
class StructChange:
    """One message: do `action` to the container at `path`, with its `key` and `value` where it has them."""

    action: str
    path: tuple[Any, ...] = ()
    key: Any = None
    value: Any = None

    @property
    def entry(self) -> Any:
        """The key of the top-level entry that changes."""
        return self.path[0] if self.path else self.key

    @property
    def is_reset(self) -> bool:
        """Whether the whole entry is replaced or removed, as by `set_dataset`."""
        return not self.path


def parse(line: bytes) -> StructChange:
    """Return the change that a line from the master describes, or raise `InstrumentError`."""
    match decode(line):
        case {"action": str("init"), "struct": dict(struct)}:
            return StructChange("init", value=struct)
        case {"action": str(action), "path": list(path), **rest} if _well_formed(action, path, rest):
            return StructChange(
                action, tuple(path), rest.get("key", rest.get("i")), rest.get("value", rest.get("x"))
            )
    raise InstrumentError(f"the ARTIQ master sent an unknown notification: {line[:80]!r}")


_FIELDS = {
    "setitem": {"key", "value"},
    "delitem": {"key"},
    "append": {"x"},
    "insert": {"i", "x"},
    "pop": {"i"},
}


def _well_formed(action: str, path: list[Any], rest: dict[Any, Any]) -> bool:
    if action not in _FIELDS or rest.keys() != _FIELDS[action]:
        return False
    return all(isinstance(step, str | int) for step in path or [rest.get("key")])


def apply(struct: dict[Any, Any], change: StructChange) -> None:
    """Make the same change to our copy."""
    try:
        target: Any = struct
        for step in change.path:
            target = target[step]
        match change.action:
            case "init":
                struct.clear()
                struct.update(change.value)
            case "setitem":
                target[change.key] = change.value
            case "delitem":
                del target[change.key]
            case "append":
                target.append(change.value)
            case "insert":
                target.insert(change.key, change.value)
            case "pop":
                target.pop(change.key)
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InstrumentError(
            f"the ARTIQ master sent a {change.action} that does not fit {change.entry!r:.60}: {error!r:.100}"
        ) from None
