"""`incomplete`: too few phases or settings to fix the state."""

from collections.abc import Collection

from tomo_daq.analysis.determinacy import Determinacy
from tomo_daq.analysis.figures import Reference, metric_figures, spoken
from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.models.base import Model
from tomo_daq.models.spaces.figures import Figure, Linear


def undetermined_metrics(model: Model, known: Determinacy, rho: Matrix, target: Reference) -> frozenset[str]:
    """The names of the metrics that the data do not fix. Unless the state is fixed, the purity is one."""
    if known.fixes_state(rho):
        return frozenset()
    figures = metric_figures(model, target)
    return frozenset(name for name, figure in figures.items() if not is_fixed(figure, known, rho))


def is_fixed(figure: Figure, known: Determinacy, rho: Matrix) -> bool:
    """A nonlinear figure needs all the observables that it depends on, and a ratio its denominator too."""
    if not isinstance(figure, Linear):
        observables = None if figure.depends_on is None else figure.depends_on()
        return observables is not None and all(map(known.fixes, observables))
    return known.fixes(figure.observable, rho) and (figure.given is None or known.fixes(figure.given, rho))


def check_incomplete(
    model: Model, known: Determinacy, target: Reference, undetermined: Collection[str]
) -> Notice | None:
    """The warning that says which figures are fixed and which are not, or None if all are."""
    if not undetermined:
        return None
    names = list(metric_figures(model, target))
    fixed = [spoken(name) for name in names if name not in undetermined]
    loose = [spoken(name) for name in names if name in undetermined]
    verdict = f"It fixes {_listed(fixed, 'and')}, but not" if fixed else "It does not fix"
    advice = model.advice("incomplete")
    return Notice(
        "incomplete",
        f"The measurement fixes {known.fixed:,} of the state's {known.parameters:,} parameters. {verdict} "
        f"{_listed([*loose, 'the whole density matrix'], 'or')}. {advice}. Confidence intervals show what "
        "these data allow.",
    )


def _listed(words: list[str], last: str) -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else words[0]
