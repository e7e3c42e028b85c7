"""The phases of each file, where a file holds the quadratures of one setting."""

from collections.abc import Sequence
from pathlib import Path

from tomo_daq.errors import InputError, Notice
from tomo_daq.measurements.homodyne.files.file_phases import file_phases, order_warnings


def locked_phases(
    files: Sequence[Path], settings: Sequence[Sequence[float]], phase_mode: str, unit: str | None
) -> tuple[dict[Path, list[float]], dict[str, Notice]]:
    """Each file's phases in radians, and any warning that the files may be in another order than they are.

    A setting is a pair of phases or, if only their sum or difference is known, may be that one number.
    """
    lengths = {len(setting) for setting in settings}
    if lengths != {2} and (phase_mode == "known" or lengths != {1}):
        raise InputError(
            '`phases` needs both modes\' phases for each file, as in `phases="0:0,90:90"`. One number for '
            'each file needs `phase_mode="sum"` or `phase_mode="difference"`'
        )
    by_mode = list(zip(*settings, strict=True))
    radians = [file_phases(files, phases, None, unit) for phases in by_mode]
    warnings = {code: notice for phases in by_mode for code, notice in order_warnings(files, phases).items()}
    return {path: [phases[path] for phases in radians] for path in files}, warnings
