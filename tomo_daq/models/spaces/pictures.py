"""The pictures of a state. Their size is bounded, whatever the dimension."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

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
PARTS: dict[str, tuple[Callable[[Matrix], Vector], str]] = {
    "real": (np.real, r"Re$\,\rho_{mn}$"),
    "imaginary": (np.imag, r"Im$\,\rho_{mn}$"),
    "absolute": (np.abs, r"$|\rho_{mn}|$"),
}
"""How to take each part of the density matrix, and its label for print."""
HALF_TURN = Axis("phase", 0, np.pi, ticks="phase", typeset=r"Phase $\theta$ (rad)")


@dataclass(frozen=True, eq=False)
class Shown:
    """A state that is to be drawn."""

    rho: Matrix
    target: Matrix | None
    determined: bool
    """Whether the data fix the whole state."""
    undetermined: frozenset[str] = frozenset()
    """The metrics that they do not fix."""
    efficiencies: tuple[float, ...] = (1.0,)
    """The detection efficiency that the state is corrected for: one for all modes, or one for each."""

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
    x, p = (Axis(name, -reach, reach, typeset=f"${name}$") for name in "xp")
    values = wigner(rho, x.centres(points))
    return Image(
        key="wigner",
        title="Wigner function",
        note=f"lowest {short(round(values.min(), 3))}" if shown.determined else "",
        caution=shown.caution,
        x=x,
        y=p,
        layers=(("", values),),
        scale=_diverging(values, "$W(x, p)$"),
        smooth=True,
        function=partial(wigner, rho),
    )


def matrix_image(shown: Shown, basis: Axis) -> Image:
    """The real and imaginary parts of the density matrix."""
    # Rows and columns that are labelled with kets need no other label.
    counted = isinstance(basis.ticks, str)
    x, y = (replace(basis, label="", typeset=index if counted else "") for index in ("$n$", "$m$"))
    frame = Image(key="matrix", title="Density matrix", caution=shown.caution, x=x, y=y, layers=(), scale=x)
    return with_elements(frame, shown.rho, ("real", "imaginary"))


def with_elements(image: Image, matrix: Matrix, parts: Sequence[str]) -> Image:
    """`image` with a layer for each of these `PARTS` of `matrix`, whose first row is at the top."""
    block = -(-len(matrix) // MAX_CELLS)
    layers = tuple((part, _largest_of_blocks(PARTS[part][0](matrix), block)[::-1]) for part in parts)
    end = len(layers[0][1]) * block - 0.5
    symbol = PARTS[parts[0]][1] if len(parts) == 1 else r"$\rho_{mn}$"
    scale = _diverging(np.abs(matrix), symbol + (", largest in each block" if block > 1 else ""))
    return replace(
        image,
        note=f"the largest element of each {block} by {block} block" if block > 1 else "",
        x=replace(image.x, start=-0.5, end=end),
        y=replace(image.y, start=end, end=-0.5),
        layers=layers,
        scale=replace(scale, start=0) if tuple(parts) == ("absolute",) else scale,
        matrix=matrix,
    )


def population_chart(shown: Shown, basis: Axis, title: str, figures: Sequence[str] = ()) -> Chart:
    """The diagonal of the density matrix as bars, and the target's as rings.

    `figures` names the figure that each element is, without which the bars can have no error bars.
    """
    index = np.arange(len(shown.rho), dtype=float)
    series = [Series("bars", index, shown.rho.diagonal().real, figures=tuple(figures))]
    if shown.target is not None:
        wanted = density_matrix(shown.target).diagonal().real
        visible = wanted > 0.01 * wanted.max()
        series.append(Series("rings", index[visible], wanted[visible], "target", -1))
    return Chart(
        key="populations",
        title=title,
        caution=shown.caution,
        x=basis,
        y=height_axis("probability", series, "Probability"),
        series=tuple(series),
    )


def variance_chart(shown: Shown, measured: Chart | None) -> Chart:
    """The variance of the quadrature against the phase, in dB, with the `measured` points if there are any.

    The points are what the detector saw. So if the state is corrected for loss, a second curve puts that loss
    back, and it is this curve that should pass through them.
    """
    phase = np.linspace(0, np.pi, CURVE_POINTS)
    variance, (efficiency,) = NoiseEllipse.of(shown.rho).variance(phase), shown.efficiencies
    detected = efficiency * variance + (1 - efficiency) * VACUUM_VARIANCE
    series = [Series("line", phase[[0, -1]], np.zeros(2), colour=-1)]
    if efficiency < 1:
        series.append(Series("line", phase, decibels(variance), "corrected", 1))
    series += [Series("line", phase, decibels(detected), "fit"), *(measured.series if measured else ())]
    return Chart(
        key="variance",
        title="Variance",
        note="the fit includes the loss" if efficiency < 1 else "",
        caution=UNDETERMINED if "squeezing_db" in shown.undetermined else "",
        x=HALF_TURN,
        y=level_axis("dB above vacuum", series, r"Var$\,x_\theta$ / vacuum (dB)"),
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
        x=Axis("rank", 0.4, len(values) + 0.6, ticks="whole", most=9, typeset="Rank"),
        y=height_axis("weight", series, "Eigenvalue"),
        series=tuple(series),
    )


def _largest_of_blocks(matrix: Vector, block: int) -> Vector:
    """Averaging would hide the few large elements that make up a state such as GHZ."""
    cells = -(-len(matrix) // block)
    blocks = np.pad(matrix, (0, cells * block - len(matrix))).reshape(cells, block, cells, block)
    highest, lowest = blocks.max(axis=(1, 3)), blocks.min(axis=(1, 3))
    return np.where(highest >= -lowest, highest, lowest)


def _diverging(values: Vector, typeset: str) -> Axis:
    limit = round_up(float(np.abs(values).max()))
    return Axis(
        "", -limit, limit, tuple((tick, short(tick)) for tick in (-limit, 0.0, limit)), typeset=typeset
    )
