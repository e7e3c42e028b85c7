"""Run the checks of an estimate, once, when their results are first needed."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from tomo_daq.analysis.checks.drift import check_drift
from tomo_daq.analysis.checks.incomplete import check_incomplete, undetermined_metrics
from tomo_daq.analysis.checks.misfit import check_misfit, goodness_of_fit
from tomo_daq.analysis.checks.shot_sample import Record
from tomo_daq.analysis.determinacy import determinacy
from tomo_daq.analysis.figures import metric_figures
from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Matrix, Statistics
from tomo_daq.estimation.result import Fit
from tomo_daq.measurements.homodyne.checks.moments import Moments, check_offset, check_scale
from tomo_daq.measurements.homodyne.checks.phase_unit import check_phases
from tomo_daq.measurements.homodyne.checks.truncation import check_cutoff
from tomo_daq.measurements.homodyne.model import HomodyneStatistics
from tomo_daq.measurements.povm.model import Povm
from tomo_daq.models.base import Model

log = logging.getLogger(__name__)

MISREAD_PHASES = {"phase_unit", "not_phase"}
NEED_TRUE_PHASES = ("offset", "drift")
"""With the phases misread, these checks would name a fault that is not there."""


@dataclass(frozen=True)
class Findings:
    """The results of checks that ran elsewhere."""

    warnings: tuple[Notice, ...] = ()
    undetermined: frozenset[str] = frozenset()


@dataclass(eq=False)
class Assessment:
    """Two threads may both run the checks, and get the same result. A lock would make each wait instead."""

    model: Model
    statistics: Statistics
    fit: Fit
    target: Matrix | None
    record: Record
    aligning: bool
    """In alignment mode the state is meant to change."""
    _warnings: tuple[Notice, ...] | None = field(default=None, init=False)
    _undetermined: frozenset[str] | None = field(default=None, init=False)

    @property
    def undetermined(self) -> frozenset[str]:
        if self._undetermined is None:
            try:
                known = determinacy(self.model, self.statistics)
                self._undetermined = undetermined_metrics(self.model, known, self.fit.rho, self.target)
            except Exception:  # What cannot be shown to be measured is not shown as measured.
                log.debug("determinacy failed", exc_info=True)
                self._undetermined = frozenset(metric_figures(self.model, self.target))
        return self._undetermined

    @property
    def warnings(self) -> tuple[Notice, ...]:
        if self._warnings is None:
            found: dict[str, Notice] = {}
            failures: dict[str, Exception] = {}
            for code, check in self._checks():
                if code in NEED_TRUE_PHASES and MISREAD_PHASES & found.keys():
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

    def _checks(self) -> Iterator[tuple[str, Callable[[], Notice | list[Notice] | None]]]:
        """Causes come before `misfit`, which is their common symptom."""
        model, statistics, fit = self.model, self.statistics, self.fit
        sample = cache(self.record.sample)
        known = cache(lambda: determinacy(model, statistics))
        goodness = cache(lambda: goodness_of_fit(statistics, fit, known().fixed))
        if isinstance(statistics, HomodyneStatistics):
            yield "phase_unit", lambda: check_phases(statistics.model, sample())
        yield "not_converged", lambda: _check_convergence(fit)
        yield "outlier", statistics.warnings
        if isinstance(statistics, HomodyneStatistics):
            moments = cache(lambda: Moments.of(statistics.histogram))
            yield "offset", lambda: check_offset(moments())
            yield "scale", lambda: check_scale(moments(), statistics.model.efficiency)
            yield "cutoff", lambda: check_cutoff(statistics, fit.rho, goodness(), sample())
        # A POVM does not say which outcomes share a setting, so taking them in turn would look like drift.
        if not self.aligning and not isinstance(model, Povm):
            yield "drift", lambda: check_drift(model, sample())
        yield "misfit", lambda: check_misfit(statistics, goodness())
        yield "incomplete", lambda: check_incomplete(model, known(), self.target, self.undetermined)


def _check_convergence(fit: Fit) -> Notice | None:
    if fit.converged:
        return None
    return Notice(
        "not_converged",
        f"The fit has not converged: after {fit.iterations:,} iterations its log-likelihood may be "
        f"{fit.gap:.3g} nats below the maximum. Allow more time or --max-iterations, or a larger --gap.",
    )


def _unchecked(failures: dict[str, Exception]) -> Notice:
    """One warning that names every check that failed, since runs and displays keep one for each code."""
    sentences = [
        f"The check for `{code}` could not run ({error!r:.200})." for code, error in failures.items()
    ]
    return Notice("unchecked", f"{' '.join(sentences)} Such faults may go unnoticed.")
