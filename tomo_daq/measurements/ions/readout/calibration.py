"""Photon-count readout from reference runs, in which the number of bright ions is known."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.ions.readout.distributions import (
    MAX_HISTOGRAM,
    MAX_IONS,
    MAX_MEAN,
    MAX_SWITCHES,
    DecayReadout,
    HistogramReadout,
    PoissonReadout,
    Readout,
)
from tomo_daq.measurements.ions.readout.goodness import POOR_FIT, ReferenceFit, compare
from tomo_daq.models.columns import count_column

MIN_SHOTS = 20
KINDS = ("poisson", "decay", "histogram")

_TYPICAL_QUANTILE = 0.9
"""The count at this quantile shows how bright a run is, whatever outliers it has."""
_OUTLIER_FACTOR, _OUTLIER_MARGIN = 3, 30
"""A count above factor * typical + margin is an outlier. The margin spares the tail of a dim ion."""
_MIN_CONTRAST = 4
"""By how many standard errors the bright mean must exceed the dark one."""
_FIRST_JUMP_RATE = 0.02
"""Jumps in a gate, where the fit starts. At zero, the slope in the square root would vanish."""

References = dict[int, NDArray[np.int64]]
"""For each number of bright ions, the shots with 0, 1, 2, ... photons."""


@dataclass(frozen=True)
class ReadoutCalibration:
    """A readout, and how well it describes the references. Print it for the report."""

    readout: Readout
    fits: tuple[ReferenceFit, ...]
    warnings: tuple[Notice, ...]

    @property
    def good(self) -> bool:
        """Whether every reference agrees with the readout."""
        return all(fit.p_value >= POOR_FIT for fit in self.fits)

    def to_toml(self) -> str:
        """The readout as a table for the description of an experiment."""
        fields = self.readout.model_dump(mode="json")
        fields |= {
            name: fields.pop(name) for name in ("references",) if name in fields
        }  # The long line last.
        lines = [f"{name} = {json.dumps(value)}" for name, value in ({"kind": ""} | fields).items()]
        return "\n".join(["[[readout]]", *lines, ""])

    def __str__(self) -> str:
        return "\n".join(map(str, [self.readout, *self.fits, *self.warnings]))


def calibrate_readout(
    *,
    dark: ArrayLike,
    bright: ArrayLike,
    kind: str = "decay",
    ions: int = 1,
    partly_bright: Sequence[ArrayLike] = (),
    histograms: bool = False,
) -> ReadoutCalibration:
    """Fit one detector's readout to reference runs with dark and with bright ions, by maximum likelihood.

    Errors of preparation in the references are taken for errors of readout. Background light is shared out
    among the ions' means, so calibrate with as many ions as the experiment has.

    Args:
        dark: The photon count of each shot, with all ions prepared dark. Every run needs 20 shots or more.
        bright: The same, with all ions prepared bright.
        kind: "poisson", "decay" or "histogram", for a `PoissonReadout`, `DecayReadout` or `HistogramReadout`.
        ions: How many ions the detector saw in these runs, from 1 to 8.
        partly_bright: Runs with 1, 2, ... `ions` - 1 bright ions. Only "histogram" requires them.
        histograms: Whether each run holds the number of shots that gave 0, 1, 2, ... photons instead.

    Returns:
        A `ReadoutCalibration`: the fitted `readout`, whether the fit is `good`, and its `warnings`. The
        readout keeps its references, so that intervals include its error.

    Raises:
        InputError: If a run is missing, too short or not made of counts, or if the bright run is not clearly
            brighter than the dark one.

    Example:
        `calibrate_readout(dark=dark_counts, bright=bright_counts).readout` is the `readout` for `Ions`.
    """
    if kind not in KINDS:
        raise InputError(f"the kind of readout is poisson, decay or histogram, not {kind!r:.40}")
    if isinstance(ions, bool) or not isinstance(ions, int | np.integer) or not 1 <= ions <= MAX_IONS:
        raise InputError(f"the number of ions must be from 1 to {MAX_IONS}, not {ions!r:.40}")
    if len(partly_bright) != ions - 1 and (len(partly_bright) or kind == "histogram"):
        raise InputError(
            f"partly_bright needs {ions - 1} runs for {ions} ions, but has {len(partly_bright)}; "
            "the poisson and decay kinds can do without, as can references of a single ion"
        )
    runs = {0: dark, **dict(enumerate(partly_bright, 1)), ions: bright}
    references, notices = _tabulate(runs, ions, histograms)
    readout: Readout
    if kind == "histogram":
        readout = HistogramReadout(histograms=tuple(tuple(shots.tolist()) for shots in references.values()))
    else:
        runs_taken: list[list[int]] = [
            references[k].tolist() if k in references else [] for k in range(ions + 1)
        ]
        readout = _fit_rates(references, ions, decay=kind == "decay").replace(references=runs_taken)
    fits = tuple(compare(_name(k, ions), shots, readout, k, ions) for k, shots in references.items())
    worst = min(fits, key=lambda fit: fit.p_value)
    if worst.p_value < POOR_FIT:
        others = " or ".join(f'"{other}"' for other in KINDS[KINDS.index(kind) + 1 :])
        advice = f"Use the readout kind {others}." if others else "Take longer references."
        message = (
            f"The {kind} readout is a poor fit to its references, which biases the state. "
            f"See the {worst}. {advice}"
        )
        notices.append(Notice("readout_misfit", message))
    return ReadoutCalibration(readout, fits, tuple(notices))


def _name(bright: int, ions: int) -> str:
    return {0: "dark", ions: "bright"}.get(bright, f"{bright} of {ions} bright")


def distinct_counts(
    name: str, run: ArrayLike, histogram: bool
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The counts that occur in one detector's run, in rising order, and the shots of each."""
    values = count_column(name, run)
    if values.ndim != 1 and values.shape[1:] != (1,):
        raise InputError(f"{name} must be one detector's counts, not an array of shape {values.shape}")
    values = values.ravel()
    return (
        (np.flatnonzero(values), values[values > 0]) if histogram else np.unique(values, return_counts=True)
    )


