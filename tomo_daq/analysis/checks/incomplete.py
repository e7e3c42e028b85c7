"""`incomplete`: too few phases or settings to fix the state."""

from collections.abc import Collection, Mapping

from tomo_daq.analysis.determinacy import Determinacy
from tomo_daq.analysis.figures import Figure, Linear, spoken
from tomo_daq.errors import Notice
from tomo_daq.models.base import Model
from tomo_daq.models.homodyne import Homodyne
from tomo_daq.models.ions import Ions
from tomo_daq.models.pauli import Pauli


def undetermined_figures(known: Determinacy, figures: Mapping[str, Figure]) -> frozenset[str]:
    if known.complete:
        return frozenset()
    return frozenset(
        name
        for name, figure in figures.items()
        if not (isinstance(figure, Linear) and known.fixes(figure.observable))
    )


def check_incomplete(
    model: Model, known: Determinacy, names: Collection[str], undetermined: Collection[str]
) -> Notice | None:
    if known.complete:
        return None
    fixed, loose = (
        [spoken(name) for name in names if (name in undetermined) == wanted] for wanted in (False, True)
    )
    verdict = f"It fixes {_listed(fixed)}, but not" if fixed else "It does not fix"
    if isinstance(model, Homodyne):
        advice = (
            f"Scan the phase or take {model.dimension} phases spread over half a turn, or lower --cutoff to "
            "less than the number of phases"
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
        f"{_listed([*loose, 'the whole density matrix'], 'or')}. {advice}; --intervals shows what "
        "these data allow.",
    )


def _listed(words: list[str], last: str = "and") -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else words[0]
