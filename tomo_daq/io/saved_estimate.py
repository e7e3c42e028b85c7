"""Reading back an estimate that `export` saved."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.analysis.best_phase import Rotation
from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.figures import metric_figures
from tomo_daq.analysis.uncertainty.claims import Verdict
from tomo_daq.analysis.uncertainty.profile import Interval
from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.estimation.window import Window
from tomo_daq.io.export import FORMAT_VERSION, check_export_path
from tomo_daq.io.text import reading
from tomo_daq.models.arrays import hermitian_matrix
from tomo_daq.models.base import Model
from tomo_daq.models.registry import parse_model

ROUNDING = 1e-6
"""How far the saved matrix may be from a trace of 1, and from having no negative eigenvalue."""

Contents = Mapping[str, Any]
"""The variables and attributes of a file, by name."""


def load_estimate(path: str | os.PathLike[str]) -> Estimate:
    """Read an estimate that `export`, the option --out or the page has saved.

    It comes back with its figures, intervals, warnings and pictures. The file does not hold the shots, so no
    new intervals can be worked out from it: for that, use `load_run`.

    Args:
        path: A file that ends in .nc, .h5, .hdf5, .npz or .mat.

    Returns:
        The estimate.

    Raises:
        InputError: If the file cannot be read, is not a saved estimate, or needs a plugin that is missing.

    Example:
        `load_estimate("state.nc").plot("wigner")`
    """
    path = Path(path)
    if path.suffix == ".sqlite":
        raise InputError(f"{path}: this is the name of a run file, which `load_run` reads")
    check_export_path(path)
    with reading(path):
        path.open("rb").close()
    try:
        contents = _read(path)
    except Exception as error:  # Each library has errors of its own for a damaged file.
        raise InputError(f"{path}: it is damaged, or is no {path.suffix} file ({error!s:.200})") from error
    try:
        return _estimate(contents)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except KeyError as error:
        raise InputError(f"{path}: it is not an estimate that tomo-daq saved: it has no {error}") from None
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the saved estimate has been changed or damaged ({error!s:.200})") from None


def _read(path: Path) -> Contents:
    if path.suffix.lower() == ".npz":
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)
    if path.suffix.lower() == ".mat":
        from scipy.io import loadmat

        return dict(loadmat(path, squeeze_me=True))
    import xarray

    dataset = xarray.load_dataset(path, engine="h5netcdf", phony_dims="access")
    contents = {str(name): variable.values for name, variable in dataset.variables.items()} | dataset.attrs
    for name in ("rho", "target"):
        if f"{name}_real" in contents:
            contents[name] = contents[f"{name}_real"] + 1j * contents[f"{name}_imag"]
    return contents


def _estimate(contents: Contents) -> Estimate:
    if (version := int(contents["format_version"])) > FORMAT_VERSION:
        raise InputError(f"it has format version {version}, which needs a newer tomo-daq")
    model = parse_model(json.loads(str(contents["model"])))
    rho, target = _matrix(contents, "rho", model), None
    if abs(rho.trace() - 1) > ROUNDING or np.linalg.eigvalsh(rho)[0] < -ROUNDING:
        raise InputError("its rho is not a density matrix")
    if "target" in contents:
        target = _matrix(contents, "target", model)
    undetermined = set(_json(contents, "undetermined", []))
    if "purity" in undetermined:
        # A figure that is newer than the file was never tested, so it must not pass for measured.
        undetermined |= metric_figures(model, target).keys() - contents.keys()
    window, verdict, rotation = _json(contents, "window"), _json(contents, "verdict"), None
    if "target_mirrored" in contents:
        angle = float(contents.get("target_rotation", contents["target_phase"]))
        rotation = Rotation(0.0 if math.isnan(angle) else angle, bool(contents["target_mirrored"]))
    estimate = Estimate.assemble(
        model=model,
        rho=rho,
        target=target,
        target_name=str(_json(contents, "target_name", "")),
        shots=int(contents["shots"]),
        log_likelihood=float(contents["log_likelihood"]),
        gap=float(contents["gap"]),
        iterations=int(contents["iterations"]),
        evaluations=int(contents.get("evaluations", 0)),
        converged=bool(contents["converged"]),
        warnings=[Notice(**notice) for notice in json.loads(str(contents["warnings"]))],
        undetermined=undetermined,
        assumptions={name: float(contents[name]) for name in model.assumptions(None) if name in contents},
        window=None if window is None else Window(**window),
        verdict=None if verdict is None else Verdict(**verdict | {"interval": tuple(verdict["interval"])}),
        overview={name: _array(each) for name, each in _json(contents, "overview", {}).items()},
        **(_error_bars(contents) if "intervals" in contents else {}),
    )
    names = [*estimate.metric_figures, "target_phase"]
    return estimate.with_angles([n for n in names if not math.isnan(contents.get(n, math.nan))], rotation)


def _error_bars(contents: Contents) -> dict[str, Any]:
    figures, anytime = _names(contents["figure"]), bool(contents.get("anytime", False))

    def by_figure(name: str) -> dict[str, Any]:
        rows = np.reshape(contents[name], (len(figures), -1)).tolist() if name in contents else []
        return dict(zip(figures, rows, strict=False))

    def intervals(name: str) -> dict[str, Interval]:
        return {figure: (low, high) for figure, (low, high) in by_figure(name).items()}

    sources, confidence = _names(contents.get("source", [])), float(contents["confidence"])
    budget = {
        figure: {k: None if math.isnan(v) else v for k, v in zip(sources, row, strict=True)}
        for figure, row in by_figure("error_budget").items()
    }
    return {
        "intervals": intervals("intervals"),
        "other_intervals": intervals("plain_intervals" if anytime else "anytime_intervals"),
        "anytime": anytime,
        "confidence": None if math.isnan(confidence) else confidence,
        "bias": {figure: bias for figure, (bias,) in by_figure("bias").items() if not math.isnan(bias)},
        # A figure without a budget has a row of NaN.
        "error_budget": {figure: row for figure, row in budget.items() if set(row.values()) != {None}},
    }


def _matrix(contents: Contents, name: str, model: Model) -> Matrix:
    return hermitian_matrix(f"its {name}", np.atleast_2d(contents[name]), model.dimension)


def _json(contents: Contents, name: str, default: Any = None) -> Any:
    return json.loads(str(contents[name])) if name in contents else default


def _names(array: Any) -> list[str]:
    return [str(name) for name in np.atleast_1d(array)]


def _array(parts: Mapping[str, Any]) -> NDArray[Any]:
    values = np.array(parts["real"])
    return (values + 1j * np.array(parts["imag"]) if "imag" in parts else values).reshape(parts["shape"])
