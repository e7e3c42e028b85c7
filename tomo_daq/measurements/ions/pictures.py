"""The pictures of photon counts, beside what the estimate predicts for them."""

import numpy as np

from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.ions.description import IonDescription
from tomo_daq.models.plot_spec import STANDARD_ERROR, Axis, Chart, Overview, Series, height_axis


def count_chart(overview: Overview) -> Chart:
    """Each detector's histogram, over all settings together."""
    lowest = overview["photons"]
    width = int(lowest[1] - lowest[0]) if len(lowest) > 1 else 1
    centres = lowest + (width - 1) / 2
    seen, expected = overview["histogram"], overview["histogram_model"]
    share = 0.85 * width / len(seen)
    places = [centres + (index - (len(seen) - 1) / 2) * share for index in range(len(seen))]
    series = [
        Series("bars", places[index], row, str(index) if len(seen) > 1 else "data", index, width=share)
        for index, row in enumerate(seen)
    ]
    colour = 1 if len(seen) == 1 else -1
    series += [
        Series("line", centres, row, "" if index else "model", colour) for index, row in enumerate(expected)
    ]
    return Chart(
        key="counts",
        title="Photon counts",
        note="" if len(seen) == 1 else "by detector",
        x=Axis("photons", centres[0] - width, centres[-1] + width, ticks="whole", typeset="Photons per shot"),
        y=height_axis("shots", series, "Shots"),
        series=tuple(series),
    )


def parity_chart(overview: Overview, model: IonDescription) -> Chart:
    """The parity against the phase of the analysis pulse."""
    phase, parity, error = (overview[name] for name in ("parity_phase", "parity", "parity_error"))
    margin = max(0.04 * float(np.ptp(phase)), 0.1)
    reach = max(1.15, float(np.abs(parity).max()) + 0.05)
    return Chart(
        key="parity",
        title="Parity",
        note=f"oscillates as cos({model.ions}φ \u2212 parity phase)"
        if "parity_phase" in model.space.reported
        else "",
        x=Axis(
            "phase φ",
            phase[0] - margin,
            phase[-1] + margin,
            ticks="phase",
            typeset=r"Analysis phase $\varphi$ (rad)",
        ),
        y=Axis("parity", -reach, reach, most=5, typeset="Parity"),
        series=(
            Series("line", *_between(phase, overview["parity_model"], model), "model", 1),
            Series("points", phase, parity, "data", 0, parity - error, parity + error, spread=STANDARD_ERROR),
        ),
    )


def _between(phase: Vector, parity: Vector, model: IonDescription) -> tuple[Vector, Vector]:
    """The model's curve between the phases measured, or only those points if they do not fix it.

    The parity of n pulsed ions is a trigonometric polynomial of degree n.
    """
    pulses = {setting.pulses[0] for setting in model.settings if len(setting.pulses) == 1}
    degree = max(len(pulse.targets(model.ions, model.detectors)) for pulse in pulses)
    fine = np.linspace(phase[0], phase[-1], 241)
    coarse, dense = (np.exp(1j * np.outer(each, np.arange(-degree, degree + 1))) for each in (phase, fine))
    weights, _, rank, _ = np.linalg.lstsq(coarse, parity.astype(complex), rcond=1e-6)
    if rank <= 2 * degree or np.abs(coarse @ weights - parity).max() > 1e-3:
        return phase, parity
    return fine, (dense @ weights).real
