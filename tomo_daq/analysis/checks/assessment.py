"""Run the checks of an estimate, once, when their results are first needed."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from tomo_daq.analysis.angles import AngleTest
from tomo_daq.analysis.checks.drift import check_drift, table_comparisons
from tomo_daq.analysis.checks.incomplete import check_incomplete, undetermined_metrics
from tomo_daq.analysis.checks.misfit import check_misfit, goodness_of_fit
from tomo_daq.analysis.checks.rotated_target import check_rotated_target
from tomo_daq.analysis.checks.shot_sample import ShotSample
from tomo_daq.analysis.determinacy import determinacy
from tomo_daq.analysis.figures import Reference, metric_figures
from tomo_daq.errors import Notice, TomoError
from tomo_daq.estimation.likelihood import Statistics
from tomo_daq.estimation.result import Fit
from tomo_daq.models.base import Model
from tomo_daq.models.evidence import Check, Evidence

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Findings:
    """The results of checks that ran elsewhere."""

    warnings: tuple[Notice, ...] = ()
    undetermined: frozenset[str] = frozenset()


@dataclass(eq=False)
class Assessment:
    """The checks of one fit.

    There is no lock: two threads may both run the checks, which gives the same result and makes neither wait.
    """

    model: Model
    statistics: Statistics
    fit: Fit
    target: Reference
    record: ShotSample
    aligning: bool
    """In alignment mode the state is meant to change."""
    angle_test: AngleTest | None = None
    """The estimator's own, which remembers what earlier fits have settled."""
    _warnings: tuple[Notice, ...] | None = field(default=None, init=False)
    _undetermined: frozenset[str] | None = field(default=None, init=False)

    @property
    def undetermined(self) -> frozenset[str]:
        """The names of the metrics that the data do not fix."""
        if self._undetermined is None:
            try:
                known = determinacy(self.model, self.statistics)
                self._undetermined = undetermined_metrics(self.model, known, self.fit.rho, self.target)
            except Exception:  # If the test itself fails, no figure may pass for measured.
                log.debug("determinacy failed", exc_info=True)
                self._undetermined = frozenset(metric_figures(self.model, self.target))
        return self._undetermined

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """The warnings of all checks, one for each code, with `unchecked` if a check failed to run."""
        if self._warnings is None:
            found: dict[str, Notice] = {}
            failures: dict[str, Exception] = {}
            for code, check in self._checks().items():
                if self.aligning and code == "drift":
                    continue
                try:
                    with np.errstate(all="ignore"):
                        result = check()
                except Exception as error:  # It must neither end a live run nor pass for a clean result.
                    log.debug("the check for %s failed", code, exc_info=True)
                    failures[code] = error
                    continue
                for notice in [result] if isinstance(result, Notice) else result or []:
                    found.setdefault(notice.code, notice)
            self._warnings = (*found.values(), *([_unchecked(failures)] if failures else []))
        return self._warnings

    def _checks(self) -> Mapping[str, Check]:
        """The checks that suit any model, as this model amends them."""
        model, statistics, fit = self.model, self.statistics, self.fit
        known = cache(lambda: determinacy(model, statistics))
        evidence = Evidence(statistics, fit, cache(self.record.columns), lambda: known().fixed)
        standard: dict[str, Check] = {
            "not_converged": lambda: _check_convergence(fit),
            "outlier": statistics.warnings,
            "drift": lambda: check_drift(evidence.sample(), table_comparisons, model.advice("drift")),
            "misfit": lambda: check_misfit(
                goodness_of_fit(evidence), statistics.shots, model.advice("misfit")
            ),
            "incomplete": lambda: check_incomplete(model, known(), self.target, self.undetermined),
        }
        return {
            **model.diagnostics(evidence, standard),
            "rotated_target": lambda: check_rotated_target(
                model.space, self.target, evidence, known, self.angle_test or AngleTest()
            ),
        }


def _check_convergence(fit: Fit) -> Notice | None:
    if fit.converged:
        return None
    return Notice(
        "not_converged",
        f"The fit has not converged: after {fit.iterations:,} iterations its log-likelihood may be "
        f"{fit.gap:.3g} nats below the maximum. Allow more time or `max_iterations`, or a larger `gap`.",
    )


def _unchecked(failures: dict[str, Exception]) -> Notice:
    """One warning that names every check that failed, since runs and displays keep one for each code."""
    causes = {
        code: str(error) if isinstance(error, TomoError) else repr(error) for code, error in failures.items()
    }
    sentences = [f"The check for {code} could not run ({cause:.200})." for code, cause in causes.items()]
    return Notice("unchecked", f"{' '.join(sentences)} Such faults may go unnoticed.")
