"""Angles as people write them, such as "pi/2" or "90 deg". Targets and experiment files share this parser."""

import math
import re
from typing import Any

from tomo_daq.errors import InputError

RADIANS = {
    **dict.fromkeys(("rad", "rads", "radian", "radians"), 1.0),
    **dict.fromkeys(("deg", "degs", "degree", "degrees", "°"), math.pi / 180),
    **dict.fromkeys(("pi", "π", "pi rad", "π rad", "units of pi"), math.pi),
    **dict.fromkeys(("turn", "turns", "cycle", "cycles", "2pi", "2π"), math.tau),
    "mrad": 1e-3,
}
"""The size of each unit of angle."""

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_ANGLE = re.compile(rf"([+-]?)({_NUMBER})?\*?([a-zπ°]+)(?:/({_NUMBER}))?")
_LONGEST_TEXT = 80
_LARGEST_BARE_ANGLE = math.tau + 0.01
"""One turn, rounded up. A larger number with no unit is probably in degrees."""


def parse_angle(name: str, value: Any) -> float:
    """Radians, from a number of them or from text such as "pi/2", "-3pi/4", "90 deg" or "7.5 rad".

    Args:
        name: What a message calls the angle.
        value: The number or the text.

    Raises:
        InputError: If the text has no known unit, or a number with no unit is over a turn.
    """
    if type(value) in (int, float):
        if not abs(value) <= _LARGEST_BARE_ANGLE:
            raise InputError(
                f'{name} is {value}, over a turn in radians: write "{value} deg" or "{value} rad"'
            )
        return float(value)
    text = value.casefold().replace(" ", "").replace("\u2212", "-") if isinstance(value, str) else ""
    if text == "0":
        return 0.0
    match = _ANGLE.fullmatch(text) if len(text) <= _LONGEST_TEXT else None
    if match and match[3] in RADIANS and (divisor := float(match[4] or 1)):
        radians = float(match[1] + (match[2] or "1")) * RADIANS[match[3]] / divisor
        if math.isfinite(radians):
            return radians
    raise InputError(f'{name} is {value!r:.40}, not radians or text such as "pi/2" or "90 deg"')
