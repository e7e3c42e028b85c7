"""What an estimate holds. Summaries, exports and pictures need only this, and `Estimate` adds the methods."""

import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

from numpy.typing import NDArray

from tomo_daq.analysis.angles import AngleTest
from tomo_daq.analysis.best_phase import FreeTarget, Rotation
from tomo_daq.analysis.checks.assessment import Assessment, Findings
from tomo_daq.analysis.figures import FigureRequest, metric_figures, requested_figures
from tomo_daq.analysis.uncertainty.claims import Verdict
from tomo_daq.analysis.uncertainty.profile import Interval
from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Matrix, Statistics
from tomo_daq.estimation.result import Fit
from tomo_daq.estimation.window import Window
from tomo_daq.models.base import Model
from tomo_daq.models.calibration_error import CalibrationUse
from tomo_daq.models.spaces.figures import Figure, Nonlinear


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EstimateData(Fit):
    """The attributes of an `Estimate`."""

    model: Model
    shots: int
    target: Matrix | None = None
    """What the fidelity refers to. With `best_phase` it is the target after `target_rotation`."""
    target_name: str = ""
    """The target's name as it was given, such as "fock:1". It is empty for an array, and without a target."""
    target_rotation: Rotation | None = None
    """With `best_phase`, the `angle` by which the target was rotated, and whether it was `mirrored` first."""
    window: Window | None = None
    """Set if only the latest shots were used."""
    statistics: Statistics | None = None
    """None for an estimate that came over the stream or from a file."""
    intervals: Mapping[str, Interval] = field(default_factory=dict)
    """(low, high) by the name of the figure. Empty until `with_intervals`."""
    confidence: float | None = None
    """Of the intervals."""
    anytime: bool = False
    """Whether `intervals` hold at all looks at a growing run. If not, they are plain ones, for one look."""
    verdict: Verdict | None = None
    """What the data say of the claim that was given to `acquire_until`."""
    run_is_open: bool = False
    """Whether the estimate came over the stream from a run that was still open."""
    bias: Mapping[str, float] = field(default_factory=dict)
    """For each nonlinear figure with an interval, an estimate of how much too high its value comes out."""
    error_budget: Mapping[str, Mapping[str, float | None]] = field(default_factory=dict)
    """For each interval, the shares of its variance from "shots" and each calibration. None is unknown."""
    _other_intervals: Mapping[str, Interval] = field(default_factory=dict)
    """Those of the other kind than `intervals`, if both were worked out."""
    _assessment: Assessment | Findings = field(default_factory=Findings)
    _free_target: FreeTarget | None = None
    _angles: AngleTest | frozenset[str] = frozenset()
    """The test of which angles the data define, or the names of those that passed it elsewhere."""
    _notices: tuple[Notice, ...] = ()
    _overview: Mapping[str, NDArray[Any]] | None = None
    _assumptions: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.target is not None:
            self.target.setflags(write=False)
        intervals = {name: (float(low), float(high)) for name, (low, high) in self.intervals.items()}
        vars(self).update(intervals=MappingProxyType(intervals), bias=MappingProxyType(dict(self.bias)))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"intervals": dict(self.intervals), "bias": dict(self.bias)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name in ("error_budget", "_other_intervals"):  # An old pickle has neither.
            vars(self).setdefault(name, {})
        vars(self).update(state)
        self.__post_init__()

    @classmethod
    def of(cls, fit: Fit, **rest: Any) -> Self:
        """An estimate with the state and the gap of `fit`, and `rest` as its other attributes."""
        return cls(**{item.name: getattr(fit, item.name) for item in fields(Fit)}, **rest)

    @classmethod
    def assemble(
        cls,
        *,
        warnings: Iterable[Notice] = (),
        undetermined: Iterable[str] = (),
        overview: Mapping[str, NDArray[Any]] | None = None,
        other_intervals: Mapping[str, Interval] | None = None,
        assumptions: Mapping[str, float] | None = None,
        **parts: Any,
    ) -> Self:
        """An estimate from the public attributes of another, without its statistics."""
        return cls(
            **parts,
            _assessment=Findings(tuple(warnings), frozenset(undetermined)),
            _overview=overview or {},
            _other_intervals=dict(other_intervals or {}),
            _assumptions=assumptions,
        )

    @property
    def plain_intervals(self) -> Mapping[str, Interval]:
        """The intervals for a number of shots that was fixed without looking at the result, if known."""
        return MappingProxyType(self._other_intervals) if self.anytime else self.intervals

    @property
    def anytime_intervals(self) -> Mapping[str, Interval]:
        """The intervals that hold however the run was watched and stopped, if known."""
        return self.intervals if self.anytime else MappingProxyType(self._other_intervals)

    @property
    def shows_both_kinds(self) -> bool:
        """Whether text and exports give plain and anytime intervals side by side, as for a finished run."""
        return bool(self._other_intervals) and not self.run_is_open

    def preferring(self, *, anytime: bool) -> Self:
        """A copy whose `intervals` are the anytime ones, or the plain ones. Nothing is worked out anew.

        For an open run the copy has only that kind, since the choice is then made.

        Raises:
            InputError: If this estimate does not have that kind.
        """
        chosen, other = self.anytime_intervals, self.plain_intervals
        if not anytime:
            chosen, other = other, chosen
        if not chosen:
            if anytime and self.window is not None:
                raise InputError("in alignment mode there are no anytime intervals: set the window to None")
            raise InputError(
                f"this estimate has no {'anytime' if anytime else 'plain'} intervals: ask the service for "
                "them with estimate(intervals=True, anytime=...), and update it if it gives only plain ones"
            )
        others = {} if self.run_is_open else dict(other)
        return self._with(intervals=chosen, anytime=anytime, _other_intervals=others)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What speaks against believing this state. The checks run when this is first read."""
        # A reader or an instrument may have seen the same fault as a check. It is then listed once.
        checked, listed = list(self._assessment.warnings), []
        for notice in self._notices:
            same = [other.message for other in checked if other.code == notice.code]
            checked = [other for other in checked if other.code != notice.code]
            listed.append(Notice(notice.code, " ".join(dict.fromkeys([notice.message, *same]))))
        return (*listed, *checked)

    @property
    def undetermined(self) -> frozenset[str]:
        """The names of the metrics that these data do not fix."""
        return self._assessment.undetermined

    @property
    def determined(self) -> bool:
        """Whether the data fix the whole state. The purity tells, since it depends on every element."""
        return "purity" not in self.undetermined

    @property
    def conditions(self) -> list[str]:
        """What the figures mean, as short phrases: the target, the cutoff, and what was corrected for."""
        target = f"target {self.target_name}" if self.target_name else "unnamed target"
        if self.target_rotation is not None:
            target += f"{' mirrored and' if self.target_rotation.mirrored else ''} at its best phase"
        return ["no target" if self.target is None else target, *self.model.conditions()]

    @property
    def assumptions(self) -> dict[str, float]:
        """Values that this result rests on and that no check can verify, such as `vacuum_variance`."""
        return dict(self.model.assumptions(None) if self._assumptions is None else self._assumptions)

    @cached_property
    def overview(self) -> Mapping[str, NDArray[Any]]:
        """Small arrays from which the data can be drawn."""
        if self._overview is not None or self.statistics is None:
            return self._overview or {}
        return self.statistics.overview(self.rho)

    @property
    def metrics(self) -> dict[str, float]:
        """The figures of merit by name, such as "purity" and "fidelity".

        A figure that the data do not fix is left out, with two exceptions: the purity, and every figure of a
        model that sets `reports_undetermined`, as homodyne detection does. `undetermined` names them all.
        The angles in `undefined` are left out too.
        """
        hidden = self.undefined | (
            set() if self.model.reports_undetermined else self.undetermined - {"purity"}
        )
        return {name: value for name, value in self._values.items() if name not in hidden}

    @cached_property
    def _values(self) -> dict[str, float]:
        return {name: figure(self.rho) for name, figure in self.metric_figures.items()}

    @property
    def metric_figures(self) -> dict[str, Figure]:
        """The definition of each metric, including those that `metrics` leaves out."""
        return metric_figures(self.model, self._free_target or self.target)

    @cached_property
    def undefined(self) -> frozenset[str]:
        """The angles that would be only noise or convention, such as the vacuum's squeezing angle."""
        angles = {
            name: figure
            for name, figure in self.metric_figures.items()
            if isinstance(figure, Nonlinear) and figure.contrast is not None
        }
        # If the state's own orientation is arbitrary, only an angle between it and the target is of use.
        tested = {
            k: v for k, v in angles.items() if k == "target_phase" or not self.model.rotation_is_arbitrary
        }
        if isinstance(self._angles, frozenset):
            return frozenset(angles.keys() - (tested.keys() & self._angles))
        assert self.statistics is not None
        return frozenset(angles.keys() - self._angles.defined(tested, self.rho, self.statistics))

    def _requested(self, request: FigureRequest) -> dict[str, Figure]:
        """The figures that `request` names. None stands for every metric but the undefined angles."""
        figures = requested_figures(request, self.model, self._free_target or self.target)
        return {k: v for k, v in figures.items() if request is not None or k not in self.undefined}

    def with_angles(self, defined: Iterable[str], rotation: Rotation | None) -> Self:
        """For an estimate that came without its data: a copy that knows what the sender found of its angles.

        Args:
            defined: The names of the metrics that the sender reported.
            rotation: The rotation that `target` has already had, if `best_phase` was on.
        """
        free, generator = None, self.model.space.rotation_generator()
        if rotation is not None and self.target is not None and generator is not None:
            given = FreeTarget(self.target, generator, False).rotated(Rotation(-rotation.angle))
            given = given.conj() if rotation.mirrored else given
            free = FreeTarget(given, generator, self.model.rotation_is_arbitrary)
        twin = self._with(_angles=frozenset(defined), target_rotation=rotation, _free_target=free)
        for cached in ("undefined", "_values"):
            vars(twin).pop(cached, None)
        return twin

    def as_measured(self) -> Self:
        """The state as the detector saw it: this one, after the loss that it was corrected for.

        Nothing is fitted, so the result has no intervals and cannot be given any. For those, fit the data
        with an efficiency of 1. An estimate that was not corrected for loss is returned as it is.

        Example:
            `estimate.as_measured().metrics["wigner_origin"]` is W(0,0) with no correction.
        """
        if not self.model.corrects_loss:
            return self
        rho = self.model.space.with_loss(self.rho, self.model.efficiencies)
        free = self._free_target
        rotation = None if free is None else free.best_rotation(rho)
        return replace(
            self,
            rho=rho,
            model=self.model.for_refit(efficiency=1.0),
            target=self.target if free is None or rotation is None else free.rotated(rotation),
            target_rotation=rotation,
            statistics=None,
            intervals={},
            confidence=None,
            anytime=False,
            verdict=None,
            bias={},
            error_budget={},
            _other_intervals={},
            _angles=frozenset(self.metrics),
            _overview=self.overview,
        )

    def with_target_name(self, name: str) -> Self:
        """A copy that calls its target by this name, such as that of the file from which the array came."""
        return self._with(target_name=name)

    def with_other_kind(self, other: "EstimateData") -> Self:
        """A copy that also has the intervals of `other`, which are of the kind that this one lacks."""
        return self._with(_other_intervals=dict(other.intervals))

    def with_verdict(self, verdict: Verdict) -> Self:
        """This estimate with the verdict on a claim."""
        return self._with(verdict=verdict)

    def with_warnings(self, notices: Iterable[Notice] | Mapping[str, Notice]) -> Self:
        """This estimate with further warnings, such as an instrument's or a file reader's `warnings`."""
        notices = notices.values() if isinstance(notices, Mapping) else notices
        return self._with(_notices=(*self._notices, *notices))

    def with_amended_warnings(self, amend: Callable[[Notice], Notice]) -> Self:
        """This estimate with `amend` applied to each of its warnings. This runs the checks."""
        findings = Findings(tuple(map(amend, self.warnings)), self.undetermined)
        return self._with(_notices=(), _assessment=findings)

    def with_calibration(self, calibration: Mapping[str, Any] | None) -> Self:
        """A copy whose `assumptions` come from the calibration of its data. No figure changes.

        Intervals that are worked out afterwards include the errors of that calibration.

        Args:
            calibration: What the driver or file reader recorded of how it converted its raw values, or None.
        """
        twin = self.with_calibration_errors([(self.shots, calibration)] if calibration else [])
        return twin._with(_assumptions=self.model.assumptions(calibration))

    def with_calibration_errors(self, uses: CalibrationUse) -> Self:
        """A copy whose later intervals include the errors of one or more calibrations. No figure changes.

        Args:
            uses: Pairs, in order, of a number of this estimate's shots and the calibration that they had.
        """
        return self._with(model=self.model.with_calibrations(uses)) if uses else self

    def _with(self, **changes: Any) -> Self:
        twin = copy.copy(self)
        twin.__setstate__(changes)
        return twin
