"""The result that users see: a fit, with its figures of merit and its warnings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

from numpy.typing import NDArray

from tomo_daq.analysis.metrics import fidelity, mean_photon_number, purity
from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Matrix, Statistics
from tomo_daq.estimation.result import Fit
from tomo_daq.estimation.window import Window
from tomo_daq.models.arrays import complex_json
from tomo_daq.models.base import Model
from tomo_daq.models.homodyne import Homodyne


@dataclass(frozen=True)
class Assessment:
    """What the checks of the data against the model found."""

    warnings: tuple[Notice, ...] = ()
    undetermined: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Fit):
    """The most likely state for `shots` shots. The checks behind `warnings` run when it is first read."""

    model: Model
    shots: int
    target: Matrix | None = None
    window: Window | None = None
    """Set if only the latest shots were used."""
    statistics: Statistics | None = None
    """None for an estimate that came over the stream."""
    intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    _notices: tuple[Notice, ...] = ()
    _assessment: Assessment | None = None
    _overview: Mapping[str, NDArray[Any]] | None = None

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
        assessment = Assessment(tuple(warnings), frozenset(undetermined))
        return cls(**parts, _assessment=assessment, _overview=overview or {})

    @cached_property
    def _assessed(self) -> Assessment:
        if self._assessment is not None or self.statistics is None:
            return self._assessment or Assessment()
        warnings = self.statistics.warnings()
        if not self.converged:
            message = (
                f"The fit has not converged: after {self.iterations:,} iterations its log-likelihood may be "
                f"{self.gap:.3g} nats below the maximum. Allow more time or --max-iterations, or a larger --gap."
            )
            warnings.append(Notice("not_converged", message))
        return Assessment(tuple(warnings))

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return (*self._notices, *self._assessed.warnings)

    @property
    def undetermined(self) -> frozenset[str]:
        """The names of the metrics that these data do not fix."""
        return self._assessed.undetermined

    @cached_property
    def overview(self) -> Mapping[str, NDArray[Any]]:
        """Small arrays from which the data can be drawn."""
        if self._overview is not None or self.statistics is None:
            return self._overview or {}
        return self.statistics.overview(self.rho)

    @property
    def metrics(self) -> Mapping[str, float]:
        metrics = {"purity": purity(self.rho)}
        if self.target is not None:
            metrics["fidelity"] = fidelity(self.rho, self.target)
        if isinstance(self.model, Homodyne):
            metrics["mean_photon_number"] = mean_photon_number(self.rho)
        return MappingProxyType(metrics)

    def with_warnings(self, notices: Iterable[Notice]) -> Self:
        """This estimate with further warnings, such as an instrument's."""
        return replace(self, _notices=(*self._notices, *notices))

    def to_dict(self) -> dict[str, Any]:
        """The estimate as JSON values, as `--json` prints it."""
        return {
            "rho": complex_json(self.rho),
            "shots": self.shots,
            "log_likelihood": self.log_likelihood,
            "gap": self.gap,
            "converged": self.converged,
            "iterations": self.iterations,
            "metrics": dict(self.metrics),
            **({"intervals": {k: list(v) for k, v in self.intervals.items()}} if self.intervals else {}),
            "warnings": [{"code": notice.code, "message": notice.message} for notice in self.warnings],
        }

    def __repr__(self) -> str:
        outcome = "converged" if self.converged else "NOT CONVERGED"
        lines = [
            f"Estimate of dimension {len(self.rho)} from {self.shots:,} shots",
            f"  {outcome} after {self.iterations:,} iterations, gap {self.gap:.2g} nats",
            *(f"  {name.replace('_', ' ')} {value:.4f}" for name, value in self.metrics.items()),
            *(f"  warning {notice}" for notice in self.warnings),
        ]
        return "\n".join(lines)
