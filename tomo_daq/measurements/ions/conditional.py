"""The state of some ions, given what a detector found of the others."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tomo_daq.analysis.angles import AngleTest
from tomo_daq.analysis.checks.incomplete import is_fixed
from tomo_daq.analysis.determinacy import determinacy
from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.targets import free_target, target_state
from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.estimation.linalg import inner
from tomo_daq.measurements.ions.model import Ions
from tomo_daq.measurements.qubits.model import Pauli
from tomo_daq.models.arrays import complex_json
from tomo_daq.models.spaces.figures import Nonlinear
from tomo_daq.models.spaces.metrics import density_matrix, fidelity, is_pure


@dataclass(frozen=True, eq=False, repr=False)
class Conditional:
    """The result of `conditional_state`. Print it for a summary.

    Attributes:
        ions: The ions that the detector does not see. The first is the left tensor factor of `rho`.
        rho: Their density matrix, given the condition.
        probability: The probability that the condition is met.
        fidelity: The fidelity of `rho` to the target, or None if no target was given.
        target_phase: With `best_phase`, the rotation of the target in radians, at which the fidelity is
            given. It is None if the data show no preferred angle.
    """

    ions: tuple[int, ...]
    rho: Matrix
    probability: float
    fidelity: float | None
    undetermined: frozenset[str]
    """Those of "rho", "probability", "fidelity" and "target_phase" that the measurement does not fix."""
    intervals: Mapping[str, tuple[float, float]]
    """If a confidence was given. The fidelity to a mixed target has one only with `best_phase`."""
    target_phase: float | None = None

    @property
    def determined(self) -> bool:
        """Whether the measurement fixes the fidelity or, where there is no target, the whole state."""
        return ("rho" if self.fidelity is None else "fidelity") not in self.undetermined

    def _figures(self) -> list[tuple[str, float]]:
        values = {name: getattr(self, name) for name in ("probability", "fidelity", "target_phase")}
        return [(name, value) for name, value in values.items() if value is not None]

    def to_dict(self) -> dict[str, Any]:
        """As JSON values. A figure that is undetermined is left out."""
        return {
            "ions": list(self.ions),
            "rho": complex_json(self.rho),
            **{name: value for name, value in self._figures() if name not in self.undetermined},
            **({"intervals": {k: list(v) for k, v in self.intervals.items()}} if self.intervals else {}),
            "undetermined": sorted(self.undetermined),
        }

    def __repr__(self) -> str:
        partly = ", which the measurement fixes only in part" if "rho" in self.undetermined else ""
        lines = [f"Conditional state of ions {', '.join(map(str, self.ions))}{partly}"]
        for name, value in self._figures():
            lines.append(f"  {name} " + ("undetermined" if name in self.undetermined else f"{value:.4f}"))
            if name in self.intervals:
                lines[-1] += ", between {:.4f} and {:.4f}".format(*self.intervals[name])
        return "\n".join(lines)


@dataclass(frozen=True, eq=False)
class _Selection:
    """Goes between the whole state and that of the other ions, given the condition."""

    states: NDArray[np.int64]
    """A row for each basis state of the detector's ions that meets it, a column for each of the others."""
    dimension: int

    def part(self, rho: Matrix) -> Matrix:
        """The other ions' state, times the probability of the condition."""
        return np.asarray(rho[self.states[:, :, None], self.states[:, None, :]].sum(axis=0))

    def embedded(self, observable: ArrayLike) -> Matrix:
        """An observable of the other ions, times the projector on the condition."""
        whole = np.zeros((self.dimension, self.dimension), dtype=np.complex128)
        whole[self.states[:, :, None], self.states[:, None, :]] = observable
        return whole

    def conditioned(self, figure: Nonlinear) -> Nonlinear:
        """A figure of the other ions' state, as a figure of the whole state."""
        identity = np.eye(self.states.shape[1])

        def split(rho: Matrix) -> tuple[Matrix, float]:
            part = self.part(rho) + 1e-14 * identity  # A fit to few shots may never meet the condition.
            probability = float(part.trace().real)
            return part / probability, probability

        def gradient(rho: Matrix) -> Matrix:
            assert figure.gradient is not None
            state, probability = split(rho)
            slope = figure.gradient(state)
            return self.embedded(slope - inner(slope, state) * identity) / probability

        def depends_on() -> list[Matrix] | None:
            observables = None if figure.depends_on is None else figure.depends_on()
            return None if observables is None else [self.embedded(each) for each in (identity, *observables)]

        contrast = figure.contrast
        return replace(
            figure,
            function=lambda rho: figure(split(rho)[0]),
            gradient=gradient,
            depends_on=depends_on,
            contrast=None if contrast is None else lambda rho: self.embedded(contrast(split(rho)[0])),
        )


