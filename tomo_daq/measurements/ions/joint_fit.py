"""Fit the readout and the state together, to the references and the ions' own counts.

The idea is that of Keith, Baldwin, Glancy and Knill, arXiv:1803.08245. Here each round fits the state, and
then takes a Newton step in the parameters of the readouts.

The curvature for that step, and the error that remains at the end, are worked out as if every setting had
populations of its own. That credits the data only with what the shapes of the peaks reveal, so it errs on
the side of a larger error. The joint variance of a figure is its variance at a fixed readout plus the effect
of that remaining error, which is just what `with_intervals` adds up.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import block_diag
from scipy.special import chdtrc

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch, Matrix, Vector
from tomo_daq.estimation.solver import SolverOptions, solve
from tomo_daq.measurements.ions.frequencies import pattern_probabilities
from tomo_daq.measurements.ions.model import Ions
from tomo_daq.measurements.ions.readout.distributions import HistogramReadout, Readout
from tomo_daq.measurements.ions.readout.errors import leading_errors, sharing_detectors
from tomo_daq.measurements.ions.readout.goodness import POOR_FIT
from tomo_daq.measurements.ions.readout.parameters import parameters_of, reference_runs, root_of_inverse

MAX_ROUNDS = 100
SMALL_GAIN = 0.01
"""In nats. The fit ends when a Newton step promises less."""
STEP_SHARES = (1, 0.3, 0.1, 0.03, 0.01, 0.001)
"""The shares of a Newton step that are tried, until one raises the likelihood."""
MAX_STEP = 2.0
"""No parameter moves by more in one round. For a bin of a histogram that is a factor of seven."""
HISTOGRAM_CAUTION = (
    "Refined histograms can put a high fidelity too high by about its standard error, and its interval then "
    "misses too often. Compare with the result from the references alone, or refine a decay readout."
)
OPTIONS = SolverOptions(gap=SMALL_GAIN / 2)


@dataclass(frozen=True)
class RefinedReadout:
    """The result of `refine_readout`. Print it for the readouts and the warnings."""

    model: Ions
    """The model with the refined readouts, which carry the errors that remain."""
    warnings: tuple[Notice, ...]

    def __str__(self) -> str:
        return "\n".join(map(str, [*dict.fromkeys(self.model.readout), *self.warnings]))


def refine_readout(model: Ions, **columns: ArrayLike) -> RefinedReadout:
    """Fit the readout to its references and to the shots of an experiment together.

    A long run shows the shapes of the peaks better than short references do. The result is only as good as
    the kind of readout: with "poisson", jumps during the gate are taken for a worse state.

    Args:
        model: An `Ions` model whose readouts come from `calibrate_readout` or from reference files. One that
            was given as numbers stays as it is.
        columns: The shots, as for `reconstruct`: `setting`, `photons` and optionally `repeats`.

    Returns:
        A `RefinedReadout`. Reconstruct the same shots with its `model`, and read its `warnings`.

    Raises:
        InputError: If the model is not `Ions` or has crosstalk, no readout has references, they are too
            short to tell the peaks apart, or the shots cannot be used.

    Example:
        `reconstruct(refine_readout(model, **shots).model, **shots).with_intervals()`
    """
    if not isinstance(model, Ions):
        raise InputError(f"`refine_readout` needs an Ions model, not {model!r:.60}")
    return refine_from_batches(model, [model.check(columns)])


def refine_from_batches(model: Ions, batches: Iterable[Batch]) -> RefinedReadout:
    """`refine_readout` for shots that come in several checked batches."""
    if model.crosstalk:
        raise InputError(
            "`refine_readout` cannot fit a model with crosstalk, since it takes the detectors to be "
            "independent: use the readout as calibrated, with longer references if its error is too large"
        )
    groups = [group for group in sharing_detectors(model.readout) if reference_runs(model.readout[group[0]])]
    if not groups:
        raise InputError(
            "`refine_readout` needs the reference runs, but this readout was given as numbers: "
            "take it from calibrate_readout, or name the reference files in the experiment's description"
        )
    statistics = model.statistics()
    for batch in batches:
        statistics.add(batch)
    tame = ~statistics.wild().any(axis=1)  # One wild count could move a mean by many standard errors.
    first = trial = _Trial(model, groups, {name: rows[tame] for name, rows in statistics.table().items()})
    for detector, parameters in first.parameters.items():
        if not parameters.tells_peaks_apart(len(model.detectors[detector])):
            raise InputError(
                f"the references of detector {detector} are too short to tell how many bright ions each peak "
                "belongs to, so `refine_readout` could settle on the wrong ones: take longer references"
            )
    notices = []
    for _ in range(MAX_ROUNDS):
        if (better := trial.improved()) is None:
            break
        trial = better
    else:
        message = f"The joint fit of the readout had not settled after {MAX_ROUNDS} rounds."
        notices.append(Notice("readout_misfit", f"{message} Try another kind of readout."))
    loss = first.reference_log_likelihood - trial.reference_log_likelihood
    if not notices and chdtrc(trial.starts[-1], 2 * max(loss, 0)) < POOR_FIT:
        message = (
            f"The ions' own counts and the references disagree on the readout, by {loss:.0f} nats. Has the "
            "brightness changed since the calibration? Calibrate again, or try another kind of readout."
        )
        notices.append(Notice("readout_misfit", message))
    if any(isinstance(model.readout[group[0]], HistogramReadout) for group in groups):
        notices.append(Notice("readout_refined", HISTOGRAM_CAUTION))
    return RefinedReadout(trial.with_errors(), tuple(notices))


class _Trial:
    """A model and the state that fits the shots best. Each of the `groups` of detectors shares a readout."""

    def __init__(
        self, model: Ions, groups: Sequence[Sequence[int]], table: Batch, start: Matrix | None = None
    ) -> None:
        self.model, self.groups, self.table = model, groups, table
        self.parameters = {each: parameters_of(model.readout[each]) for group in groups for each in group}
        self.calibrations = [self.parameters[group[0]] for group in groups]
        statistics = model.statistics()
        statistics.add(table)
        self.fit = solve(statistics.likelihood(), OPTIONS, start=start)
        self.reference_log_likelihood = sum(each.log_likelihood() for each in self.calibrations)
        self.log_likelihood = self.fit.log_likelihood + self.reference_log_likelihood

    @cached_property
    def starts(self) -> list[int]:
        """Where each calibration's parameters begin in the vector of all, and where the last ones end."""
        return [0, *accumulate(len(each.at_zero) for each in self.calibrations)]

    def improved(self) -> "_Trial | None":
        """The trial after one Newton step, or None at the maximum."""
        score, information = self._derivatives
        score = score + np.concatenate([each.score() for each in self.calibrations])
        information = information + block_diag(*(each.information(False) for each in self.calibrations))
        free = ~np.concatenate([each.at_zero for each in self.calibrations]) | (score > 0)
        root, step = root_of_inverse(information[np.ix_(free, free)]), np.zeros(len(score))
        step[free] = root.T @ (root @ score[free])
        if step @ score / 2 < SMALL_GAIN:
            return None
        for share in STEP_SHARES:
            parts = np.split(np.clip(share * step, -MAX_STEP, MAX_STEP), self.starts[1:-1])
            moved = {
                each: self.parameters[each].moved(part)
                for group, part in zip(self.groups, parts, strict=True)
                for each in group
            }
            trial = _Trial(self._with(moved), self.groups, self.table, self.fit.rho)
            if trial.log_likelihood > self.log_likelihood + OPTIONS.gap:
                return trial
        return None

    def with_errors(self) -> Ions:
        """The model, with the errors that remain stored in its readouts."""
        references = block_diag(*(each.information() for each in self.calibrations))
        errors = root_of_inverse(self._derivatives[1] + references)
        readouts = {}
        for group, own in zip(self.groups, np.split(errors, self.starts[1:-1], axis=1), strict=True):
            seen = [(self.parameters[each], len(self.model.detectors[each])) for each in group]
            rows = leading_errors(own, seen).tolist()
            for each in group:
                readout = self.model.readout[each]
                readouts[each] = readout.replace(references=reference_runs(readout), refined_errors=rows)
        return self._with(readouts)

    def _with(self, readouts: Mapping[int, Readout]) -> Ions:
        return self.model.replace(readout=[readouts.get(*pair) for pair in enumerate(self.model.readout)])

    @cached_property
    def _derivatives(self) -> tuple[Vector, Vector]:
        """The score of the shots, and the part of their information that no populations could mimic."""
        score, information = np.zeros(self.starts[-1]), np.zeros((self.starts[-1],) * 2)
        populations = pattern_probabilities(self.model, self.fit.rho)
        settings, firsts = np.unique(self.table["setting"], return_index=True)
        tables = (np.split(self.table[name], firsts[1:]) for name in ("photons", "repeats"))
        for setting, photons, repeats in zip(settings, *tables, strict=True):
            by_readout, by_population = self._scores(photons, populations[setting])
            score += repeats @ by_readout
            by_readout, by_population = (
                np.sqrt(repeats)[:, None] * each for each in (by_readout, by_population)
            )
            unexplained = by_readout - by_population @ np.linalg.lstsq(by_population, by_readout)[0]
            information += unexplained.T @ unexplained
        return score, information

    def _scores(self, photons: NDArray[np.int64], populations: Vector) -> tuple[Vector, Vector]:
        """For each outcome of one setting, the derivatives of its log-probability by the parameters of the
        readouts, and by the `populations`, which have an axis for each detector."""
        axes = range(1, populations.ndim + 1)
        others = [tuple(axis for axis in axes if axis != own) for own in axes]
        logs = [
            readout.log_probabilities(counts, len(group))
            for readout, group, counts in zip(
                self.model.readout, self.model.detectors, photons.T, strict=True
            )
        ]
        ratios = np.ones((len(photons), *populations.shape))
        for log, other in zip(logs, others, strict=True):
            ratios *= np.expand_dims(np.exp(log - log.max(axis=1, keepdims=True)), other)
        ratios /= (ratios * populations).sum(axis=tuple(axes), keepdims=True)
        scores = np.zeros((len(photons), self.starts[-1]))
        for group, own in zip(self.groups, np.split(scores, self.starts[1:-1], axis=1), strict=True):
            for each in group:
                slopes = self.parameters[each].slopes(len(self.model.detectors[each]))
                weights = (ratios * populations).sum(axis=others[each]) / np.maximum(
                    np.exp(logs[each]), 1e-100
                )
                own += np.einsum("pjk,jk->jp", slopes.take(photons[:, each], axis=1, mode="clip"), weights)
        return scores, ratios.reshape(len(photons), -1)
