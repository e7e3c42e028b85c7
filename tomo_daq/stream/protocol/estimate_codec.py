"""Estimates as they travel, and the history of a run's figures of merit."""

import math
from collections.abc import Mapping

import numpy as np

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.models.registry import parse_model
from tomo_daq.runs.format import outcome_warnings
from tomo_daq.stream.protocol.messages import Findings, RunInfo

HISTORY_POINTS = 400
CLOSE_NATS = 1.0
"""A fit this close to the maximum differs from it by no more than the statistical noise."""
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


def is_close(estimate: Estimate) -> bool:
    """Whether the figures describe the data. Those of a fit that was cut short describe where it began."""
    return estimate.converged or estimate.gap < CLOSE_NATS


class History:
    """Figures against shots, in bounded space: the older the points, the more they have been thinned."""

    def __init__(self) -> None:
        self._points: list[Mapping[str, float]] = []
        self._unfinished: Mapping[str, float] | None = None

    def add_estimate(self, shots: int, estimate: Estimate) -> None:
        """Add a fit's figures. One that is not close has NaN for them, and stays only until the next fit."""
        figures = {**estimate.metrics, **dict.fromkeys(estimate.undetermined, math.nan)}
        if is_close(estimate):
            self._unfinished = None
            self.add(shots, {"gap": estimate.gap, **figures})
        else:
            self._unfinished = {"shots": shots, "gap": estimate.gap, **dict.fromkeys(figures, math.nan)}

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
        points = self._points
        if (last := self._unfinished) is not None:
            points = [*(point for point in points if point["shots"] < last["shots"]), last]
            if len(points) > HISTORY_POINTS:
                del points[-2]
        return {
            f"history.{name}": np.array([point.get(name, math.nan) for point in points], float)
            for name in dict.fromkeys(name for point in points for name in point)
        }
