"""Run the checks of an estimate, once, when their results are first needed."""

from dataclasses import dataclass
from functools import cached_property

from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Matrix, Statistics
from tomo_daq.estimation.result import Fit
from tomo_daq.models.base import Model


@dataclass(frozen=True)
class Findings:
    """The results of checks that ran elsewhere."""

    warnings: tuple[Notice, ...] = ()
    undetermined: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class Assessment:
    model: Model
    statistics: Statistics
    fit: Fit
    target: Matrix | None

    @cached_property
    def undetermined(self) -> frozenset[str]:
        return frozenset()

    @cached_property
    def warnings(self) -> tuple[Notice, ...]:
        warnings = self.statistics.warnings()
        if not self.fit.converged:
            message = (
                f"The fit has not converged: after {self.fit.iterations:,} iterations its log-likelihood may "
                f"be {self.fit.gap:.3g} nats below the maximum. Allow more time or --max-iterations, or a "
                "larger --gap."
            )
            warnings.append(Notice("not_converged", message))
        return tuple(warnings)
