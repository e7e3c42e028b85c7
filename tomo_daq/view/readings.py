"""The figures that stand above the pictures, as text."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.view.shapes import short, signed

LABELS = {"mean_photon_number": "Mean photons", "wigner_origin": "W(0, 0)"}

Intervals = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Reading:
    key: str
    label: str
    text: str
    detail: str = ""
    tone: Literal["plain", "unknown", "warning"] = "plain"


def metric_readings(estimate: Estimate, intervals: Intervals, suffix: str = "") -> list[Reading]:
    """Fidelity first. A figure that the data do not fix gets no value, though it may have an interval."""
    metrics, readings = estimate.metrics, []
    for name in sorted(metrics, key=lambda name: name != "fidelity"):
        label = LABELS.get(name, name.replace("_", " ").capitalize())
        interval = intervals.get(name)
        digits = _digits(metrics[name], interval)
        detail = "" if interval is None else signed(" to ".join(f"{end:z.{digits}f}" for end in interval))
        detail += suffix if detail else ""
        if name in estimate.undetermined:
            readings.append(Reading(name, label, "undetermined", detail, "unknown"))
        else:
            text = signed(f"{metrics[name]:z.{digits}f}")
            readings.append(Reading(name, label, text, detail, "plain" if estimate.converged else "warning"))
    return readings


def shots_reading(estimate: Estimate) -> Reading:
    text = f"{estimate.shots:,}" if estimate.shots < 100_000 else short(estimate.shots)
    return Reading("shots", "Shots", text, "" if estimate.window is None else f"only the {estimate.window}")


def gap_reading(estimate: Estimate) -> Reading:
    gap = estimate.gap
    text = "<0.001" if gap < 1e-3 else f"{gap:.3f}" if gap < 1 else short(gap) if gap < 1e15 else "∞"
    if estimate.converged:
        return Reading("gap", "Gap (nats)", text, "converged")
    return Reading("gap", "Gap (nats)", text, "NOT CONVERGED", "warning")


def _digits(value: float, interval: tuple[float, float] | None) -> int:
    """Three decimals, or one more to tell the interval's ends apart, or the value from 1."""
    narrow = interval is not None and interval[1] - interval[0] < 0.003
    return 4 if narrow or 0.999 < value < 1 else 3
