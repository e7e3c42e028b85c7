"""An estimate as text."""

import math
from contextlib import suppress

from tomo_daq.analysis.estimate_data import EstimateData
from tomo_daq.analysis.figures import requested_figures, spoken, unit_of
from tomo_daq.analysis.uncertainty import wording
from tomo_daq.errors import InputError


def summarise(estimate: EstimateData) -> str:
    """The text that printing an estimate shows: the fit, each figure and the warnings."""
    window = f" (alignment mode: {estimate.window})" if estimate.window else ""
    outcome = "converged" if estimate.converged else "NOT CONVERGED"
    lines = [
        f"Estimate of dimension {len(estimate.rho)} from {estimate.shots:,} shots{window}",
        f"  {outcome} after {estimate.iterations:,} iteration{'s' * (estimate.iterations != 1)}: "
        f"log-likelihood {estimate.log_likelihood:.2f}, gap {estimate.gap:.2g} nats",
    ]
    for name, value in estimate.assumptions.items():
        lines.append(f"  assuming a {spoken(name)} of {value:g} in the data's units")
    remarks = (
        _about_loss(estimate),
        _about_rotation(estimate),
        _about_intervals(estimate),
        wording.left_out(estimate.error_budget),
    )
    lines += [f"  {remark}" for remark in remarks if remark]
    values = estimate.metrics
    for name in () if estimate.undetermined else estimate.intervals.keys() - values.keys():
        with suppress(InputError, KeyError):  # The user's own observables are not kept.
            values[name] = requested_figures(name, estimate.model, estimate.target)[name](estimate.rho)
    names = list(
        dict.fromkeys(
            [*estimate.metrics, *sorted(estimate.undetermined | estimate.undefined), *estimate.intervals]
        )
    )
    width = max(len(spoken(name)) for name in names)
    for name in names:
        lines.append(f"  {spoken(name):<{width}}  {_describe(estimate, name, values.get(name))}")
        if budget := wording.budget_text(estimate.error_budget.get(name, {})):
            lines.append(f"  {'':<{width}}    {budget}")
    if estimate.verdict is not None:
        lines.append(f"  {estimate.verdict}")
    lines += [f"  warning {notice}" for notice in estimate.warnings]
    return "\n".join(lines)


def _about_loss(estimate: EstimateData) -> str:
    """Labs quote squeezing both with and without their detector's loss, so say which this is."""
    if not any(unit_of(figure) == "dB" for figure in estimate.metric_figures.values()):
        return ""
    efficiency = estimate.model.corrected_efficiency
    if efficiency == 1:
        return "levels in dB are relative to the vacuum, and not corrected for loss"
    return f"levels in dB are relative to the vacuum, and corrected for an efficiency of {efficiency:g}"


def _about_rotation(estimate: EstimateData) -> str:
    if estimate.target_rotation is None:
        return ""
    if estimate.target_rotation.mirrored:
        return "the fidelity is to the MIRROR IMAGE of the target, at its best rotation"
    tried = " (its mirror image fits no better)" if estimate.model.rotation_is_arbitrary else ""
    return f"the fidelity is to the target at its best rotation{tried}"


def _about_intervals(estimate: EstimateData) -> str:
    if not estimate.intervals:
        return ""
    if estimate.window is not None:
        return wording.ALIGNING
    if estimate.shows_both_kinds:
        return wording.BOTH
    return wording.ANYTIME if estimate.anytime else wording.PLAIN


def _describe(estimate: EstimateData, name: str, value: float | None) -> str:
    if name in estimate.undefined - estimate.undetermined:
        if estimate.model.rotation_is_arbitrary and name != "target_phase":
            return "not defined: the phase has no reference"
        return "not defined: these data show no preferred angle"
    interval, unit = estimate.intervals.get(name), unit_of(estimate.metric_figures.get(name))
    digits = 4
    if interval is not None and interval[1] > interval[0]:
        digits = min(max(1 - math.floor(math.log10(interval[1] - interval[0])), 4), 10)
    parts = [] if value is None else [f"{value:z.{digits}f} {unit}".rstrip()]
    level = "" if estimate.confidence is None else f"{100 * estimate.confidence:g}% "
    kinds = {f"{level}{'anytime ' * estimate.anytime}interval": estimate.intervals}
    if estimate.shows_both_kinds:
        kinds = {f"{level}interval: plain": estimate.plain_intervals, "anytime": estimate.anytime_intervals}
    ends = {label: each[name] for label, each in kinds.items() if name in each}
    if ends:
        parts.append(
            ", ".join(f"{k} {low:z.{digits}f} to {high:z.{digits}f}" for k, (low, high) in ends.items())
        )
    if name in estimate.bias:
        parts.append(f"estimated bias {estimate.bias[name]:+z.{digits}f}")
    if name in estimate.undetermined:
        parts.append("UNDETERMINED: these data do not fix it")
    return "  ".join(parts)
