"""An estimate as JSON values, and as the objects of other libraries, which are loaded only when asked for."""

import json
import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from tomo_daq.analysis.estimate_data import EstimateData
from tomo_daq.models.arrays import complex_json
from tomo_daq.models.spaces.metrics import density_matrix

if TYPE_CHECKING:
    import qutip
    import xarray


def to_dict(estimate: EstimateData) -> dict[str, Any]:
    """The estimate as JSON values. What it does not have is left out."""
    optional = {
        "undetermined": sorted(estimate.undetermined),
        "undefined": sorted(estimate.undefined),
        "target_rotation": estimate.target_rotation and asdict(estimate.target_rotation),
        "intervals": {name: list(interval) for name, interval in estimate.intervals.items()},
        "confidence": estimate.confidence,
        "bias": dict(estimate.bias),
        "window": estimate.window and vars(estimate.window).copy(),
        **estimate.assumptions,
    }
    return {
        "rho": complex_json(estimate.rho),
        "shots": estimate.shots,
        "log_likelihood": estimate.log_likelihood,
        "gap": estimate.gap,
        "converged": estimate.converged,
        "iterations": estimate.iterations,
        "metrics": estimate.metrics,
        **{name: value for name, value in optional.items() if value},
        "warnings": [{"code": notice.code, "message": notice.message} for notice in estimate.warnings],
    }


def to_qutip(estimate: EstimateData) -> "qutip.Qobj":
    """The density matrix, with one tensor factor for each qubit."""
    try:
        import qutip
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError("to_qutip() needs QuTiP: pip install qutip", name="qutip") from error
    factors = list(estimate.model.space.factors)
    return qutip.Qobj(np.array(estimate.rho), dims=[factors, factors])


def to_xarray(estimate: EstimateData) -> "xarray.Dataset":
    """The state and all that is known of it. A figure that the data do not fix or define is NaN.

    Each metric is a variable, and `intervals` is at [figure, bound]. The attributes `model`, `warnings`,
    `undetermined` and `window` are JSON text.
    """
    import xarray

    rho, matrix, space = np.array(estimate.rho), ("row", "column"), estimate.model.space
    coordinates: dict[str, Any] = dict.fromkeys(matrix, np.array(space.label_coordinates))
    variables: dict[str, Any] = {"rho": (matrix, rho), "populations": ("row", rho.diagonal().real.copy())}
    if estimate.target is not None:
        variables["target"] = (matrix, np.array(density_matrix(estimate.target)))
    if (axis := space.wigner_axis()) is not None:
        coordinates |= {"x": axis, "p": axis}
        variables["wigner"] = (("p", "x"), space.wigner(rho, axis))
    variables |= estimate.assumptions
    for name in ("shots", "log_likelihood", "gap", "converged", "iterations"):
        variables[name] = getattr(estimate, name)
    variables |= estimate.metrics | dict.fromkeys(
        sorted(estimate.undetermined | estimate.undefined), math.nan
    )
    if estimate.target_rotation is not None:
        variables["target_mirrored"] = estimate.target_rotation.mirrored
    if estimate.intervals:
        coordinates |= {"figure": list(estimate.intervals), "bound": ["low", "high"]}
        variables["intervals"] = (("figure", "bound"), np.array(list(estimate.intervals.values())))
        variables["bias"] = ("figure", [estimate.bias.get(name, math.nan) for name in estimate.intervals])
        variables["confidence"] = estimate.confidence or math.nan
    attributes = {
        "model": estimate.model.model_dump(mode="json"),
        "warnings": [asdict(notice) for notice in estimate.warnings],
        "undetermined": sorted(estimate.undetermined),
        "window": None if estimate.window is None else asdict(estimate.window),
    }
    return xarray.Dataset(variables, coordinates, {k: json.dumps(v) for k, v in attributes.items()})
