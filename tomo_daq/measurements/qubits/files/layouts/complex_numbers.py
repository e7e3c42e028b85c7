"""Arrays of complex numbers from text, which is parsed and never evaluated."""

import re
from typing import Any

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.io.tables.base import quote


def _complex(place: str, value: Any) -> complex:
    """A number as Python (1+2j), MATLAB (1+2i) or the program's web page (1+i2) writes it."""
    text = re.sub(r"[\s()\"]", "", str(value)[:100]).replace("+-", "-").replace("\u2212", "-").lower()
    try:
        number = complex(re.sub(r"[ij]\*?([\d.]+(?:e[+-]?\d+)?)$", r"\1j", text).replace("i", "j"))
    except ValueError:
        raise InputError(f"{place}: {quote(str(value))} is not a number") from None
    if not (abs(number.real) < 1e30 and abs(number.imag) < 1e30):
        raise InputError(f"{place}: {quote(str(value))} is too large, or not a number")
    return number


def complex_array(place: str, value: Any) -> Matrix:
    """Nested lists of numbers or of their texts."""
    try:
        cells = np.array(value, dtype=object)
    except ValueError:
        raise InputError(f"{place}: this is not an array of numbers") from None
    if any(isinstance(cell, list) for cell in cells.reshape(-1)):
        raise InputError(f"{place}: its rows differ in length")
    return np.array([_complex(place, cell) for cell in cells.reshape(-1)], complex).reshape(cells.shape)


def real_array(place: str, values: Matrix, size: int | None = None) -> Vector:
    """The values, which must be real and from 0 up. With `size`, as a flat array of that many."""
    if values.imag.any() or (values.real < 0).any():
        raise InputError(f"{place}: only real numbers from 0 up can stand here")
    if size is not None and values.size != size:
        raise InputError(f"{place}: there are {values.size:,} values, but {size:,} are needed")
    return values.real if size is None else values.real.reshape(-1)
