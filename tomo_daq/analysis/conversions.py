"""An estimate as the objects of other libraries, which are loaded only when asked for."""

import json
import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.measurements.homodyne.model import Homodyne
from tomo_daq.measurements.ions import Ions
from tomo_daq.measurements.qubits.model import Pauli
from tomo_daq.models.base import Model
from tomo_daq.models.spaces.metrics import density_matrix
from tomo_daq.models.spaces.wigner import wigner

if TYPE_CHECKING:
    import qutip
    import xarray

    from tomo_daq.analysis.estimate import Estimate


def qubit_count(model: Model) -> int:
    """The number of qubits; 0 for a mode, and for a POVM, which does not say what its space is made of."""
    return model.dimension.bit_length() - 1 if isinstance(model, Pauli | Ions) else 0


def basis_labels(model: Model) -> list[str]:
    """Bit strings with qubit 0 first, or else the numbers of the basis states."""
    qubits = qubit_count(model)
    return [f"{index:0{qubits}b}" if qubits else str(index) for index in range(model.dimension)]


def wigner_axis(rho: Matrix) -> Vector:
    """Values of x or p that cover, and resolve, the Wigner function of every state of this dimension."""
    turning_point = math.sqrt(2 * len(rho) - 1)
    reach = math.ceil(turning_point + 1.5)
    steps_per_unit = max(10, math.ceil(turning_point))
    return np.arange(-reach * steps_per_unit, reach * steps_per_unit + 1) / steps_per_unit


def to_qutip(estimate: "Estimate") -> "qutip.Qobj":
    """The density matrix, with one tensor factor for each qubit."""
    try:
        import qutip
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError("to_qutip() needs QuTiP: pip install qutip", name="qutip") from error
    factors = [2] * qubit_count(estimate.model) or [len(estimate.rho)]
    return qutip.Qobj(np.array(estimate.rho), dims=[factors, factors])


def to_xarray(estimate: "Estimate") -> "xarray.Dataset":
    """The state and all that is known of it. A figure that the data do not fix is NaN.

    Each metric is a variable, and `intervals` is at [figure, bound]. The attributes `model`, `warnings`,
    `undetermined` and `window` are JSON text.
    """
    import xarray

    rho, matrix = np.array(estimate.rho), ("row", "column")
    labels = np.array(basis_labels(estimate.model)) if qubit_count(estimate.model) else np.arange(len(rho))
    coordinates: dict[str, Any] = dict.fromkeys(matrix, labels)
    variables: dict[str, Any] = {"rho": (matrix, rho), "populations": ("row", rho.diagonal().real.copy())}
    if estimate.target is not None:
        variables["target"] = (matrix, np.array(density_matrix(estimate.target)))
    if isinstance(estimate.model, Homodyne):
        axis = wigner_axis(rho)
        coordinates |= {"x": axis, "p": axis}
        variables["wigner"] = (("p", "x"), wigner(rho, axis))
        variables["vacuum_variance"] = estimate.vacuum_variance
    for name in ("shots", "log_likelihood", "gap", "converged", "iterations"):
        variables[name] = getattr(estimate, name)
    variables |= estimate.metrics | dict.fromkeys(sorted(estimate.undetermined), math.nan)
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