def _tabulate(runs: dict[int, ArrayLike], ions: int, histograms: bool) -> tuple[References, list[Notice]]:
    """The runs as histograms, without outliers: a single one could shift a mean by many standard errors."""
    tables = {k: distinct_counts(_name(k, ions), run, histograms) for k, run in runs.items()}
    highest = 0
    for k, (photons, shots) in tables.items():
        if shots.sum() < MIN_SHOTS:
            raise InputError(f"the {_name(k, ions)} reference has {shots.sum()} shots; it needs {MIN_SHOTS}")
        highest = max(
            highest, int(photons[np.searchsorted(np.cumsum(shots), _TYPICAL_QUANTILE * shots.sum())])
        )
    if highest > min(MAX_MEAN * ions, MAX_HISTOGRAM * 0.9):
        raise InputError(f"the references have counts of {highest:,}, too many to be photons in one gate")
    limit = min(_OUTLIER_FACTOR * highest + _OUTLIER_MARGIN, MAX_HISTOGRAM - 1)
    references, notices = {}, []
    for k, (photons, shots) in tables.items():
        kept = photons <= limit
        references[k] = np.bincount(photons[kept], shots[kept]).astype(np.int64)
        if not kept.all():
            message = (
                f"{shots[~kept].sum():,} shots of the {_name(k, ions)} reference have wild counts, up to "
                f"{photons[-1]:,} photons, and were left out. Look for stray light or a counter fault."
            )
            notices.append(Notice("readout_outlier", message))
    _require_contrast(references[0], references[ions])
    return references, notices


def _moments(shots: NDArray[np.int64]) -> tuple[float, float]:
    """The mean count and its squared standard error."""
    photons = np.arange(len(shots))
    mean = float(np.average(photons, weights=shots))
    return mean, float(np.average((photons - mean) ** 2, weights=shots) / shots.sum())


def _require_contrast(dark: NDArray[np.int64], bright: NDArray[np.int64]) -> None:
    (low, low_variance), (high, high_variance) = _moments(dark), _moments(bright)
    if high - low <= _MIN_CONTRAST * np.sqrt(low_variance + high_variance):
        raise InputError(
            f"the bright reference (mean {high:.3g}) is not clearly brighter than the dark one "
            f"(mean {low:.3g}): are they swapped, or the same run?"
        )


def _fit_rates(references: References, ions: int, decay: bool) -> Readout:
    """The likeliest Poisson readout or, with `decay`, the likeliest one with jumps between the states."""
    total = sum(int(shots.sum()) for shots in references.values())

    def build(roots: Vector) -> Readout:
        # In square roots the parameters cannot go negative, and have errors of about the same size.
        dark, contrast, *rates = (roots**2).tolist()
        bright = min(dark + contrast, MAX_MEAN)
        # A reference with no photon at all does not show that a dark ion can never give one.
        dark = min(max(dark, 0.5 / (ions * int(references[0].sum()))), bright - 1e-9)
        if rates:
            return DecayReadout(
                bright_mean=bright, dark_mean=dark, bright_to_dark=rates[0], dark_to_bright=rates[1]
            )
        return PoissonReadout(bright_mean=bright, dark_mean=dark)

    def cost(roots: Vector) -> float:
        logs = build(roots).log_probabilities(np.arange(max(map(len, references.values()))), ions)
        return -sum(float(shots @ logs[: len(shots), k]) for k, shots in references.items()) / total

    low, high = (_moments(references[k])[0] / ions for k in (0, ions))
    start = np.sqrt([low, high - low, _FIRST_JUMP_RATE, _FIRST_JUMP_RATE] if decay else [low, high - low])
    if not decay and len(references) == 2:
        return build(start)
    bounds = [(0, None), (1e-3, None), *[(0, 0.999 * MAX_SWITCHES**0.5)] * 2][: len(start)]
    return build(
        scipy.optimize.minimize(cost, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-12}).x
    )
