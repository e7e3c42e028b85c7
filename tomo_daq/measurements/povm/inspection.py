"""What `tomo-daq inspect` says of files of measurement operators and their counts."""

from pathlib import Path

from tomo_daq.errors import InputError
from tomo_daq.io.advice import Advice
from tomo_daq.io.tables.base import TableFormat
from tomo_daq.io.tables.open import read_arrays
from tomo_daq.measurements.povm.files import operator_arrays


def advise(path: Path, form: TableFormat) -> Advice:
    """Which arrays would be read. Raises `InputError` if the file has no operators with counts."""
    pairs = operator_arrays(read_arrays(path, form.dataset) or {})
    if not pairs:
        raise InputError(f"{path}: there is no stack of square matrices with an array of as many counts")
    chosen = len(pairs) == 1 and not form.columns
    options = {"columns": f"operators={pairs[0][0]},counts={pairs[0][1]}"} if chosen else {}
    return Advice("measurement operators, and a count for each", options)
