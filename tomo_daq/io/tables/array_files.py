"""The numeric arrays in NumPy, HDF5 and QCoDeS files, by name. Nothing is ever unpickled."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import listing, quote
from tomo_daq.io.text import reading

MAX_LOADED_BYTES = 2**31
"""The limit for .npz files, TDMS files and .mat files before version 7.3, which are read whole."""


@dataclass(frozen=True)
class Array:
    """An array that may still be on disk."""

    shape: tuple[int, ...]
    read: Callable[[Any], NDArray[Any]]
    """Takes an index, as for an ndarray."""
    unit: str = ""


@contextmanager
def decoding(path: Path, kind: str, hint: str = "; it may be cut short") -> Iterator[None]:
    """Turn whatever a library raises on `path` into an `InputError`, which says that it is not `kind`."""
    with reading(path):
        path.stat()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    # These libraries raise errors of nearly every type on a damaged file.
    except Exception as error:
        raise InputError(f"{path}: cannot be read as {kind}{hint} ({error!s:.200})") from error


def flatten(name: str, value: Any, unit: str = "") -> Iterator[tuple[str, Array]]:
    """The numeric arrays in a value, with the fields of records and structs as name/field."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from flatten(f"{name}/{key}".lstrip("/"), item)
    elif isinstance(value, np.ndarray | np.number | int | float):
        array = np.asanyarray(value)
        if array.dtype.names:
            yield from flatten(name, {field: array[field] for field in array.dtype.names})
        elif array.dtype.kind in "iufc":
            yield name, Array(array.shape, array.__getitem__, unit)


def refuse_if_huge(path: Path, size: int) -> None:
    """Refuse a file that would take `size` bytes of memory, if that is over the limit."""
    if size > MAX_LOADED_BYTES:
        raise InputError(f"{path}: over {MAX_LOADED_BYTES // 2**30} GB once unpacked; use .npy or HDF5")


def load_npy(path: Path) -> NDArray[Any]:
    """The array of a .npy file, mapped and not yet read."""
    with decoding(path, "a .npy file of numbers"):
        return np.lib.format.open_memmap(path, mode="r")


def npy_arrays(path: Path, dataset: str | None) -> dict[str, Array]:
    return dict(flatten("", load_npy(path)))


def npz_arrays(path: Path, dataset: str | None) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    with decoding(path, "a .npz file"), zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        refuse_if_huge(path, sum(member.file_size for member in members))
        for member in members:
            with archive.open(member) as stream:
                old = np.lib.format.read_magic(stream) == (1, 0)
                header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                shape, _, dtype = header(stream)
                if not dtype.hasobject:
                    refuse_if_huge(path, math.prod(shape) * dtype.itemsize)
                    stream.seek(0)
                    arrays.update(flatten(member.filename[:-4], np.lib.format.read_array(stream)))
    return arrays


def _text(attribute: Any) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def hdf5_arrays(path: Path, dataset: str | None) -> dict[str, Array]:
    """The arrays of an HDF5, netCDF 4 or MATLAB 7.3 file. The file is open only during each read."""
    import h5py

    arrays: dict[str, Array] = {}

    def reader(name: str, field: str | None) -> Callable[[Any], NDArray[Any]]:
        def read(index: Any) -> NDArray[Any]:
            with decoding(path, "an HDF5 file"), h5py.File(path, "r") as file:
                item = file[name]
                values = np.asarray((item.fields(field) if field else item)[index])
                if "_FillValue" in item.attrs:
                    values = np.where(values == item.attrs["_FillValue"], np.nan, values)
                return values * item.attrs.get("scale_factor", 1) + item.attrs.get("add_offset", 0)

        return read

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
            return
        placeholder = _text(item.attrs.get("NAME", "")).startswith("This is a netCDF dimension but not")
        if placeholder or _text(item.attrs.get("MATLAB_class", "")) == "char" or "MATLAB_empty" in item.attrs:
            return
        unit = _text(item.attrs.get("units", item.attrs.get("unit", "")))
        for field in item.dtype.names or [None]:
            if (item.dtype[field] if field else item.dtype).kind in "iufc":
                arrays[f"{name}/{field}" if field else name] = Array(item.shape, reader(name, field), unit)

    with decoding(path, "an HDF5 file"), h5py.File(path, "r") as file:
        file.visititems(visit)
    return arrays


def qcodes_arrays(path: Path, dataset: str | None) -> dict[str, Array]:
    """The parameters of one run in a QCoDeS database, with each setpoint repeated for each of its values."""
    from qcodes.dataset import connect, load_by_id

    with decoding(path, "a QCoDeS database"), closing(connect(path, read_only=True)) as connection:
        runs = [str(row[0]) for row in connection.execute("SELECT run_id FROM runs ORDER BY run_id DESC")]
        if dataset not in runs and (dataset or len(runs) != 1):
            fault = f"there is no run {quote(dataset)}" if dataset else "choose a run with `dataset`"
            raise InputError(f"{path}: {fault}; the run ids are {listing(runs) or 'none'}")
        run = load_by_id(int(dataset or runs[0]), conn=connection)
        found: dict[str, NDArray[Any]] = {}
        for measured, tree in run.get_parameter_data().items():
            for name, values in tree.items():
                ragged = values.dtype == object and len(values)
                flat = np.concatenate([np.ravel(row) for row in values]) if ragged else values
                clash = name in found and not np.array_equal(found[name], flat)
                found[f"{measured}/{name}" if clash else name] = flat
        units = {name: spec.unit for name, spec in run.paramspecs.items()}
    return {
        key: array
        for name, values in found.items()
        for key, array in flatten(name, values, units[name.rpartition("/")[2]])
    }
