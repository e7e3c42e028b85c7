"""The result that users see: a fit, with its figures of merit, error bars and warnings."""

import copy
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

from numpy.typing import ArrayLike, NDArray

from tomo_daq.analysis.checks.assessment import Assessment, Findings
from tomo_daq.analysis.figures import Figure, Request, linear_figure, metric_figures, requested_figures
from tomo_daq.analysis.summary import summarise
from tomo_daq.analysis.uncertainty.bootstrap import Spread, bootstrap
from tomo_daq.analysis.uncertainty.intervals import (
    DEFAULT_RESAMPLES,
    Interval,
    at_maximum,
    check_confidence,
    check_resampling,
    confidence_intervals,
)
from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Likelihood, Matrix, Statistics
from tomo_daq.estimation.result import Fit
from tomo_daq.estimation.window import Window
from tomo_daq.measurements.homodyne.model import Homodyne
from tomo_daq.models.arrays import complex_json
from tomo_daq.models.base import Model


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Fit):
    """The most likely state for `shots` shots. It is immutable, and can be pickled."""

    model: Model
    shots: int
    target: Matrix | None = None
    window: Window | None = None
    """Set if only the latest shots were used."""
    statistics: Statistics | None = None
    """None for an estimate that came over the stream."""
    intervals: Mapping[str, Interval] = field(default_factory=dict)
    """(low, high) by the name of the figure. Empty until `with_intervals`."""
    confidence: float | None = None
    """Of the intervals."""
    bias: Mapping[str, float] = field(default_factory=dict)
    """For each interval that came from the bootstrap, the mean of the resampled values minus the estimate."""
    _assessment: Assessment | Findings = field(default_factory=Findings)
    _notices: tuple[Notice, ...] = ()
    _overview: Mapping[str, NDArray[Any]] | None = None
    _vacuum_variance: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.target is not None:
            self.target.setflags(write=False)
        intervals = {name: (float(low), float(high)) for name, (low, high) in self.intervals.items()}
        vars(self).update(intervals=MappingProxyType(intervals), bias=MappingProxyType(dict(self.bias)))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"intervals": dict(self.intervals), "bias": dict(self.bias)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @classmethod
    def of(cls, fit: Fit, **rest: Any) -> Self:
        return cls(**{item.name: getattr(fit, item.name) for item in fields(Fit)}, **rest)

    @classmethod
    def assemble(
        cls,
        *,
        warnings: Iterable[Notice] = (),
        undetermined: Iterable[str] = (),
        overview: Mapping[str, NDArray[Any]] | None = None,
        **parts: Any,
    ) -> Self:
        """An estimate from the public attributes of another, without its statistics."""
        findings = Findings(tuple(warnings), frozenset(undetermined))
        return cls(**parts, _assessment=findings, _overview=overview or {})

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What speaks against believing this state. The checks run when this is first read."""
        return (*self._notices, *self._assessment.warnings)

    @property
    def undetermined(self) -> frozenset[str]:
        """The names of the metrics that these data do not fix."""
        return self._assessment.undetermined

    @property
    def vacuum_variance(self) -> float | None:
        """The variance that vacuum was assumed to have in the data's units; None unless they are homodyne.

        It is 1/2, unless the data were rescaled from another value by a command that read them from files.
        No check can see a value that is too small, since that looks like a noisier state.
        """
        return self._vacuum_variance if isinstance(self.model, Homodyne) else None

    @cached_property
    def overview(self) -> Mapping[str, NDArray[Any]]:
        """Small arrays from which the data can be drawn."""
        if self._overview is not None or self.statistics is None:
            return self._overview or {}
        return self.statistics.overview(self.rho)

    @property
    def metrics(self) -> dict[str, float]:
        """The figures of merit that apply to the model.

        Those that the data do not fix are left out, except for the purity and the figures of a mode: with
        few phases these are usually still close. `undetermined` names them all.
        """
        hidden = set() if isinstance(self.model, Homodyne) else self.undetermined - {"purity"}
        return {name: value for name, value in self._values.items() if name not in hidden}

    @cached_property
    def _values(self) -> dict[str, float]:
        return {name: figure(self.rho) for name, figure in metric_figures(self.model, self.target).items()}

    def with_warnings(self, notices: Iterable[Notice]) -> Self:
        """This estimate with further warnings, such as an instrument's."""
        return self._with(_notices=(*self._notices, *notices))

    def with_amended_warnings(self, amend: Callable[[Notice], Notice]) -> Self:
        """This estimate with `amend` applied to each of its warnings. This runs the checks."""
        findings = Findings(tuple(map(amend, self.warnings)), self.undetermined)
        return self._with(_notices=(), _assessment=findings)

    def with_vacuum_variance(self, variance: float) -> Self:
        """This estimate, stating that its data were rescaled from this vacuum variance. No figure changes."""
        return self._with(_vacuum_variance=float(variance))

    def with_intervals(
        self,
        confidence: float = 0.95,
        *,
        figures: Request = None,
        resamples: int = DEFAULT_RESAMPLES,
        seed: int = 0,
        executor: Executor | None = None,
        progress: Callable[[float], object] | None = None,
    ) -> Self:
        """This estimate with `intervals` for every metric, or for `figures`: names, or named observables.

        A linear figure costs a few fits. The others share `resamples` fits, which `executor` runs if given;
        `resamples=0` leaves them out. `progress` is called with the share of the work that is done.
        """
        wanted = requested_figures(figures, self.model, self.target)
        intervals, bias = self._intervals(wanted, confidence, resamples, seed, executor, progress)
        return self._with(intervals=intervals, confidence=float(confidence), bias=bias)

    def interval(
        self, figure: str | ArrayLike, confidence: float = 0.95, *, given: ArrayLike | None = None
    ) -> Interval:
        """(low, high) for a named figure, or for Tr(A rho) with a Hermitian matrix A.

        With a positive operator B `given`, it is for the conditional value Tr(A rho) / Tr(B rho).
        """
        if not isinstance(figure, str):
            wanted: Mapping[str, Figure] = {"": linear_figure(figure, self.model, given)}
        elif given is not None or figure == "populations":
            raise InputError("interval takes the name of one figure, or a matrix and optionally `given`")
        else:
            wanted = requested_figures(figure, self.model, self.target)
        (interval,) = self._intervals(wanted, confidence)[0].values()
        return interval

    def bootstrap(
        self,
        figures: Request = None,
        *,
        resamples: int = DEFAULT_RESAMPLES,
        seed: int = 0,
        executor: Executor | None = None,
    ) -> dict[str, Spread]:
        """The value, bias and standard deviation of every metric that the data fix, or of `figures`."""
        check_resampling(resamples, seed)
        wanted = requested_figures(figures, self.model, self.target)
        if figures is None:
            wanted = {name: figure for name, figure in wanted.items() if name not in self.undetermined}
        elif loose := sorted(wanted.keys() & self.undetermined - self.metrics.keys()):
            raise InputError(f"these data do not fix the {loose[0]}, so resampling them says nothing of it")
        likelihood = self._likelihood()
        return bootstrap(likelihood, at_maximum(likelihood, self).rho, wanted, resamples, seed, executor)

    def plot(self) -> Any:
        """A Matplotlib figure with the pictures of the live view."""
        from tomo_daq.view.plots import plot

        return plot(self)

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` with the state, its figures and its warnings."""
        from tomo_daq.analysis.conversions import to_xarray

        return to_xarray(self)

    def to_qutip(self) -> Any:
        """The state as a `qutip.Qobj`. This needs the extra `qutip`."""
        from tomo_daq.analysis.conversions import to_qutip

        return to_qutip(self)

    def to_dict(self) -> dict[str, Any]:
        """The estimate as JSON values, as `--json` prints it."""
        optional = {
            "undetermined": sorted(self.undetermined),
            "intervals": {name: list(interval) for name, interval in self.intervals.items()},
            "confidence": self.confidence,
            "bias": dict(self.bias),
            "window": self.window and vars(self.window).copy(),
            "vacuum_variance": self.vacuum_variance,
        }
        return {
            "rho": complex_json(self.rho),
            "shots": self.shots,
            "log_likelihood": self.log_likelihood,
            "gap": self.gap,
            "converged": self.converged,
            "iterations": self.iterations,
            "metrics": self.metrics,
            **{name: value for name, value in optional.items() if value},
            "warnings": [{"code": notice.code, "message": notice.message} for notice in self.warnings],
        }

    def __repr__(self) -> str:
        return summarise(self)

    def _with(self, **changes: Any) -> Self:
        twin = copy.copy(self)
        twin.__setstate__(changes)
        return twin

    def _likelihood(self) -> Likelihood:
        if self.statistics is None:
            raise InputError(
                "this estimate came over the stream without its data: ask the service for intervals, "
                "with estimate(intervals=True), or reconstruct the stored run"
            )
        return self.statistics.likelihood()

    def _intervals(
        self,
        figures: Mapping[str, Figure],
        confidence: float,
        resamples: int = DEFAULT_RESAMPLES,
        seed: int = 0,
        executor: Executor | None = None,
        progress: Callable[[float], object] | None = None,
    ) -> tuple[dict[str, Interval], dict[str, float]]:
        check_confidence(confidence)
        check_resampling(DEFAULT_RESAMPLES if resamples == 0 else resamples, seed)
        return confidence_intervals(
            self._likelihood(),
            self,
            figures,
            confidence=confidence,
            complete="purity" not in self.undetermined,
            resamples=resamples,
            seed=seed,
            executor=executor,
            progress=progress,
        )
