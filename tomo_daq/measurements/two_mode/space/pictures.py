"""The pictures of a state of two modes, and of its data."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tomo_daq.measurements.two_mode.space.moments import leading_sign, moments, predicted_variances
from tomo_daq.measurements.two_mode.space.negativity import reduced_states
from tomo_daq.models.plot_spec import (
    STANDARD_ERROR,
    Axis,
    Chart,
    Image,
    Overview,
    Panel,
    Series,
    level_axis,
    round_up,
    short,
)
from tomo_daq.models.spaces.pictures import CURVE_POINTS, UNDETERMINED, Shown, wigner_image
from tomo_daq.models.spaces.squeezing import VACUUM_VARIANCE, decibels

SIDE_NAMES = ("sum", "difference")
PHASE_AXES = {
    1: Axis("sum of the phases", -0.1, np.pi + 0.1, "phase", typeset=r"$\theta_0 + \theta_1$ (rad)"),
    -1: Axis("difference of the phases", -0.1, np.pi + 0.1, "phase", typeset=r"$\theta_0 - \theta_1$ (rad)"),
}


def joint_photon_image(shown: Shown) -> Image:
    """The probability of each pair of photon numbers."""
    levels = math.isqrt(len(shown.rho))
    probabilities = shown.rho.diagonal().real.reshape(levels, levels).T
    x, y = (
        Axis(f"photons in mode {mode}", -0.5, levels - 0.5, "whole", most=8, typeset=f"Photons $n_{mode}$")
        for mode in (0, 1)
    )
    top = round_up(float(probabilities.max()))
    return Image(
        key="joint_photons",
        title="Photon numbers",
        caution=shown.caution,
        x=x,
        y=y,
        layers=(("", probabilities),),
        scale=Axis("", 0, top, ((0, "0"), (top, short(top))), typeset="$P(n_0, n_1)$"),
    )


def mode_wigner_images(shown: Shown) -> list[Image]:
    """The Wigner function of each mode alone."""
    return [
        replace(wigner_image(replace(shown, rho=rho)), key=f"wigner_{mode}", title=f"Wigner, mode {mode}")
        for mode, rho in enumerate(reduced_states(shown.rho))
    ]


def measured_chart(overview: Overview) -> Chart:
    """The measured variances of the sum and the difference. The space adds the estimate's curves."""
    series = []
    for side, name in enumerate(SIDE_NAMES):
        variance, error = overview["variances"][side], overview["variance_errors"][side]
        shown = variance > error  # A stuck detector has no level in dB.
        level, low, high = (decibels((variance + each * error)[shown]) for each in (0, -1, 1))
        phase = overview["phases"][shown]
        series.append(Series("points", phase, level, name, side, low, high, spread=STANDARD_ERROR))
    return _chart(int(overview["sign"][0]), series)


def variance_chart(shown: Shown, data: Sequence[Panel]) -> Chart:
    """The variances of the sum and the difference, with the measured points if `data` has them.

    The points are what the detectors saw, so any loss that the state is corrected for is put back into
    the curves.
    """
    covariance = moments(shown.rho)[1]
    measured = next((each for each in data if isinstance(each, Chart) and each.key == "variance"), None)
    sign = leading_sign(covariance) if measured is None else 1 if measured.x == PHASE_AXES[1] else -1
    kept = np.repeat(np.broadcast_to(shown.efficiencies, 2), 2)
    detected = np.sqrt(np.outer(kept, kept)) * covariance + np.diag(1 - kept) * VACUUM_VARIANCE
    phase = np.linspace(0, np.pi, CURVE_POINTS)
    curves = [
        Series("line", phase, level, "" if measured else SIDE_NAMES[side], side)
        for side, level in enumerate(decibels(predicted_variances(detected, sign, phase)))
    ]
    vacuum = Series("line", phase[[0, -1]], np.zeros(2), colour=-1)
    series = [vacuum, *curves, *(measured.series if measured else ())]
    return replace(
        _chart(sign, series),
        note="the curves include the loss" if kept.min() < 1 else "",
        caution=UNDETERMINED if "duan_sum_at_best_phase" in shown.undetermined else "",
    )


def _chart(sign: int, series: list[Series]) -> Chart:
    y = level_axis("dB above vacuum", series, r"Var$(x_0 \pm x_1)$ / vacuum (dB)")
    return Chart(key="variance", title="Joint variances", x=PHASE_AXES[sign], y=y, series=tuple(series))
