"""What a measurement tells `tomo-daq inspect` about a file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Needed(NamedTuple):
    """An option whose value the file does not give."""

    placeholder: str
    """What stands for the value in the printed command, such as FILE."""
    reason: str


@dataclass(frozen=True)
class Advice:
    """How a measurement would read a file. Options have their names in Python, such as `phase_unit`."""

    holds: str
    """What the file holds, in a few words."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """The options to give, with their values."""
    needed: Mapping[str, Needed] = field(default_factory=dict)
    """The options that only the user can give."""
    stand_ins: Mapping[str, Any] | None = None
    """Values with which the file can be read on trial while options are `needed`. They are never shown."""
    remarks: Sequence[str] = ()
    problem: str = ""
    """Why the file gives no state by itself. There is then no trial."""
    command: Sequence[str] = ()
    """The words after tomo-daq, if the file is for another command than `reconstruct`."""
    knows: Callable[[str], bool] = lambda name: False
    """Says whether the measurement can use a column's name. It helps to find the header."""
    certain: bool = False
    """Whether the file leaves no doubt that it is of this measurement. No other reading is then offered."""
