"""The pictures of a state. Their size is bounded, whatever the dimension."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.models.plot_spec import Axis, Chart, Image, Series, height_axis, level_axis, round_up, short
from tomo_daq.models.spaces.metrics import density_matrix, mean_photon_number
from tomo_daq.models.spaces.squeezing import VACUUM_VARIANCE, NoiseEllipse, decibels
from tomo_daq.models.spaces.wigner import wigner

MAX_CELLS = 64
"""Along a side of the density matrix."""
MAX_WIGNER_POINTS = 201
MAX_EIGENVALUES = 16
CURVE_POINTS = 181
UNDETERMINED = "Not fixed by these data: one of many states that fit"


@dataclass(frozen=True, eq=False)
class Shown:
    """A state that is to be drawn."""

    rho: Matrix
    target: Matrix | None
    determined: bool
    """Whether the data fix the whole state."""
    undetermined: frozenset[str] = frozenset()
    """The metrics that they do not fix."""
    efficiency: float = 1.0
    """The detection efficiency that the state is corrected for."""

    @property
    def caution(self) -> str:
        """What every picture of this state must say."""
        return "" if self.determined else UNDETERMINED


def wigner_image(shown: Shown) -> Image:
    """The Wigner function of a mode, over the part of phase space that the state fills."""
    rho = shown.rho
    photons, mean = np.arange(len(rho)), mean_photon_number(rho)
    spread = math.sqrt(abs((photons - mean) ** 2 @ rho.diagonal().real))
    reach = max(3, math.ceil(2 * math.sqrt(2 * (mean + 2.5 * spread) + 1) + 0.7) / 2)
    points = min(max(121, 2 * math.ceil(reach**2) + 1), MAX_WIGNER_POINTS)
    # The centres of the pixels, so that the image ends where the axes do.
    values = wigner(rho, (np.arange(points) - points // 2) * 2 * reach / points)
    return Image(
        key="wigner",
        title="Wigner function",
        note=f"lowest {short(round(values.min(), 3))}" if shown.determined else "",
        caution=shown.caution,
        x=Axis("x", -reach, reach),
        y=Axis("p", -reach, reach),
        layers=(("", values),),
        scale=_diverging(values),
        smooth=True,
    )


def matrix_image(shown: Shown, basis: Axis) -> Image:
    """The real and imaginary parts of the density matrix."""
    rho = shown.rho
    block = -(-len(rho) // MAX_CELLS)
    real, imag = (_largest_of_blocks(part, block) for part in (rho.real, rho.imag))
    axis = replace(basis, label="", start=-0.5, end=len(real) * block - 0.5)
    return Image(
        key="matrix",
        title="Density matrix",
        note=f"the largest element of each {block} by {block} block" if block > 1 else "",
        caution=shown.caution,
        x=axis,
        y=replace(axis, start=axis.end, end=axis.start),
        layers=(("real", real[::-1]), ("imaginary", imag[::-1])),
        scale=_diverging(np.abs(rho)),
    )


def population_chart(shown: Shown, basis: Axis, title: str) -> Chart:
    """The diagonal of the density matrix as bars, and the target's as rings."""
    index = np.arange(len(shown.rho), dtype=float)
    series = [Series("bars", index, shown.rho.diagonal().real)]
    if shown.target is not None:
        wanted = density_matrix(shown.target).diagonal().real
        visible = wanted > 0.01 * wanted.max()
        series.append(Series("rings", index[visible], wanted[visible], "target", -1))
    return Chart(
        key="populations",
        title=title,
        caution=shown.caution,
        x=basis,
        y=height_axis("probability", series),
        series=tuple(series),
    )


def variance_chart(shown: Shown, measured: Chart | None) -> Chart:
    """The variance of the quadrature against the phase, in dB, with the `measured` points if there are any.

    The points are what the detector saw. So if the state is corrected for loss, a second curve puts that loss
    back, and it is this curve that should pass through them.
    """
    phase = np.linspace(0, np.pi, CURVE_POINTS)
    variance, efficiency = NoiseEllipse.of(shown.rho).variance(phase), shown.efficiency
    detected = efficiency * variance + (1 - efficiency) * VACUUM_VARIANCE
    series = [Series("line", phase[[0, -1]], np.zeros(2), colour=-1)]
    if efficiency < 1:
        series.append(Series("line", phase, decibels(variance), "corrected", 1))
    series += [Series("line", phase, decibels(detected), "fit"), *(measured.series if measured else ())]
    return Chart(
        key="variance",
        title="Variance",
        note=f"efficiency {efficiency:.3g}" if efficiency < 1 else "",
        caution=UNDETERMINED if "squeezing_db" in shown.undetermined else "",
        x=Axis("phase", 0, np.pi, ticks="phase"),
        y=level_axis("dB above vacuum", series),
        series=tuple(series),
    )


def eigenvalue_chart(shown: Shown) -> Chart:
    """The largest eigenvalues of the density matrix."""
    values = np.linalg.eigvalsh(shown.rho)[::-1][:MAX_EIGENVALUES].clip(0)
    series = [Series("bars", np.arange(1.0, len(values) + 1), values)]
    return Chart(
        key="eigenvalues",
        title="Eigenvalues",
        note=f"the largest {len(values)}" if len(values) < len(shown.rho) else "",
        caution=shown.caution,
        x=Axis("rank", 0.4, len(values) + 0.6, ticks="whole", most=9),
        y=height_axis("weight", series),
        series=tuple(series),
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
