"""Checks on the columns of a batch, shared by the models."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch, Vector

MAX_COUNT = 2**53


def require_names(columns: Mapping[str, Any], names: Collection[str], optional: Collection[str] = ()) -> None:
    if not set(names) <= set(columns) <= {*names, *optional}:
        given = ", ".join(f"{name:.40}" for name in list(columns)[:8]) or "no data"
        raise InputError(f"this model takes {' and '.join(names)}, but was given {given}")


def require_equal_lengths(batch: Batch) -> None:
    if len({len(column) for column in batch.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(column)}" for name, column in batch.items())
        raise InputError(f"the columns differ in length: {lengths}")


def require(name: str, values: NDArray[Any], good: NDArray[np.bool_], rule: str) -> None:
    """Refuse the first of `values` that is not `good`."""
    if not good.all():
        index = np.unravel_index(np.argmin(good), good.shape)
        raise InputError(f"{name}[{', '.join(map(str, index))}] is {values[index]}: {rule}")


def real_column(name: str, values: ArrayLike) -> Vector:
    """Finite float64 values, with at least one axis."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values: remove those rows from every column")
    try:
        array = np.atleast_1d(values)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype.name}")
    array = np.asarray(array, dtype=np.float64)
    require(name, array, np.isfinite(array), "every value must be finite, not NaN or infinite")
    return array


def count_column(name: str, values: ArrayLike) -> NDArray[np.int64]:
    """Whole numbers from zero up, as int64."""
    array = real_column(name, values)
    require(name, array, array >= 0, "it cannot be negative")
    require(name, array, array == np.floor(array), "it must be a whole number, not fractional")
    require(name, array, array < MAX_COUNT, "it is too large to be a count")
    return array.astype(np.int64)
