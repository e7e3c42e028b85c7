"""An estimate in words, for a terminal and for a notebook."""

import math
from contextlib import suppress
from html import escape
from typing import NamedTuple

from tomo_daq.analysis.estimate_data import EstimateData
from tomo_daq.analysis.figures import requested_figures, spoken, unit_of
from tomo_daq.analysis.uncertainty import wording
from tomo_daq.errors import InputError


class _Row(NamedTuple):
    """What is said of one figure. A part that does not apply is empty."""

    label: str
    value: str = ""
    interval: str = ""
    remark: str = ""
    budget: str = ""


def summarise(estimate: EstimateData) -> str:
    """The text that printing an estimate shows: the fit, each figure and the warnings."""
    lines, rows = _remarks(estimate), _rows(estimate)
    width = max(len(row.label) for row in rows)
    for row in rows:
        lines.append("  ".join(filter(None, [f"{row.label:<{width}}", row.value, row.interval, row.remark])))
        if row.budget:
            lines.append(f"{'':<{width}}    {row.budget}")
    if estimate.verdict is not None:
        lines.append(str(estimate.verdict))
    lines += [f"warning {notice}" for notice in estimate.warnings]
    return "\n  ".join([_title(estimate), *lines])


def summarise_in_html(estimate: EstimateData) -> str:
    """The same as `summarise`, with the figures as a table. It takes its colours from the notebook."""
    rows = [(*row[:3], "; ".join(filter(None, row[3:]))) for row in _rows(estimate)]
    used = [index for index, column in enumerate(zip(*rows, strict=True)) if any(column)]
    cells = ["".join(f'<td style="text-align: left">{escape(row[i])}</td>' for i in used) for row in rows]
    sentences = _remarks(estimate) + ([] if estimate.verdict is None else [str(estimate.verdict)])
    warnings = "".join(
        '<p style="border-left: 4px solid #d9730d; padding-left: 0.6em">'
        f"<b>Warning ({escape(notice.code)}):</b> {escape(notice.message)}</p>"
        for notice in estimate.warnings
    )
    # The classes keep Jupyter from reading a pair of dollar signs in a warning as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(_title(estimate))}</b></p>'
        f"<p>{'<br>'.join(escape(f'{text[0].upper()}{text[1:]}.') for text in sentences)}</p>"
        f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>{warnings}</div>"
    )


def _title(estimate: EstimateData) -> str:
    window = f" (alignment mode: {estimate.window})" if estimate.window else ""
    return f"Estimate of dimension {len(estimate.rho)} from {estimate.shots:,} shots{window}"


def _remarks(estimate: EstimateData) -> list[str]:
    """What must be known to read the figures."""
    outcome = "converged" if estimate.converged else "NOT CONVERGED"
    in_decibels = any(unit_of(figure) == "dB" for figure in estimate.metric_figures.values())
    remarks = [
        ", ".join(estimate.conditions),
        f"{outcome} after {estimate.iterations:,} iteration{'s' * (estimate.iterations != 1)}: "
        f"log-likelihood {estimate.log_likelihood:.2f}, gap {estimate.gap:.2g} nats",
        *(f"assuming a {spoken(k)} of {v:g} in the data's units" for k, v in estimate.assumptions.items()),
        "levels in dB are relative to the vacuum" if in_decibels else "",
        _about_rotation(estimate),
        _about_intervals(estimate),
        wording.left_out(estimate.error_budget),
    ]
    return [remark for remark in remarks if remark]


def _rows(estimate: EstimateData) -> list[_Row]:
    values = estimate.metrics
    names = dict.fromkeys([*values, *sorted(estimate.undetermined | estimate.undefined), *estimate.intervals])
    for name in () if estimate.undetermined else estimate.intervals.keys() - values.keys():
        with suppress(InputError, KeyError):  # The user's own observables are not kept.
            values[name] = requested_figures(name, estimate.model, estimate.target)[name](estimate.rho)
    return [_row(estimate, name, values.get(name)) for name in names]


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


def _row(estimate: EstimateData, name: str, value: float | None) -> _Row:
    if name in estimate.undefined - estimate.undetermined:
        if estimate.model.rotation_is_arbitrary and name != "target_phase":
            return _Row(spoken(name), "not defined: the phase has no reference")
        return _Row(spoken(name), "not defined: these data show no preferred angle")
    interval, unit = estimate.intervals.get(name), unit_of(estimate.metric_figures.get(name))
    digits = 4
    if interval is not None and interval[1] > interval[0]:
        digits = min(max(1 - math.floor(math.log10(interval[1] - interval[0])), 4), 10)
    level = "" if estimate.confidence is None else f"{100 * estimate.confidence:g}% "
    kinds = {f"{level}{'anytime ' * estimate.anytime}interval": estimate.intervals}
    if estimate.shows_both_kinds:
        kinds = {f"{level}interval: plain": estimate.plain_intervals, "anytime": estimate.anytime_intervals}
    ends = {label: each[name] for label, each in kinds.items() if name in each}
    remarks = [f"estimated bias {estimate.bias[name]:+z.{digits}f}"] if name in estimate.bias else []
    if name in estimate.undetermined:
        remarks.append("UNDETERMINED: these data do not fix it")
    return _Row(
        spoken(name),
        "" if value is None else f"{value:z.{digits}f} {unit}".rstrip(),
        ", ".join(f"{k} {low:z.{digits}f} to {high:z.{digits}f}" for k, (low, high) in ends.items()),
        "  ".join(remarks),
        wording.budget_text(estimate.error_budget.get(name, {})),
    )
