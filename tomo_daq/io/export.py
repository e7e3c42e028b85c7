"""Saving an estimate for other programs. Every format holds the contents of `Estimate.to_xarray()`."""

import io
import json
import os
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.analysis.conversions import to_xarray
from tomo_daq.analysis.estimate import Estimate
from tomo_daq.errors import InputError
from tomo_daq.io.atomic import replacing

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1


def check_export_path(path: str | os.PathLike[str]) -> None:
    """Refuse a name whose ending says no format that can be written."""
    if Path(path).suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: the name of a saved estimate must end in one of {', '.join(_WRITERS)}")


def export(estimate: Estimate, path: str | os.PathLike[str]) -> None:
    """Save an estimate in a file that other programs can read.

    The file holds the contents of `estimate.to_xarray()`. netCDF has no complex numbers, so there `rho` is
    stored as `rho_real` and `rho_imag`. `load_estimate` reads the file back.

    Args:
        estimate: The estimate to save.
        path: The file, whose ending chooses the format: .nc, .h5 or .hdf5 for netCDF-4 (which is HDF5), .npz
            for NumPy, or .mat for MATLAB. An existing file is replaced once the new one is complete.

    Raises:
        InputError: If the ending is none of these.
        OSError: If the file cannot be written. An existing one is then unchanged.

    Example:
        `export(estimate, "state.nc")`
    """
    check_export_path(path)
    content = export_bytes(estimate, Path(path).suffix)
    with replacing(path) as partial:
        partial.write_bytes(content)


def export_bytes(estimate: Estimate, suffix: str) -> bytes:
    """The contents of the file that `export` writes for a name that ends in `suffix`, such as ".nc"."""
    check_export_path(f"estimate{suffix}")
    dataset = to_xarray(estimate).assign_attrs(
        format_version=FORMAT_VERSION,
        creator=f"tomo-daq {version('tomo-daq')}",
        # As text, since MATLAB's format would change the arrays' shapes and types.
        overview=json.dumps(
            {name: _array_json(np.asarray(array)) for name, array in estimate.overview.items()}
        ),
    )
    # Made in memory, since HDF5 turns a full disk into errors that do not name it.
    content = io.BytesIO()
    _WRITERS[suffix.lower()](dataset, content)
    return content.getvalue()


def _array_json(array: NDArray[Any]) -> dict[str, Any]:
    imaginary = {"imag": array.imag.ravel().tolist()} if np.iscomplexobj(array) else {}
    return {"shape": array.shape, "real": array.real.ravel().tolist(), **imaginary}


def _write_netcdf(dataset: "xarray.Dataset", file: io.BytesIO) -> None:
    # netCDF has no complex numbers.
    for name, variable in list(dataset.data_vars.items()):
        if np.iscomplexobj(variable):
            parts = {f"{name}_real": variable.real, f"{name}_imag": variable.imag}
            dataset = dataset.drop_vars([name]).assign(parts)
    dataset.to_netcdf(file, engine="h5netcdf")


def _write_npz(dataset: "xarray.Dataset", file: io.BytesIO) -> None:
    np.savez_compressed(file, **_flat(dataset))


def _write_mat(dataset: "xarray.Dataset", file: io.BytesIO) -> None:
    from scipy.io import savemat

    arrays = _flat(dataset)
    for name, array in arrays.items():
        if array.dtype.kind == "i":  # MATLAB's arithmetic with an integer rounds the result
            arrays[name] = array.astype(float)
        elif array.dtype.kind == "U" and array.ndim:  # a cell array, where a char matrix would be padded
            arrays[name] = array.astype(object)
    savemat(file, arrays, do_compression=True, oned_as="column")


def _flat(dataset: "xarray.Dataset") -> dict[str, Any]:
    items = {**{name: variable.values for name, variable in dataset.variables.items()}, **dataset.attrs}
    return {str(name): np.asarray(value) for name, value in items.items()}


_WRITERS: dict[str, Callable[["xarray.Dataset", io.BytesIO], None]] = {
    ".nc": _write_netcdf,
    ".h5": _write_netcdf,
    ".hdf5": _write_netcdf,
    ".npz": _write_npz,
    ".mat": _write_mat,
}
