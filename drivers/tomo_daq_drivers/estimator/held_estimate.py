"""One estimate as the numbers, arrays and text that a QCoDeS dataset can hold."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.analysis.determinacy import Determinacy
from tomo_daq.analysis.estimate import Estimate
from tomo_daq_drivers.estimator.conditions import RunConditions


class HeldEstimate:
    """An estimate, with the value of each of the estimator's parameters in `values`.

    A figure that the data do not fix is NaN, and one that the model does not have is left out.

    Args:
        estimate: The estimate from the service.
        run_id: The id of its run.
        calibration: The source's latest calibration.
        fixed: What the measured settings determine, if that is known for exactly these shots.
        conditions: The settings that the estimate was made with.
    """

    def __init__(
        self,
        estimate: Estimate,
        run_id: str,
        calibration: Mapping[str, Any],
        fixed: Determinacy | None,
        conditions: RunConditions,
    ) -> None:
        self.estimate, self.conditions = estimate, conditions
        populations = _populations(estimate, fixed)
        undetermined = set(estimate.undetermined)
        if not estimate.determined:
            undetermined.add("density_matrix")
        if np.isnan(populations).any():
            undetermined.add("populations")
        self.values: dict[str, Any] = {
            "density_matrix": estimate.rho,
            "density_matrix_map": estimate.rho.T,
            "populations": populations,
            "shots": estimate.shots,
            "gap": estimate.gap,
            "converged": int(estimate.converged),
            "undetermined": " ".join(sorted(undetermined)),
            "warnings": "\n".join(" ".join(str(notice).split()) for notice in estimate.warnings),
            "warning_count": len(estimate.warnings),
            "conditions": ", ".join(estimate.conditions),
            "calibration": json.dumps(calibration, default=lambda array: array.tolist()),
            "run_id": run_id,
            "anytime": int(estimate.anytime),
            "error_budget": json.dumps(estimate.error_budget),
            "verdict": "" if estimate.verdict is None else estimate.verdict.outcome,
        }
        metrics = {name: value for name, value in estimate.metrics.items() if name not in undetermined}
        for name in {*estimate.metrics, *estimate.intervals}:
            low, high = estimate.intervals.get(name, (math.nan, math.nan))
            self.values |= {name: metrics.get(name, math.nan), f"{name}_low": low, f"{name}_high": high}

    def description(self) -> dict[str, Any]:
        """What a reader must know about the numbers, as JSON values for a dataset's metadata."""
        estimate = self.estimate
        return {
            "run_id": self.values["run_id"],
            "shots": estimate.shots,
            "conditions": estimate.conditions,
            "warnings": self.values["warnings"].splitlines(),
            "undetermined": self.values["undetermined"].split(),
            "intervals": dict(estimate.intervals),
            "confidence": estimate.confidence,
            "anytime": estimate.anytime,
            "verdict": self.values["verdict"],
        }


def _populations(estimate: Estimate, fixed: Determinacy | None) -> NDArray[np.float64]:
    populations = estimate.rho.diagonal().real.copy()
    if estimate.determined:
        return populations
    if fixed is not None:
        known = [fixed.fixes(np.diag(ket)) for ket in np.eye(len(populations))]
        return np.where(known, populations, math.nan)
    # W(0, 0) is the alternating sum of all photon-number populations. If the data fix it, take them to fix
    # each population too.
    if "wigner_origin" in estimate.metrics.keys() - estimate.undetermined:
        return populations
    return np.full_like(populations, math.nan)
