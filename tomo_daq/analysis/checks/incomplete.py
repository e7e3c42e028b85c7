"""`incomplete`: too few phases or settings to fix the state."""

import math
from collections.abc import Collection

from tomo_daq.analysis.determinacy import Determinacy
from tomo_daq.analysis.figures import Linear, metric_figures, spoken
from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.measurements.homodyne.model import Homodyne
from tomo_daq.measurements.ions import Ions
from tomo_daq.measurements.qubits.model import Pauli
from tomo_daq.models.base import Model

MIN_PHASES = 6
TAIL = 0.005
"""A share of the state so small that the noise of a fit puts as much in empty levels."""


def undetermined_metrics(
    model: Model, known: Determinacy, rho: Matrix, target: Matrix | None
) -> frozenset[str]:
    """Empty if the state is fixed. Otherwise it holds at least the purity."""
    if known.complete or (isinstance(model, Homodyne) and _phases_suffice(known, rho)):
        return frozenset()
    return frozenset(
        name
        for name, figure in metric_figures(model, target).items()
        if not (isinstance(figure, Linear) and known.fixes(figure.observable, rho))
    )


def _phases_suffice(known: Determinacy, rho: Matrix) -> bool:
    """m phases show whether a state has fewer than m - 1 photons, and fix it if so, whatever the cutoff."""
    phases = known.dimension - math.isqrt(known.parameters - known.fixed)
    return phases >= MIN_PHASES and rho.diagonal()[phases - 1 :].real.sum() < TAIL


def check_incomplete(
    model: Model, known: Determinacy, target: Matrix | None, undetermined: Collection[str]
) -> Notice | None:
    if not undetermined:
        return None
    names = list(metric_figures(model, target))
    fixed = [spoken(name) for name in names if name not in undetermined]
    loose = [spoken(name) for name in names if name in undetermined]
    verdict = f"It fixes {_listed(fixed, 'and')}, but not" if fixed else "It does not fix"
    if isinstance(model, Homodyne):
        advice = (
            f"Scan the phase over half a turn or take {model.dimension} phases spread over it, or, if the "
            "state has so few photons, lower --cutoff to less than the number of phases"
        )
    elif isinstance(model, Pauli):
        advice = f"Measure all {3**model.qubits:,} settings"
    elif isinstance(model, Ions):
        advice = "The whole state needs a count for each ion (`detectors`) and `pauli_settings`"
    else:
        advice = f"The whole state needs {model.dimension**2:,} independent `operators`"
    return Notice(
        "incomplete",
        f"The measurement fixes {known.fixed:,} of the state's {known.parameters:,} parameters. {verdict} "
        f"{_listed([*loose, 'the whole density matrix'], 'or')}. {advice}. Confidence intervals show what "
        "these data allow.",
    )


def _listed(words: list[str], last: str) -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else words[0]
