"""One estimate as the numbers, arrays and text that a QCoDeS dataset can hold."""

import json
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.analysis.determinacy import Determinacy
from tomo_daq.analysis.estimate import Estimate

if TYPE_CHECKING:
    from tomo_daq_drivers.estimator.conditions import Conditions

FIGURES = {
    "fidelity": "Fidelity",
    "purity": "Purity",
    "mean_photon_number": "Mean photon number",
    "wigner_origin": "W(0, 0)",
    "concurrence": "Concurrence",
    "negativity": "Negativity",
}


class Reading:
    """`values` is by the name of the parameter. A figure that does not apply or is not fixed is NaN.

    `fixed` is what an ion experiment's settings fix, if that is known for just these shots.
    """

    def __init__(
        self,
        estimate: Estimate,
        run_id: str,
        calibration: Mapping[str, Any],
        fixed: Determinacy | None,
        conditions: "Conditions",
    ) -> None:
        self.estimate, self.conditions = estimate, conditions
        populations = _populations(estimate, fixed)
        undetermined = set(estimate.undetermined)
        if "purity" in undetermined:
            undetermined.add("density_matrix")
        if np.isnan(populations).any():
            undetermined.add("populations")
        self.values: dict[str, Any] = {
            "density_matrix": estimate.rho,
            "populations": populations,
            "shots": estimate.shots,
            "gap": estimate.gap,
            "converged": int(estimate.converged),
            "undetermined": " ".join(sorted(undetermined)),
            "warnings": "\n".join(" ".join(str(notice).split()) for notice in estimate.warnings),
            "calibration": json.dumps(calibration, default=lambda array: array.tolist()),
            "run_id": run_id,
        }
        metrics = {name: value for name, value in estimate.metrics.items() if name not in undetermined}
        for name in FIGURES:
            low, high = estimate.intervals.get(name, (math.nan, math.nan))
            self.values |= {name: metrics.get(name, math.nan), f"{name}_low": low, f"{name}_high": high}


def _populations(estimate: Estimate, fixed: Determinacy | None) -> NDArray[np.float64]:
    populations = estimate.rho.diagonal().real.copy()
    if "purity" not in estimate.undetermined:
        return populations
    if fixed is not None:
        known = [fixed.fixes(np.diag(ket)) for ket in np.eye(len(populations))]
        return np.where(known, populations, math.nan)
    # W(0, 0) is the alternating sum of all photon-number populations, and stands for them here.
    if "wigner_origin" in estimate.metrics.keys() - estimate.undetermined:
        return populations
    return np.full_like(populations, math.nan)
