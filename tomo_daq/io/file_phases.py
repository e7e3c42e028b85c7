"""The phase of each file, where a file holds the quadratures of one phase."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from tomo_daq.errors import InputError
from tomo_daq.io.names import LARGEST_BARE_ANGLE, RADIANS, angle_scale

_NUMBER = r"[+-]?\d+(?:[.,p]\d+)?"


def _value(text: str) -> float:
    return float(re.sub("[,pP]", ".", text))


def _from_name(path: Path, pattern: str) -> float:
    before, _, after = pattern.partition("{phase}")
    # A * must not take the sign or the first digits of the number.
    start = r"(?<![\d.,+-])" if before.endswith("*") else ""
    found = set()
    for star in (".*", ".*?"):
        head, tail = (star.join(map(re.escape, re.split(r"\*+", part))) for part in (before, after))
        expression = re.compile(f"{head}{start}((?>{_NUMBER})){tail}", re.IGNORECASE)
        if match := expression.fullmatch(path.name) or expression.fullmatch(path.stem):
            found.add(_value(match[1]))
    if len(found) != 1:
        fault = "matches it in more than one way" if found else "does not match it"
        raise InputError(f"{path}: --phase-pattern {pattern} {fault}")
    return found.pop()


def _check_order(paths: Sequence[Path], phases: Sequence[float]) -> None:
    """A shell sorts 120 before 30, so a list typed in rising order can miss its files."""
    in_names = [[_value(text) for text in re.findall(_NUMBER, path.stem)] for path in paths]
    for numbers in zip(*in_names, strict=False):
        if sorted(numbers) == sorted(phases) and list(numbers) != list(phases):
            path, phase = next((p, f) for p, f, n in zip(paths, phases, numbers, strict=True) if f != n)
            raise InputError(
                f"{path}: --phases gives this file the phase {phase:g}, but the names hold the same "
                "phases in another order; use --phase-pattern, or list the files in the order of the phases"
            )


def file_phases(
    paths: Sequence[Path], phases: Sequence[float] | None, pattern: str | None, unit: str | None
) -> dict[Path, float]:
    """Each file's phase in radians, from a list or from the names; empty if neither is given."""
    written = ""
    if pattern is not None:
        if phases is not None:
            raise InputError("give --phases or --phase-pattern, not both")
        if pattern.count("{phase}") != 1 or pattern.count("*") > 4:
            raise InputError(
                "--phase-pattern needs {phase} once and at most four *, as in quad_{phase}deg.npy"
            )
        phases = [_from_name(path, pattern) for path in paths]
        word = re.split(r"[^a-zπ°]", pattern.partition("{phase}")[2].lower().lstrip("_ "))[0]
        written = word if word in RADIANS else ""
    elif phases is None:
        return {}
    elif len(phases) != len(paths):
        raise InputError(f"--phases lists {len(phases)} phase(s) for {len(paths)} file(s)")
    else:
        _check_order(paths, phases)
    scale = angle_scale(f"--phase-pattern {pattern}", "phase", written, unit)
    for path, phase in zip(paths, phases, strict=True):
        if not math.isfinite(phase):
            raise InputError(f"{path}: its phase is {phase}, but must be finite")
        if scale is None and abs(phase) > LARGEST_BARE_ANGLE:
            raise InputError(f"{path}: its phase, {phase:g}, may be in degrees; give --phase-unit deg or rad")
    return {path: phase * (scale or 1) for path, phase in zip(paths, phases, strict=True)}
