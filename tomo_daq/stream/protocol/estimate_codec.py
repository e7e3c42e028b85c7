"""Estimates as they travel."""

import numpy as np

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.models.registry import parse_model
from tomo_daq.runs.format import outcome_warnings
from tomo_daq.stream.protocol.messages import EstimateHeader, RunInfo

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
    "target_name",
    "assumptions",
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
