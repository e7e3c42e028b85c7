"""Estimates as they travel, and the history of a run's figures of merit."""

import math
from collections.abc import Mapping

import numpy as np

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.io.run_file_format import outcome_warnings
from tomo_daq.models.registry import parse_model
from tomo_daq.stream.messages import Findings, RunInfo

HISTORY_POINTS = 400
_AS_THEY_ARE = (
    "shots",
    "log_likelihood",
    "gap",
    "converged",
    "iterations",
    "evaluations",
    "window",
    "confidence",
)


def pack(estimate: Estimate) -> tuple[Findings, Batch]:
    """This runs the estimate's checks, so it belongs in the thread that solves."""
    findings = Findings(
        model=estimate.model.model_dump(mode="json"),
        metrics=dict(estimate.metrics),
        undetermined=tuple(sorted(estimate.undetermined)),
        intervals=dict(estimate.intervals),
        bias=dict(estimate.bias),
        warnings=estimate.warnings,
        **{name: getattr(estimate, name) for name in _AS_THEY_ARE},
    )
    arrays = {"rho": estimate.rho} | ({} if estimate.target is None else {"target": estimate.target})
    return findings, arrays | {f"overview.{name}": np.asarray(a) for name, a in estimate.overview.items()}


def unpack(findings: Findings, arrays: Batch, run: RunInfo) -> Estimate:
    """The estimate again, with the warnings of its run."""
    estimate = Estimate.assemble(
        model=parse_model(findings.model),
        rho=arrays["rho"],
        target=arrays.get("target"),
        overview=arrays_under("overview.", arrays),
        warnings=findings.warnings,
        undetermined=findings.undetermined,
        intervals=findings.intervals,
        bias=findings.bias,
        **{name: getattr(findings, name) for name in _AS_THEY_ARE},
    )
    return estimate.with_warnings(run.warnings + (() if run.outcome == "open" else outcome_warnings(run)))


def arrays_under(prefix: str, arrays: Batch) -> Batch:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


class History:
    """Figures against shots, in bounded space: the older the points, the more they have been thinned."""

    def __init__(self) -> None:
        self._points: list[Mapping[str, float]] = []

    def add(self, shots: int, figures: Mapping[str, float]) -> None:
        if self._points and self._points[-1]["shots"] == shots:
            self._points.pop()
        self._points.append({"shots": shots, **figures})
        if len(self._points) > HISTORY_POINTS:
            # Drop the point whose neighbours are closest, measured both from the start and back from now.
            at = np.array([point["shots"] for point in self._points], float)
            spacing = (at[2:] - at[:-2]) / np.minimum(at[1:-1], at[-1] - at[1:-1] + 1)
            del self._points[1 + int(np.argmin(spacing))]

    def arrays(self) -> dict[str, Vector]:
        return {
            f"history.{name}": np.array([point.get(name, math.nan) for point in self._points], float)
            for name in dict.fromkeys(name for point in self._points for name in point)
        }
