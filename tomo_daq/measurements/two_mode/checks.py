"""The checks of a two-mode estimate: those of each detector alone, and those of their correlations."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import cast

import numpy as np

from tomo_daq.analysis.checks.drift import Comparison, check_drift
from tomo_daq.analysis.checks.misfit import Goodness, check_misfit, compare_counts
from tomo_daq.analysis.checks.regression import compare_regressions, fitted
from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.estimation.result import Fit
from tomo_daq.measurements.homodyne.checks.harmonics import harmonic_bases
from tomo_daq.measurements.homodyne.statistics import Correction
from tomo_daq.measurements.two_mode.crosstalk import check_crosstalk
from tomo_daq.measurements.two_mode.description import MAX_CUTOFF, MODES
from tomo_daq.measurements.two_mode.space.negativity import reduced_states
from tomo_daq.measurements.two_mode.statistics import TwoModeStatistics, by_mode
from tomo_daq.measurements.two_mode.truncation import check_negativity_cutoff
from tomo_daq.models.evidence import Check, Evidence

OF_EACH_MODE = ("phase_unit", "phase_dependent", "correlated", "offset", "scale")
"""The checks of one mode that are made for each, with causes before their symptoms."""
SHOTS_PER_SECTOR, MAX_SECTORS = 1000, 6
"""For the test of fit, each phase is pooled into so many sectors that a pair has about this many shots."""
CELLS = 12
"""And each quadrature into at most so many cells."""
GROUPS = 8
"""For the test of drift, the shots are put into so many groups by their expected value."""
FIXED = {
    "sum": "|n,m> and |n+k,m+k>, which is all that a two-mode squeezed vacuum has",
    "difference": "|n,m> and |n+k,m-k>, which is all that a shared photon or a NOON state has",
}


def two_mode_checks(evidence: Evidence, standard: Mapping[str, Check]) -> dict[str, Check]:
    """The checks by name, in the order of their warnings."""
    statistics = cast(TwoModeStatistics, evidence.statistics)
    model, alone = statistics.model, [_checks_of_mode(evidence, standard, mode) for mode in MODES]

    @cache
    def in_each_mode(code: str) -> list[Notice]:
        found = [checks[code]() if code in checks else None for checks in alone]
        return by_mode([[each] if isinstance(each, Notice) else each or [] for each in found])

    @cache
    def sample() -> Batch:
        whole = evidence.sample()
        in_reach = (np.abs(whole["quadrature"]) < statistics.histogram.grid.reach).all(axis=1)
        return {name: column[in_reach] for name, column in whole.items()}

    def crosstalk() -> Notice | None:
        # The test needs the right phases, and independent shots for its standard error.
        return None if in_each_mode("phase_unit") or in_each_mode("correlated") else check_crosstalk(sample())

    def cutoff() -> list[Notice]:
        limit = f"Two modes allow a cutoff of at most {MAX_CUTOFF}."
        found: list[Notice | None] = [*in_each_mode("cutoff")]
        found = found or [check_negativity_cutoff(evidence.fit.rho, statistics.shots)]
        return [Notice(each.code, f"{each.message} {limit}") for each in found if each is not None]

    def drift() -> Notice | list[Notice] | None:
        if in_each_mode("phase_unit"):  # Misread phases would look like drift.
            return None
        return in_each_mode("drift") or check_drift(sample(), _comparisons, model.advice("drift"))

    def misfit() -> Notice | list[Notice] | None:
        if in_each_mode("correlated"):  # Correlated shots scatter more than the test allows.
            return None
        goodness = _joint_goodness(statistics, evidence.fit)
        return check_misfit(goodness, statistics.shots, model.advice("misfit")) or in_each_mode("misfit")

    def incomplete() -> Notice | list[Notice] | None:
        further = standard["incomplete"]()
        if model.phase_mode == "known":
            return further
        return _averaged_notice(model.phase_mode, evidence, further if isinstance(further, Notice) else None)

    return {
        "not_converged": standard["not_converged"],
        "outlier": standard["outlier"],
        **{code: partial(in_each_mode, code) for code in OF_EACH_MODE},
        "crosstalk": crosstalk,
        "cutoff": cutoff,
        "drift": drift,
        "misfit": misfit,
        "incomplete": incomplete,
    }


def _checks_of_mode(evidence: Evidence, standard: Mapping[str, Check], mode: int) -> Mapping[str, Check]:
    """One detector's shots are ordinary homodyne data of its mode's own state, whatever the other does."""
    statistics = cast(TwoModeStatistics, evidence.statistics)

    def sample() -> Batch:
        whole = evidence.sample()
        return {"shot": whole["shot"], **statistics.model.shots_of_mode(whole, mode)}

    fit = replace(evidence.fit, rho=reduced_states(evidence.fit.rho)[mode])
    alone = Evidence(statistics.modes[mode], fit, sample, evidence.fixed)
    return statistics.model.of_mode(mode).diagnostics(alone, standard)


def _averaged_notice(known: str, evidence: Evidence, further: Notice | None) -> Notice:
    averaging = (
        "Every figure and picture is that of the state averaged over the unknown phase. Averaging cannot "
        "create entanglement, so the state itself has at least this state's log negativity."
    )
    if further is not None:
        return Notice("incomplete", f"Only the {known} of the phases is known. {further.message} {averaging}")
    return Notice(
        "incomplete",
        f"Only the {known} of the phases is known. That fixes {evidence.fixed():,} of the state's "
        f"{len(evidence.fit.rho) ** 2 - 1:,} parameters: the joint photon numbers, and the coherences "
        f"between {FIXED[known]}. The other coherences are not measured, and are set to zero. " + averaging,
    )


def _joint_goodness(statistics: TwoModeStatistics, fit: Fit) -> Goodness:
    """How well the fit predicts coarse joint counts. No degrees of freedom are taken off, as for one mode."""
    histogram, table, settings = (
        statistics.histogram,
        statistics.histogram.table,
        statistics.histogram.settings,
    )
    efficiencies = tuple(each.model.efficiency for each in statistics.modes)
    widths = [-(-size // CELLS) for size in table.shape[1:]]
    functions = []
    for mode, width in enumerate(widths):
        fine = statistics.functions(mode, Correction(efficiencies[mode]))
        functions.append(np.add.reduceat(fine, np.arange(0, fine.shape[1], width), axis=1))
    shape = (len(settings.shots), *(each.shape[1] for each in functions))
    cells = np.ravel_multi_index((table.setting, *(table.bins.T // widths).T), shape)
    observed = np.bincount(cells, histogram.counts, np.prod(shape)).reshape(shape[0], -1)
    measurement = statistics.joint_map(functions, np.arange(observed.size), efficiencies)
    expected = measurement.probabilities(fit.rho).reshape(observed.shape)
    expected *= (settings.shots / expected.sum(axis=1))[:, None]
    sectors = int(np.clip(np.sqrt(settings.shots.sum() / SHOTS_PER_SECTOR), 2, MAX_SECTORS))
    # The margin keeps a locked phase at a round angle away from the border of two sectors.
    sector = ((settings.phase + histogram.grid.phase_width / 2) * (sectors / np.pi)).astype(int) @ [
        sectors + 1,
        1,
    ]
    pooled = (np.unique(sector)[:, None] == sector).astype(float)
    return compare_counts(pooled @ observed, pooled @ expected, gap=fit.gap)


def _comparisons(sample: Batch) -> list[Comparison]:
    """Whether the correlations keep their dependence on the phases, as they do not if a lock slips.

    The product of the quadratures follows the first harmonics of both phases, and the product of their
    squares the second ones. Only the latter shows the phase of two photons in a NOON state.
    """
    (first, second), (other_first, other_second) = map(harmonic_bases, sample["phase"].T)
    product = sample["quadrature"].prod(axis=1)
    squares = (sample["quadrature"] ** 2 - (sample["quadrature"] ** 2).mean(axis=0)).prod(axis=1)
    return [_comparison(first[1:], other_first[1:], product), _comparison(second, other_second, squares)]


def _comparison(first: Vector, second: Vector, values: Vector) -> Comparison:
    basis = (first[:, None] * second).reshape(-1, len(values))
    expected = fitted(basis, values)
    group = (GROUPS * (expected - expected.min()) / (np.ptp(expected) + 1e-12)).astype(np.intp)
    return partial(compare_regressions, basis, values - expected, group)
