"""The pictures of an estimate. Their size is bounded, whatever the dimension."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.analysis.conversions import basis_labels, qubit_count
from tomo_daq.analysis.estimate import Estimate
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.model import Homodyne
from tomo_daq.measurements.ions import Ions
from tomo_daq.models.plot_spec import (
    Axis,
    Chart,
    Image,
    Panel,
    Series,
    linear_axis,
    phase_axis,
    round_up,
    short,
)
from tomo_daq.models.spaces.metrics import density_matrix, mean_photon_number
from tomo_daq.models.spaces.wigner import wigner

MAX_CELLS = 64
"""Along a side of the density matrix."""
MAX_WIGNER_POINTS = 201
MAX_EIGENVALUES = 16
UNDETERMINED = "Not fixed by these data: one of many states that fit"

Overview = Mapping[str, NDArray[Any]]


def panels(estimate: Estimate) -> list[Panel]:
    """The main picture first, then the others."""
    overview = estimate.overview
    # Purity depends on every element, so it is fixed only if the whole state is.
    caution = UNDETERMINED if "purity" in estimate.undetermined else ""
    if isinstance(estimate.model, Homodyne):
        state = [replace(make(estimate), caution=caution) for make in (_wigner, _populations, _matrix)]
        return [*state, *([_quadratures(overview)] if "histogram" in overview else [])]
    data: list[Panel] = []
    if "parity" in overview and isinstance(estimate.model, Ions):
        data.append(_parity(overview, estimate.model))
    if "photons" in overview:
        data.append(_counts(overview))
    makers = [_populations, _eigenvalues] if not data else [] if caution else [_populations]
    matrix, *others = (replace(make(estimate), caution=caution) for make in (_matrix, *makers))
    return [matrix, *data, *others]


def _wigner(estimate: Estimate) -> Image:
    photons, mean = np.arange(len(estimate.rho)), mean_photon_number(estimate.rho)
    spread = math.sqrt(abs((photons - mean) ** 2 @ estimate.rho.diagonal().real))
    reach = max(3, math.ceil(2 * math.sqrt(2 * (mean + 2.5 * spread) + 1) + 0.7) / 2)
    points = min(max(121, 2 * math.ceil(reach**2) + 1), MAX_WIGNER_POINTS)
    # The centres of the pixels, so that the image ends where the axes do.
    values = wigner(estimate.rho, (np.arange(points) - points // 2) * 2 * reach / points)
    axis = linear_axis("x", -reach, reach)
    return Image(
        key="wigner",
        title="Wigner function",
        note="" if estimate.undetermined else f"lowest {short(round(values.min(), 3))}",
        x=axis,
        y=replace(axis, label="p"),
        layers=(("", values),),
        scale=_diverging(values),
        smooth=True,
    )


def _matrix(estimate: Estimate) -> Image:
    block = -(-len(estimate.rho) // MAX_CELLS)
    real, imag = (_largest_of_blocks(part, block) for part in (estimate.rho.real, estimate.rho.imag))
    axis = replace(_basis_axis(estimate), label="", start=-0.5, end=len(real) * block - 0.5)
    return Image(
        key="matrix",
        title="Density matrix",
        note=f"the largest element of each {block} by {block} block" if block > 1 else "",
        x=axis,
        y=replace(axis, start=axis.end, end=axis.start),
        layers=(("real", real[::-1]), ("imaginary", imag[::-1])),
        scale=_diverging(np.abs(estimate.rho)),
    )


def _largest_of_blocks(matrix: Vector, block: int) -> Vector:
    """Averaging would hide the few large elements that make up a state such as GHZ."""
    cells = -(-len(matrix) // block)
    blocks = np.pad(matrix, (0, cells * block - len(matrix))).reshape(cells, block, cells, block)
    highest, lowest = blocks.max(axis=(1, 3)), blocks.min(axis=(1, 3))
    return np.where(highest >= -lowest, highest, lowest)


def _diverging(values: Vector) -> Axis:
    limit = round_up(float(np.abs(values).max()))
    return Axis("", -limit, limit, tuple((tick, short(tick)) for tick in (-limit, 0.0, limit)))


def _basis_axis(estimate: Estimate) -> Axis:
    size = len(estimate.rho)
    if not qubit_count(estimate.model):
        label = "photon number" if isinstance(estimate.model, Homodyne) else "basis state"
        return linear_axis(label, -0.6, size - 0.4, whole=True, most=8)
    labels = basis_labels(estimate.model)
    shown = range(size) if size <= 16 else [*range(0, size, size // 8), size - 1]
    return Axis("", -0.6, size - 0.4, tuple((index, f"|{labels[index]}⟩") for index in shown))


def _populations(estimate: Estimate) -> Chart:
    index = np.arange(len(estimate.rho), dtype=float)
    series = [Series("bars", index, estimate.rho.diagonal().real)]
    if estimate.target is not None:
        wanted = density_matrix(estimate.target).diagonal().real
        visible = wanted > 0.01 * wanted.max()
        series.append(Series("rings", index[visible], wanted[visible], "target", -1))
    return Chart(
        key="populations",
        title="Photon numbers" if isinstance(estimate.model, Homodyne) else "Populations",
        x=_basis_axis(estimate),
        y=_height("probability", series),
        series=tuple(series),
    )


def _eigenvalues(estimate: Estimate) -> Chart:
    values = np.linalg.eigvalsh(estimate.rho)[::-1][:MAX_EIGENVALUES].clip(0)
    series = [Series("bars", np.arange(1.0, len(values) + 1), values)]
    return Chart(
        key="eigenvalues",
        title="Eigenvalues",
        note=f"the largest {len(values)}" if len(values) < len(estimate.rho) else "",
        x=linear_axis("rank", 0.4, len(values) + 0.6, whole=True, most=9),
        y=_height("weight", series),
        series=tuple(series),
    )


def _height(label: str, series: list[Series]) -> Axis:
    return linear_axis(label, 0, round_up(1.04 * max(float(each.y.max()) for each in series)), most=5)


def _quadratures(overview: Overview) -> Image:
    phases, quadratures = overview["phase_edges"], overview["quadrature_edges"]
    counts = overview["histogram"].T.astype(float)
    # Each phase has its own total, or the turning points of a scan would outshine the rest.
    totals = counts.sum(axis=0)
    density = counts / np.maximum(totals, max(1, 0.05 * totals.max())) / (quadratures[1] - quadratures[0])
    top = round_up(float(np.quantile(density[density > 0], 0.99))) if density.any() else 1.0
    return Image(
        key="quadratures",
        title="Quadrature against phase",
        x=phase_axis(phases[0], phases[-1]),
        y=linear_axis("quadrature", quadratures[0], quadratures[0] + len(counts) * np.diff(quadratures)[0]),
        layers=(("", density),),
        scale=Axis("", 0, top, ((0, "0"), (top, short(top)))),
        square=False,
    )


def _counts(overview: Overview) -> Chart:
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
        x=linear_axis("photons", centres[0] - width, centres[-1] + width, whole=True),
        y=_height("shots", series),
        series=tuple(series),
    )


def _parity(overview: Overview, model: Ions) -> Chart:
    phase, parity, error = (overview[name] for name in ("parity_phase", "parity", "parity_error"))
    margin = max(0.04 * float(np.ptp(phase)), 0.1)
    reach = max(1.15, float(np.abs(parity).max()) + 0.05)
    return Chart(
        key="parity",
        title="Parity",
        x=phase_axis(phase[0] - margin, phase[-1] + margin),
        y=linear_axis("parity", -reach, reach, most=5),
        series=(
            Series("line", *_between(phase, overview["parity_model"], model), "model", 1),
            Series("points", phase, parity, "data", 0, parity - error, parity + error),
        ),
    )


def _between(phase: Vector, parity: Vector, model: Ions) -> tuple[Vector, Vector]:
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
