"""The figures of merit that can be asked for by name, and observables in the same form."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.analysis.best_phase import FreeTarget
from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.models.arrays import hermitian_matrix
from tomo_daq.models.base import Model
from tomo_daq.models.spaces.base import Space, bit_strings
from tomo_daq.models.spaces.figures import ZERO_EIGENVALUE, Figure, Linear, Nonlinear, diagonal_figure
from tomo_daq.models.spaces.metrics import (
    density_matrix,
    fidelity,
    fidelity_gradient,
    is_pure,
    purity,
    purity_gradient,
)

FigureRequest: TypeAlias = str | Iterable[str] | Mapping[str, ArrayLike | Nonlinear] | None
"""Names of figures, or observables or `Nonlinear` figures under any names. None asks for every metric."""
Reference: TypeAlias = Matrix | FreeTarget | None
"""What the fidelity refers to: one state, the best rotation of a state, or nothing."""
TOLERANCE = 1e-9
"""A negative eigenvalue or a stray element below this share of the largest is taken for rounding."""
_SPOKEN = {"wigner_origin": "W(0,0)", "ghz_population": "P(0..0) + P(1..1)"}
_SURNAMES = {"duan", "reid"}


def metric_figures(model: Model, target: Reference) -> dict[str, Figure]:
    """The figures that every estimate of this model reports."""
    figures: dict[str, Figure] = {"purity": Nonlinear(purity, (1 / model.dimension, 1.0), purity_gradient)}
    if isinstance(target, FreeTarget):
        figures |= target.figures()
    elif target is not None and (target.ndim == 1 or is_pure(target)):
        figures["fidelity"] = Linear(density_matrix(target))
    elif target is not None:
        figures["fidelity"] = Nonlinear(
            partial(fidelity, target=target), (0.0, 1.0), partial(fidelity_gradient, target=target)
        )
    return figures | model.space.figures()


def check_space_figures(model: Model) -> None:
    """Refuse a figure of the model's space from which a wrong value or interval would follow."""
    space = model.space
    for name, figure in (space.figures() | space.optional_figures()).items():
        try:
            if name in ("purity", "fidelity", "target_phase"):
                raise InputError("every estimate already has a figure of that name")
            if isinstance(figure, Linear):
                linear_figure(figure.observable, model, figure.given)
            elif not isinstance(figure, Nonlinear):
                raise InputError("it must be Linear(matrix) or Nonlinear(function, limits)")
        except InputError as error:
            raise InputError(f"the figure {name!r} of {type(space).__name__}: {error}") from None


def spoken(name: str) -> str:
    """A figure's name as it stands in a sentence."""
    words = (word.title() if word in _SURNAMES else word for word in name.removesuffix("_db").split("_"))
    return _SPOKEN.get(name, " ".join(words))


def unit_of(figure: Figure | None) -> str:
    """The unit of a figure, or an empty string."""
    return figure.unit if isinstance(figure, Nonlinear) else ""


def requested_figures(request: FigureRequest, model: Model, target: Reference) -> dict[str, Figure]:
    """The figures that `request` names. An unknown name raises an `InputError` that lists the known ones."""
    if isinstance(request, Mapping):
        return {
            str(name): each if isinstance(each, Nonlinear) else linear_figure(each, model)
            for name, each in request.items()
        }
    known, space = metric_figures(model, target), model.space
    if request is None:
        return known
    known |= space.optional_figures()
    figures = {}
    for name in [request] if isinstance(request, str) or not isinstance(request, Iterable) else request:
        if not isinstance(name, str):
            raise InputError("figures are names, or a dictionary from names to observables")
        if name in known:
            figures[name] = known[name]
        elif name == "populations":
            figures |= {f"population:{label}": _population(label, space) for label in _labels(space)}
        elif name.startswith("population:"):
            figures[name] = _population(name.removeprefix("population:"), space)
        elif name == "fidelity":
            raise InputError("a fidelity needs a target state: give `target`")
        elif name == "target_phase":
            raise InputError("a target phase needs `best_phase`, and a `target` that a rotation changes")
        else:
            names = ", ".join([*known, "population:N", "populations"])
            raise InputError(f"{name!r:.60} is not a figure of this model, which has {names}")
    return figures


def linear_figure(observable: ArrayLike, model: Model, given: ArrayLike | None = None) -> Linear:
    """A user's observable, and optionally the operator that it is conditioned on, once both are checked."""
    matrix = hermitian_matrix("an observable", observable, model.dimension)
    if given is None:
        return Linear(matrix)
    condition = hermitian_matrix("`given`", given, model.dimension)
    values, vectors = np.linalg.eigh(condition)
    if not values[-1] > 0 or values[0] < -TOLERANCE * values[-1]:
        raise InputError("`given` must be a positive operator, such as a projector")
    outside = vectors[:, values <= ZERO_EIGENVALUE * values[-1]]
    if np.abs(matrix @ outside).max(initial=0) > TOLERANCE * np.abs(matrix).max():
        raise InputError("the observable must vanish where `given` does: multiply it by that projector")
    return Linear(matrix, condition)


def _labels(space: Space) -> list[str]:
    return bit_strings(space.qubits) if space.qubits else space.labels


def _population(label: str, space: Space) -> Linear:
    """`label` is that of a basis state, or its index."""
    labels = _labels(space)
    if label in labels:
        index = labels.index(label)
    else:
        index = int(label) if label.isdecimal() and len(label) < 12 else -1
    if not 0 <= index < space.dimension:
        raise InputError(f"there is no population {label!r:.20}: they run from 0 to {space.dimension - 1}")
    return diagonal_figure(np.arange(space.dimension) == index)
