"""Complex arrays from users, and as fields of a model. In JSON they are {"real": [...], "imag": [...]}."""

from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.estimation.linalg import is_hermitian

MAX_ELEMENTS = 2**26
"""One GiB of complex numbers."""


def complex_array(value: Any) -> Matrix:
    """A finite, read-only copy of an array, nested lists, QuTiP objects or the JSON form."""
    if getattr(value, "size", 0) > MAX_ELEMENTS:
        raise InputError(f"{value.size:,} numbers are too large for memory: the limit is {MAX_ELEMENTS:,}")
    try:
        if isinstance(value, dict):
            real, imag = (np.array(value[part], dtype=np.float64) for part in ("real", "imag"))
            array = np.stack([real, imag], axis=-1).view(np.complex128)[..., 0]
        else:
            array = np.array(_from_qutip(value), dtype=np.complex128, order="C")
    except (KeyError, OverflowError, TypeError, ValueError):
        raise InputError("must be a rectangular array of numbers") from None
    if not np.isfinite(array).all():
        raise InputError("every element must be finite, not NaN or infinite")
    array.setflags(write=False)
    return array


def hermitian_matrix(what: str, value: Any, dimension: int, tolerance: float = 1e-9) -> Matrix:
    """A user's operator, made exactly Hermitian. An `InputError` calls it `what`."""
    try:
        matrix = complex_array(value)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    if matrix.shape != (dimension, dimension):
        raise InputError(f"{what} must have shape {dimension, dimension} for this model, not {matrix.shape}")
    if not is_hermitian(matrix, tolerance):
        raise InputError(f"{what} must be Hermitian")
    return (matrix + matrix.conj().T) / 2


def complex_json(array: Matrix) -> dict[str, Any]:
    """The JSON form of a complex array."""
    return {"real": array.real.tolist(), "imag": array.imag.tolist()}


def _from_qutip(value: Any) -> Any:
    if isinstance(value, list | tuple) and value and hasattr(value[0], "full"):
        return [item.full() for item in value]
    return value.full() if hasattr(value, "full") else value


ComplexArray = Annotated[Matrix, PlainValidator(complex_array), PlainSerializer(complex_json)]