def conditional_state(
    estimate: Estimate,
    *,
    detector: int = 0,
    bright: int | Collection[int],
    target: str | ArrayLike | None = None,
    best_phase: bool = False,
    confidence: float | None = None,
) -> Conditional:
    """The state of all other ions, given how many of one detector's ions are bright before any pulse.

    With Q the projector on that result, or on any of several, it is Tr_detector(Q rho) / Tr(Q rho). The
    condition is on the ions and not on a threshold, so errors of readout do not lower the fidelity.

    Args:
        estimate: An estimate of an `Ions` model. One that came over the stream cannot give intervals, and is
            taken to have shots in all of its model's settings.
        detector: The detector's index in the model's `detectors`.
        bright: The number of its ions that are bright, or several numbers, any of which is accepted.
        target: A name, ket or density matrix of the other ions, to which the fidelity is given.
        best_phase: Rotate the target to where it fits best, as `reconstruct` does.
        confidence: A level such as 0.95. Adds likelihood-ratio intervals for the probability, and for the
            fidelity if the target is pure or `best_phase` is on.

    Returns:
        A `Conditional`, with the state `rho`, the `probability` of the condition and the `fidelity`.

    Raises:
        InputError: If the model is not `Ions`, the detector does not exist or sees every ion, or the
            condition is impossible or is expected in less than half a shot.

    Example:
        `conditional_state(estimate, detector=0, bright=[0, 2], target="bell").fidelity`
    """
    model = estimate.model
    if not isinstance(model, Ions):
        raise InputError("a conditional state needs an estimate of an Ions model")
    if not isinstance(detector, int | np.integer) or not 0 <= detector < len(model.detectors):
        raise InputError(
            f"there is no detector {detector}; they are numbered 0 to {len(model.detectors) - 1}"
        )
    group, results = (
        model.detectors[detector],
        np.ravel(list(bright) if isinstance(bright, Collection) else bright),
    )
    if len(results) == 0 or not set(results.tolist()) <= set(range(len(group) + 1)):
        raise InputError(f"detector {detector} can find 0 to {len(group)} bright ions, not {bright!r:.40}")
    others = tuple(ion for ion in range(model.ions) if ion not in group)
    if not others:
        raise InputError(f"detector {detector} sees every ion, so none is left to have a state")

    states = np.arange(model.dimension).reshape((2,) * model.ions).transpose(*group, *others)
    states = states.reshape(2 ** len(group), -1)
    states = states[np.isin(model.bright_ions()[detector, states[:, 0]], results)]
    selection = _Selection(states, model.dimension)
    rho, embedded = selection.part(estimate.rho), selection.embedded
    probability = float(rho.trace().real)
    if probability * estimate.shots < 0.5:
        raise InputError(f"no shot has had {bright} bright ions before detector {detector}")
    rho = rho / probability
    rho.setflags(write=False)

    known = determinacy(model, estimate.statistics)
    # The data fix a random observable only if they fix every observable, and so the whole state.
    generic = np.random.default_rng(0).normal(size=(*rho.shape, 2)) @ [1, 1j]
    condition = embedded(np.eye(len(rho)))
    fixed = {"probability": known.fixes(condition), "rho": known.fixes(embedded(generic + generic.conj().T))}
    value, intervals = None, {}
    if confidence is not None:
        intervals["probability"] = estimate.interval(condition, confidence)
    rest = Pauli(qubits=len(others))
    given = None if target is None else target_state(target, rest)
    phase = None
    if free := free_target(given, rest, best_phase):
        figures = {k: selection.conditioned(v) for k, v in free.figures().items() if isinstance(v, Nonlinear)}
        fixed |= {
            name: known.complete or is_fixed(each, known, estimate.rho) for name, each in figures.items()
        }
        value, data = figures["fidelity"](estimate.rho), estimate.statistics
        if data is None or AngleTest().defined(figures, estimate.rho, data):
            phase = figures["target_phase"](estimate.rho)
        else:
            del figures["target_phase"]
        if confidence is not None:
            # Under their plain names they would be taken for the metrics of the whole state.
            wanted = {f"conditional {name}": figure for name, figure in figures.items()}
            found = estimate.with_intervals(confidence, figures=wanted, anytime=estimate.anytime).intervals
            intervals |= {name: found[f"conditional {name}"] for name in figures}
    elif given is not None:
        state = density_matrix(given)
        value, pure = fidelity(rho, state), is_pure(state)
        fixed["fidelity"] = fixed["probability"] and (known.fixes(embedded(state)) if pure else fixed["rho"])
        if confidence is not None and pure:
            intervals["fidelity"] = estimate.interval(embedded(state), confidence, given=condition)
    undetermined = frozenset(name for name in fixed if not fixed[name])
    return Conditional(others, rho, probability, value, undetermined, intervals, phase)
