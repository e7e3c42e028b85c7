"""Estimates as they travel, and the history of a run's figures of merit."""

import math
from collections.abc import Mapping

import numpy as np

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.models.registry import parse_model
from tomo_daq.runs.format import outcome_warnings
from tomo_daq.stream.protocol.messages import EstimateHeader, RunInfo

HISTORY_POINTS = 400
CLOSE_NATS = 1.0
"""A fit this close to the maximum differs from it by no more than the statistical noise."""
_PLAIN_FIELDS = (
    "shots",
    "log_likelihood",
    "gap",
    "converged",
    "iterations",
    "evaluations",
    "window",
    "confidence",
    "anytime",
    "error_budget",
)


def pack(estimate: Estimate) -> tuple[EstimateHeader, Batch]:
    """An estimate as a header and arrays. Call it in the solver's thread, since it runs the slow checks."""
    model, whole_model = estimate.model.dump_for_first_release(), estimate.model.model_dump(mode="json")
    header = EstimateHeader(
        model=model,
        whole_model=None if whole_model == model else whole_model,
        metrics=dict(estimate.metrics),
        undetermined=tuple(sorted(estimate.undetermined)),
        intervals=dict(estimate.intervals),
        other_intervals=dict(estimate.plain_intervals if estimate.anytime else estimate.anytime_intervals),
        bias=dict(estimate.bias),
        warnings=estimate.warnings,
        **{name: getattr(estimate, name) for name in _PLAIN_FIELDS},
    )
    arrays = {"rho": estimate.rho} | ({} if estimate.target is None else {"target": estimate.target})
    return header, arrays | {f"overview.{name}": np.asarray(a) for name, a in estimate.overview.items()}


def unpack(header: EstimateHeader, arrays: Batch, run: RunInfo) -> Estimate:
    """Rebuild the estimate that `pack` took apart, and add the warnings of its run."""
    estimate = Estimate.assemble(
        model=parse_model(header.whole_model or header.model),
        rho=arrays["rho"],
        target=arrays.get("target"),
        overview=arrays_under("overview.", arrays),
        warnings=header.warnings,
        undetermined=header.undetermined,
        intervals=header.intervals,
        other_intervals=header.other_intervals,
        run_is_open=run.outcome == "open",
        bias=header.bias,
        **{name: getattr(header, name) for name in _PLAIN_FIELDS},
    )
    return estimate.with_warnings(run.warnings + (() if run.outcome == "open" else outcome_warnings(run)))


def arrays_under(prefix: str, arrays: Batch) -> Batch:
    """The arrays whose names start with `prefix`, under their names without it."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def is_close(estimate: Estimate) -> bool:
    """Whether the fit is near enough to its maximum to reflect the data, and not its starting point."""
    return estimate.converged or estimate.gap < CLOSE_NATS


class History:
    """A run's figures against its shots. Old points are thinned out to keep at most `HISTORY_POINTS`."""

    def __init__(self) -> None:
        self._points: list[Mapping[str, float]] = []
        self._unfinished: Mapping[str, float] | None = None

    def add_estimate(self, shots: int, estimate: Estimate) -> None:
        """Add a fit's figures. A fit far from its maximum is recorded as NaN, and only until the next."""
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
