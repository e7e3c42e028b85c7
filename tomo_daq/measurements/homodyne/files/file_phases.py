"""The phase of each file, where a file holds the quadratures of one phase."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from tomo_daq.errors import InputError, Notice
from tomo_daq.io.tables.column_names import GIVE_ANGLE_UNIT, LARGEST_BARE_ANGLE, angle_scale
from tomo_daq.models.angle_text import RADIANS

_NUMBER = r"[+-]?\d+(?:[.,p]\d+)?"


def _parse_number(text: str) -> float:
    return float(re.sub("[,pP]", ".", text))


def _phase_from_name(path: Path, pattern: str) -> float:
    before, _, after = pattern.partition("{phase}")
    # A * must not take the sign or the first digits of the number.
    start = r"(?<![\d.,+-])" if before.endswith("*") else ""
    found = set()
    for star in (".*", ".*?"):
        head, tail = (star.join(map(re.escape, re.split(r"\*+", part))) for part in (before, after))
        expression = re.compile(f"{head}{start}((?>{_NUMBER})){tail}", re.IGNORECASE)
        if match := expression.fullmatch(path.name) or expression.fullmatch(path.stem):
            found.add(_parse_number(match[1]))
    if len(found) != 1:
        fault = "matches it in more than one way" if found else "does not match it"
        raise InputError(f"{path}: `phase_pattern` {pattern} {fault}")
    return found.pop()


def _numbers_in_names(paths: Sequence[Path]) -> list[tuple[float, ...]]:
    """The first number of every name, then the second, and so on."""
    in_names = [[_parse_number(text) for text in re.findall(_NUMBER, path.stem)] for path in paths]
    return list(zip(*in_names, strict=False))


def _numeric_sort_key(path: Path) -> list[str | float]:
    """A sort key that puts run2 before run10. A dash after a letter or a digit is no minus sign."""
    parts = re.split(r"((?:(?<![^\W_])-)?\d+(?:[.,p]\d+)?)", path.as_posix().casefold())
    return [_parse_number(part) if index % 2 else part for index, part in enumerate(parts)]


def _sorted_as_text(paths: Sequence[Path]) -> bool:
    """Whether a shell may have listed them. Depending on its language, it ignores case and punctuation."""
    exact = [path.as_posix() for path in paths]
    caseless = [name.casefold() for name in exact]
    bare = [re.sub(r"[\W_]", "", name) for name in caseless]
    return any(names == sorted(names) for names in (exact, caseless, bare))


def _monotonic(values: Sequence[float]) -> bool:
    return len({a < b for a, b in pairwise(values) if a != b}) <= 1


def order_warnings(paths: Sequence[Path], phases: Sequence[float] | None) -> dict[str, Notice]:
    """The warning `file_order`, by its code, if a list of `phases` may have met the wrong files.

    A shell expands run*.dat to run1, run10, run2, while a person lists the phases for run1, run2, run10.
    """
    if phases is None or not _sorted_as_text(paths):
        return {}
    order = sorted(range(len(paths)), key=lambda index: _numeric_sort_key(paths[index]))
    reordered = [phases[index] for index in order]
    # Phases that rise with the files' numbers, or are those numbers, were listed for the shell's order.
    follow_numbers = _monotonic(reordered) and list(phases) != sorted(phases)
    if reordered == list(phases) or follow_numbers or tuple(phases) in _numbers_in_names(paths):
        return {}
    early, late = next((a, b) for a, b in pairwise(paths) if _numeric_sort_key(a) > _numeric_sort_key(b))
    message = (
        f"The files are in a shell's alphabetical order, with {early} before {late}, and `phases` was "
        "matched to them in that order. If it lists the phases in the order of the files' numbers, the state "
        "is wrong: name the files in that order, or pad their numbers with zeros (01, 02, ...)."
    )
    return {"file_order": Notice("file_order", message)}


def _check_order(paths: Sequence[Path], phases: Sequence[float]) -> None:
    """A shell sorts 120 before 30, so a list typed in rising order can miss its files."""
    for numbers in _numbers_in_names(paths):
        if sorted(numbers) == sorted(phases) and list(numbers) != list(phases):
            path, phase = next((p, f) for p, f, n in zip(paths, phases, numbers, strict=True) if f != n)
            raise InputError(
                f"{path}: `phases` gives this file the phase {phase:g}, but the names hold the same "
                "phases in another order; use `phase_pattern`, or list the files in the order of the phases"
            )


def file_phases(
    paths: Sequence[Path], phases: Sequence[float] | None, pattern: str | None, unit: str | None
) -> dict[Path, float]:
    """Each file's phase in radians, from a list or from the names; empty if neither is given."""
    written = ""
    if pattern is not None:
        if phases is not None:
            raise InputError("give `phases` or `phase_pattern`, not both")
        if pattern.count("{phase}") != 1 or pattern.count("*") > 4:
            raise InputError(
                "`phase_pattern` needs {phase} once and at most four *, as in quad_{phase}deg.npy"
            )
        phases = [_phase_from_name(path, pattern) for path in paths]
        word = re.split(r"[^a-zπ°]", pattern.partition("{phase}")[2].lower().lstrip("_ "))[0]
        written = word if word in RADIANS else ""
    elif phases is None:
        return {}
    elif len(phases) != len(paths):
        raise InputError(f"`phases` lists {len(phases)} phase(s) for {len(paths)} file(s)")
    else:
        _check_order(paths, phases)
    scale = angle_scale(f"`phase_pattern` {pattern}", "phase", written, unit)
    for path, phase in zip(paths, phases, strict=True):
        if not math.isfinite(phase):
            raise InputError(f"{path}: its phase is {phase}, but must be finite")
        if scale is None and abs(phase) > LARGEST_BARE_ANGLE:
            raise InputError(f"{path}: its phase, {phase:g}, may be in degrees; {GIVE_ANGLE_UNIT}")
    return {path: phase * (scale or 1) for path, phase in zip(paths, phases, strict=True)}
