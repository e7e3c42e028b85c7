"""Operators and their counts, from the arrays of a MATLAB, NumPy or HDF5 file."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError
from tomo_daq.io.shots import Paths, distinct_files
from tomo_daq.io.tables.array_files import Array
from tomo_daq.io.tables.base import TableFormat, listing, quote
from tomo_daq.io.tables.open import read_arrays
from tomo_daq.measurements.povm.model import Povm

MAX_ELEMENTS = 2**26
"""In all the operators together: 1 GiB."""

_ADVICE = 'name them with `columns="operators=NAME,counts=NAME"`'


@dataclass(frozen=True, eq=False)
class PovmCounts:
    """The arguments for `reconstruct(model, counts=counts)`, with `notes` of what was assumed or left out."""

    model: Povm
    counts: NDArray[Any]
    notes: list[str]


def _with_complex(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The arrays, with NAME/real and NAME/imag joined, which is how MATLAB 7.3 stores a complex one."""

    def join(real: Array, imag: Array) -> Array:
        return Array(real.shape, lambda index: real.read(index) + 1j * imag.read(index))

    joined = dict(arrays)
    for name in [name.removesuffix("/real") for name in arrays if name.endswith("/real")]:
        if f"{name}/imag" in arrays and arrays[f"{name}/imag"].shape == arrays[f"{name}/real"].shape:
            joined[name] = join(joined.pop(f"{name}/real"), joined.pop(f"{name}/imag"))
    return joined


def _outcome_axes(operators: Array, counts: Array) -> list[int]:
    """Which end of the operators' array, 0 or -1, may number the outcomes of these counts."""
    shape, outcomes = operators.shape, prod(counts.shape)
    if len(shape) != 3 or outcomes not in counts.shape:
        return []
    return [
        axis for axis, other in ((0, -1), (-1, 0)) if shape[axis] == outcomes and shape[1] == shape[other]
    ]


def operator_arrays(arrays: Mapping[str, Array]) -> list[tuple[str, str]]:
    """The pairs of names (operators, counts) whose shapes fit each other."""
    arrays = _with_complex(arrays)
    stacks = [name for name, array in arrays.items() if len(array.shape) == 3]
    return [
        (stack, name) for stack in stacks for name in arrays if _outcome_axes(arrays[stack], arrays[name])
    ]


def _choose(path: Path, arrays: Mapping[str, Array], columns: str | None) -> tuple[str, str]:
    has = ", ".join(f"{quote(name)} {array.shape}" for name, array in list(arrays.items())[:10]) or "none"
    stated = {}
    for entry in columns.split(",") if columns else ():
        role, _, name = (part.strip() for part in entry.partition("="))
        if role not in ("operators", "counts") or role in stated:
            raise InputError(f"`columns`: {quote(entry)} is not operators=NAME or counts=NAME, once each")
        if name not in arrays:
            raise InputError(f"{path}: there is no array {quote(name)}; its arrays are {has}")
        stated[role] = name
    pairs = [
        (operators, counts)
        for operators, counts in operator_arrays(arrays)
        if (stated.get("operators", operators), stated.get("counts", counts)) == (operators, counts)
    ]
    if len(pairs) > 1:
        raise InputError(f"{path}: several of the arrays {has} could be the operators and counts; {_ADVICE}")
    if not pairs:
        raise InputError(
            f"{path}: the operators need the shape (m, d, d) or (d, d, m), and the counts m numbers; "
            f"the file's arrays are {has}"
        )
    return pairs[0]


def _read_file(path: Path, form: TableFormat, rates: bool) -> PovmCounts:
    if (found := read_arrays(path, form.dataset)) is None:
        raise InputError(
            f"{path}: this is text, but operators are read from the arrays of a .mat, .npz or HDF5 file. "
            "Counts by projector (H V D A R L) are read by tomo-daq reconstruct qubits"
        )
    group = f"{form.dataset.strip('/')}/" if form.dataset else ""
    inside = {name.removeprefix(group): array for name, array in found.items() if name.startswith(group)}
    arrays = _with_complex(inside)
    names = _choose(path, arrays, form.columns)
    stack, counts = (arrays[name] for name in names)
    if prod(stack.shape) > MAX_ELEMENTS:
        raise InputError(f"{path}: {quote(names[0])} has over {MAX_ELEMENTS:,} elements, which is the limit")
    operators = stack.read(())
    with path.open("rb") as stream:
        # HDF5 lists MATLAB's axes backwards. Left so, every operator would be its complex conjugate.
        operators = operators.T if stream.read(10) == b"MATLAB 7.3" else operators
    models, faults = [], []
    for axis in _outcome_axes(Array(operators.shape, stack.read), counts):
        try:
            models.append((Povm(np.moveaxis(operators, axis, 0), rates=rates), axis))
        except InputError as error:
            faults.append(error)
    if not models:
        raise InputError(f"{path}, {quote(names[0])}: {faults[0]}")
    model, axis = models[0]
    if model != models[-1][0]:
        raise InputError(
            f"{path}: {quote(names[0])} has the shape {stack.shape}, so its first or its last index may "
            "number the outcomes; add a zero operator with a count of 0 to tell them apart"
        )
    try:
        checked = model.check({"counts": np.ravel(counts.read(()))})["counts"]
    except InputError as error:
        advice = "; for rates or probabilities give `rates=True`" if "fractional" in str(error) else ""
        raise InputError(f"{path}, {quote(names[1])}: {error}{advice}") from None
    note = (
        f"{path}: {quote(names[0])} is read as {len(checked):,} operators, numbered by its "
        f"{'last' if axis else 'first'} index, and {quote(names[1])} as their counts"
    )
    if spare := [name for name in arrays if name not in names]:
        note += f"; {listing(spare)} not used ({sum(prod(arrays[name].shape) for name in spare):,} numbers)"
    return PovmCounts(model, checked, [note])


def read_povm(paths: Paths, *, form: TableFormat | None = None, rates: bool = False) -> PovmCounts:
    """Read measurement operators and their counts from .mat, .npz or HDF5 files.

    Args:
        paths: One file, or several with the same operators, whose counts add up.
        form: Its `columns`, as "operators=A,counts=B", names the arrays if their shapes leave a choice. Its
            `dataset` names the group or struct that holds them.
        rates: The numbers are rates or probabilities. They give a state, but no intervals.

    Returns:
        The `model` and its `counts`, with `notes`.

    Raises:
        InputError: If no arrays fit, an operator is not positive, or a count is not a whole number.
    """
    files = distinct_files(paths)
    first = _read_file(files[0], form or TableFormat(), rates)
    counts, notes = first.counts, first.notes
    for path in files[1:]:
        part = _read_file(path, form or TableFormat(), rates)
        if part.model != first.model:
            raise InputError(f"{path}: its operators differ from those of {files[0]}; save them as one array")
        counts, notes = counts + part.counts, notes + part.notes
    if not counts.any():
        raise InputError(f"{files[0]}: every count is zero")
    return PovmCounts(first.model, counts, notes)
