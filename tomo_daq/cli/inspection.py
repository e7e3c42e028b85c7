"""Asking each measurement how it would read a file, and trying that out."""

import inspect
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.io.advice import Advice
from tomo_daq.io.file_command import FileCommand, TableOptions
from tomo_daq.io.survey import Survey, survey
from tomo_daq.io.tables.formats.catalogue import RUN_FILE
from tomo_daq.io.tables.open import read_arrays
from tomo_daq.io.terminal import collected_messages, spell, use_flags


@dataclass
class FileUse:
    """One way to use a file. It has a `command` that works, or says what is `missing`, or has a `problem`."""

    measurement: str | None
    holds: str
    command: str | None = None
    template: str | None = None
    """The command with a placeholder for each `missing` option."""
    missing: dict[str, str] = field(default_factory=dict)
    """The reason for each, by its flag."""
    problem: str = ""
    shots: int | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[dict[str, str]] = field(default_factory=list)


@dataclass
class Inspection:
    """All that `tomo-daq inspect` finds."""

    file: str
    seen: Survey
    readings: list[FileUse]
    declined: dict[str, str]
    """Why each of the other measurements would not read the file."""


def command_line(words: Sequence[str], windows: bool = os.name == "nt") -> str:
    """A command of tomo-daq, quoted for a POSIX shell or else for Windows' cmd and PowerShell."""
    if not windows:
        return shlex.join(["tomo-daq", *words])
    return " ".join(["tomo-daq", *(w if re.fullmatch(r"[\w.:/\\-]+", w) else f'"{w}"' for w in words)])


def inspect_file(path: Path, layout: TableOptions, commands: Mapping[str, FileCommand]) -> Inspection:
    """Describe a file, and read it on trial as each of the `commands` advises."""
    readings, declined, advised = [], {}, []
    for name, command in commands.items():
        if command.advise is None:
            continue
        _use_flags_of(command.data, TableOptions)
        try:
            advised.append(advice := command.advise(path, layout.form()))
        except InputError as error:
            declined[name] = spell(str(error))
        else:
            readings.append(_follow(advice, name, command, path, layout))
    if certain := [use for use, advice in zip(readings, advised, strict=True) if advice.certain]:
        reason = f"the file holds {certain[0].holds}"
        declined |= {str(use.measurement): reason for use in readings if use not in certain}
        readings = certain
    if any(not use.problem for use in readings):
        declined |= {str(use.measurement): use.problem for use in readings if use.problem}
        readings = [use for use in readings if not use.problem]
    _use_flags_of(TableOptions)
    seen = survey(path, layout.form(), lambda name: any(advice.knows(name) for advice in advised))
    if own := _own_file(path, seen):
        readings, declined = [own], {}
    # A file that is no table may still be one that a measurement knows.
    seen.problem = "" if readings else spell(seen.problem)
    return Inspection(str(path), seen, readings, declined)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _use_flags_of(*groups: type) -> None:
    use_flags({name: _flag(name) for group in groups for name in inspect.signature(group).parameters})


def _argument(path: Path) -> str:
    """The path, written so that it cannot be taken for an option."""
    return f".{os.sep}{path}" if str(path).startswith("-") else str(path)


def _follow(advice: Advice, name: str, command: FileCommand, path: Path, layout: TableOptions) -> FileUse:
    use = FileUse(name, advice.holds, problem=spell(advice.problem), notes=list(map(spell, advice.remarks)))
    if advice.command:
        use.command = command_line(
            [_argument(path) if word == str(path) else word for word in advice.command]
        )
    if advice.command or advice.problem:
        return use
    options = {key: value for key, value in asdict(layout).items() if value} | dict(advice.options)
    if not advice.needed or advice.stand_ins is not None:
        _try_out(use, command, path, options | dict(advice.stand_ins or {}))
    use.missing = {_flag(key): spell(needed.reason) for key, needed in advice.needed.items()}
    words = ["reconstruct", name, _argument(path)]
    for key, value in options.items():
        words += [_flag(key)] if value is True else [_flag(key), str(value)]
    if advice.needed:
        blanks = [f"{_flag(key)} {needed.placeholder}" for key, needed in advice.needed.items()]
        use.template = " ".join([command_line(words), *blanks])
    elif not use.problem:
        use.command = command_line(words)
    return use


def _try_out(use: FileUse, command: FileCommand, path: Path, options: dict[str, Any]) -> None:
    """Read the whole file as `reconstruct` would, and record what it says."""
    shared = {key: options.pop(key) for key in asdict(TableOptions()) if key in options}
    with collected_messages() as messages:
        try:
            source = command.data(**options).open([path], replace(TableOptions(), **shared))
            use.shots = sum(int(source.model.shots(source.model.check(batch))) for batch, _ in source.read())
        except InputError as error:
            use.problem = spell(str(error))
        else:
            use.warnings = [{"code": w.code, "message": spell(w.message)} for w in source.warnings.values()]
    notes = [text.removeprefix("Note: ") for text in messages if text.startswith("Note: ")]
    use.notes = [*(note.removeprefix(f"{path}: ") for note in notes), *use.notes]


def _own_file(path: Path, seen: Survey) -> FileUse | None:
    """A run, a saved estimate or a state. These are the same for every measurement."""
    if seen.format == RUN_FILE.name:
        return _run_file(path)
    names = {array.name for array in seen.arrays}
    if {"log_likelihood", "gap"} <= names and {"rho", "rho_real"} & names:
        problem = "it holds a result and no shots, so there is nothing to reconstruct"
        return FileUse(None, "an estimate that tomo-daq saved", problem=problem)
    if path.suffix.lower() == ".npy" and len(seen.arrays) == 1 and _is_state(path, seen.arrays[0].shape):
        problem = "it holds no shots; give it to reconstruct as --target, for the fidelity"
        return FileUse(None, f"a state of dimension {seen.arrays[0].shape[0]}", problem=problem)
    return None


def _is_state(path: Path, shape: tuple[int, ...]) -> bool:
    if len(shape) not in (1, 2) or len(set(shape)) > 1 or not 2 <= shape[0] <= 1024:
        return False
    (array,) = (read_arrays(path, None) or {}).values()
    values = np.asarray(array.read(()))
    with np.errstate(all="ignore"):
        return bool(abs((np.vdot(values, values) if values.ndim == 1 else values.trace()) - 1) < 1e-6)


def _run_file(path: Path) -> FileUse:
    from tomo_daq.runs.reader import RunFile

    use = FileUse(None, "a stored run")
    try:
        with RunFile(path) as run:
            summary = run.summary
            use = FileUse(summary.kind, f"the run {summary.name or summary.id!r}, {summary.outcome}")
            use.shots, use.warnings = summary.shots, [asdict(notice) for notice in run.warnings]
            run.check()
    except InputError as error:
        use_flags({"skip_damaged": "--skip-damaged"})
        use.problem = spell(str(error))
        return use
    if summary.shots:
        use.command = command_line(["reconstruct", "run", _argument(path)])
    else:
        use.problem = "this run has no shots"
    return use
