"""An estimate as JSON values, and as the objects of other libraries, which are loaded only when asked for."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from tomo_daq.analysis.estimate_data import EstimateData
from tomo_daq.analysis.uncertainty.profile import Interval
from tomo_daq.models.arrays import complex_json
from tomo_daq.models.spaces.metrics import density_matrix

if TYPE_CHECKING:
    import qutip
    import xarray


def to_dict(estimate: EstimateData) -> dict[str, Any]:
    """The estimate as JSON values. What it does not have is left out."""
    optional = {
        "target_name": estimate.target_name,
        "undetermined": sorted(estimate.undetermined),
        "undefined": sorted(estimate.undefined),
        "target_rotation": estimate.target_rotation and asdict(estimate.target_rotation),
        **{
            key: {name: list(ends) for name, ends in each.items()}
            for key, each in _intervals(estimate).items()
        },
        "confidence": estimate.confidence,
        "error_budget": {name: dict(shares) for name, shares in estimate.error_budget.items()},
        "verdict": _verdict(estimate),
        "bias": dict(estimate.bias),
        "window": estimate.window and vars(estimate.window).copy(),
        **estimate.assumptions,
    }
    return {
        "rho": complex_json(estimate.rho),
        "shots": estimate.shots,
        "conditions": estimate.conditions,
        "log_likelihood": estimate.log_likelihood,
        "gap": estimate.gap,
        "converged": estimate.converged,
        "iterations": estimate.iterations,
        "metrics": estimate.metrics,
        **{name: value for name, value in optional.items() if value},
        **({"anytime": estimate.anytime} if estimate.intervals else {}),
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

    Each metric is a variable, `intervals` is at [figure, bound], and `error_budget` is at [figure, source].
    The attributes, such as `model`, `conditions` and `warnings`, are JSON text.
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
    for name in ("shots", "log_likelihood", "gap", "converged", "iterations", "evaluations"):
        variables[name] = getattr(estimate, name)
    variables |= estimate.metrics | dict.fromkeys(
        sorted(estimate.undetermined | estimate.undefined), math.nan
    )
    if estimate.target_rotation is not None:
        variables["target_mirrored"] = estimate.target_rotation.mirrored
        variables["target_rotation"] = estimate.target_rotation.angle
    if estimate.intervals:
        coordinates |= {"figure": list(estimate.intervals), "bound": ["low", "high"]}
        for key, each in _intervals(estimate).items():
            variables[key] = (("figure", "bound"), np.array([each[name] for name in estimate.intervals]))
        variables["anytime"] = estimate.anytime
        variables["bias"] = ("figure", [estimate.bias.get(name, math.nan) for name in estimate.intervals])
        variables["confidence"] = estimate.confidence or math.nan
    if estimate.error_budget:
        budgets = [estimate.error_budget.get(name, {}) for name in estimate.intervals]
        sources = coordinates["source"] = list(dict.fromkeys(name for shares in budgets for name in shares))
        table = [[shares.get(source) for source in sources] for shares in budgets]
        variables["error_budget"] = (("figure", "source"), np.array(table, float))  # None becomes NaN.
    attributes = {
        "model": estimate.model.model_dump(mode="json"),
        "target_name": estimate.target_name,
        "conditions": estimate.conditions,
        "warnings": [asdict(notice) for notice in estimate.warnings],
        "undetermined": sorted(estimate.undetermined),
        "window": None if estimate.window is None else asdict(estimate.window),
        "verdict": _verdict(estimate),
    }
    return xarray.Dataset(variables, coordinates, {k: json.dumps(v) for k, v in attributes.items()})


def _intervals(estimate: EstimateData) -> dict[str, Mapping[str, Interval]]:
    both = {"plain_intervals": estimate.plain_intervals, "anytime_intervals": estimate.anytime_intervals}
    return {"intervals": estimate.intervals} | (both if estimate.shows_both_kinds else {})


def _verdict(estimate: EstimateData) -> dict[str, Any] | None:
    if estimate.verdict is None:
        return None
    return asdict(estimate.verdict) | {"interval": list(estimate.verdict.interval)}
