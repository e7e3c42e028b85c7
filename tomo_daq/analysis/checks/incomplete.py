"""`incomplete`: too few phases or settings to fix the state."""

from collections.abc import Collection

from tomo_daq.analysis.determinacy import Determinacy
from tomo_daq.analysis.figures import metric_figures, spoken
from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.models.base import Model
from tomo_daq.models.spaces.figures import Linear


def undetermined_metrics(
    model: Model, known: Determinacy, rho: Matrix, target: Matrix | None
) -> frozenset[str]:
    """Empty if the state is fixed. Otherwise it holds at least the purity."""
    if known.fixes_state(rho):
        return frozenset()
    return frozenset(
        name
        for name, figure in metric_figures(model, target).items()
        if not (isinstance(figure, Linear) and known.fixes(figure.observable, rho))
    )


def check_incomplete(
    model: Model, known: Determinacy, target: Matrix | None, undetermined: Collection[str]
) -> Notice | None:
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
