"""Draw profile.png and many-looks.png beside this file, for the pages that explain the intervals."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tomo_daq import Homodyne, reconstruct
from tomo_daq.analysis.uncertainty.threshold import standard_errors
from tomo_daq.estimation.solver import SolverOptions, solve
from tomo_daq_simulators import states
from tomo_daq_simulators.quadratures import QuadratureSampler

FOLDER = Path(__file__).parent
BLUE, ORANGE, GREY = "#1f6fb2", "#d9731a", "#777777"
DROP = standard_errors(0.95, shots=1, anytime=False) ** 2 / 2
SHOTS = 5000
RUNS = 20


def draw_profile(ax: Axes, truth: float, cutoff: int, strongest: float) -> None:
    """The profile of the fidelity of a lossy photon, traced with multipliers up to `strongest`."""
    rng = np.random.default_rng(0)
    phase = rng.uniform(0, 2 * np.pi, SHOTS)
    quadrature = QuadratureSampler(states.with_loss(states.fock(1), truth)).sample(phase, rng)
    estimate = reconstruct(
        Homodyne(cutoff=cutoff), phase=phase, quadrature=quadrature, target="fock:1", gap=1e-4
    )
    assert estimate.statistics is not None
    likelihood, photon = estimate.statistics.likelihood(), np.diag(np.arange(cutoff + 1) == 1) + 0j
    fits = [
        solve(likelihood, SolverOptions(gap=1e-3), start=estimate.rho, shift=multiplier * photon)
        for multiplier in strongest * np.linspace(-1, 1, 161) ** 3
    ]
    values = np.array([fit.rho[1, 1].real for fit in fits])
    falls = likelihood(estimate.rho) - np.array([fit.log_likelihood for fit in fits])
    ax.plot(values, -falls, color=BLUE)
    ax.axhline(-DROP, color=GREY, linestyle=":", label=f"Threshold, {DROP:.2f} nats down")
    ax.axvline(truth, color="black", linestyle="--", linewidth=1, label="True fidelity")
    plain = np.interp([-np.sqrt(DROP), np.sqrt(DROP)], _signed_root(values, falls), values)
    ax.plot(plain, [-DROP] * 2, color=BLUE, linewidth=4, solid_capstyle="butt", label="Uncorrected interval")
    reported = estimate.interval("fidelity")
    ax.plot(
        reported,
        [-DROP - 0.5] * 2,
        color=ORANGE,
        linewidth=4,
        solid_capstyle="butt",
        label="Corrected for bias",
    )
    ax.locator_params(axis="x", nbins=6)
    shown = values[falls < 7]
    ax.set(
        xlabel="Fidelity to one photon", ylim=(-6, 0.4), xlim=(shown.min(), max(shown.max(), truth + 0.001))
    )


def _signed_root(values: np.ndarray, falls: np.ndarray) -> np.ndarray:
    """The root of the fall, negative below the peak. It rises almost linearly, so it interpolates well."""
    return np.asarray(np.sign(values - values[np.argmin(falls)]) * np.sqrt(np.abs(falls)))


def draw_looks(ax: Axes) -> None:
    """The error of a mean of normal numbers as the shots grow, with both thresholds."""
    shots = np.unique(np.geomspace(100, 1e6, 120).astype(int))
    steps = np.random.default_rng(0).normal(size=(RUNS, len(shots))) * np.sqrt(np.diff(shots, prepend=0))
    errors = steps.cumsum(axis=1) / np.sqrt(shots)
    plain = standard_errors(0.95, shots=1, anytime=False)
    anytime = np.array([standard_errors(0.95, count, anytime=True) for count in shots])
    ax.plot(shots, errors.T, color=GREY, linewidth=0.5, alpha=0.5)
    outside = np.abs(errors) > plain
    crossed = np.flatnonzero(outside.any(axis=1))
    first = outside[crossed].argmax(axis=1)
    label = f"First plain miss ({len(crossed)} of {RUNS} runs)"
    ax.plot(shots[first], errors[crossed, first], "o", color="black", markersize=4, zorder=3, label=label)
    for bound, colour, name in ((np.full(len(shots), plain), BLUE, "Plain"), (anytime, ORANGE, "Anytime")):
        ax.plot(shots, bound, color=colour, label=f"{name} threshold")
        ax.plot(shots, -bound, color=colour)
    ax.set(xscale="log", xlabel="Shots", ylabel="Error, in standard errors", xlim=(100, 1e6))


def save(figure: Figure, name: str, columns: int) -> None:
    """Put the first panel's legend above the panels, and write the file."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)
    figure.savefig(FOLDER / name, dpi=110)


def main() -> None:
    figure = Figure(figsize=(8.5, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    draw_profile(left, truth=0.7, cutoff=1, strongest=500)
    draw_profile(right, truth=1.0, cutoff=10, strongest=8000)
    left.set(title="A photon after 30% loss, cutoff 1", ylabel="Log-likelihood minus its maximum")
    right.set(title="A pure photon, cutoff 10")
    save(figure, "profile.png", columns=4)

    figure = Figure(figsize=(8.5, 3.5), layout="constrained")
    draw_looks(figure.subplots())
    save(figure, "many-looks.png", columns=3)


if __name__ == "__main__":
    main()
