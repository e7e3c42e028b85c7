"""The figures of merit that can be asked for by name, and observables in the same form."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.estimation.linalg import inner
from tomo_daq.measurements.homodyne.model import Homodyne
from tomo_daq.models.arrays import complex_array
from tomo_daq.models.base import Model
from tomo_daq.models.spaces.entanglement import concurrence, negativity
from tomo_daq.models.spaces.metrics import density_matrix, fidelity, is_pure, purity


@dataclass(frozen=True, eq=False)
class Linear:
    """Tr(A rho), or with an operator B `given`, the conditional value Tr(A rho) / Tr(B rho)."""

    observable: Matrix
    given: Matrix | None = None

    def __call__(self, rho: Matrix) -> float:
        return inner(self.observable, rho) / self.weight(rho)

    def weight(self, rho: Matrix) -> float:
        return 1.0 if self.given is None else max(inner(self.given, rho), 1e-300)

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest value for any state."""
        observable = self.observable
        if self.given is not None:
            values, vectors = np.linalg.eigh(self.given)
            kept = values > 1e-12 * values[-1]
            scaled = vectors[:, kept] / np.sqrt(values[kept])
            observable = scaled.conj().T @ observable @ scaled
        low, high = np.round(np.linalg.eigvalsh(observable)[[0, -1]], 14 - _magnitude(observable)) + 0.0
        return float(low), float(high)


@dataclass(frozen=True, eq=False)
class Nonlinear:
    function: Callable[[Matrix], float]
    limits: tuple[float, float]

    def __call__(self, rho: Matrix) -> float:
        return self.function(rho)


Figure: TypeAlias = Linear | Nonlinear
Request: TypeAlias = str | Iterable[str] | Mapping[str, ArrayLike] | None
"""Names of figures, or observables under names of the user's choice. None asks for every metric."""


def metric_figures(model: Model, target: Matrix | None) -> dict[str, Figure]:
    """The figures that every estimate of this model reports."""
    d = model.dimension
    figures: dict[str, Figure] = {"purity": Nonlinear(purity, (1 / d, 1.0))}
    if target is not None and (target.ndim == 1 or is_pure(target)):
        figures["fidelity"] = Linear(density_matrix(target))
    elif target is not None:
        figures["fidelity"] = Nonlinear(partial(fidelity, target=target), (0.0, 1.0))
    if isinstance(model, Homodyne):
        figures["mean_photon_number"] = _diagonal(np.arange(d))
        figures["wigner_origin"] = _diagonal((-1.0) ** np.arange(d) / np.pi)
    elif d == 4:
        figures["concurrence"] = Nonlinear(concurrence, (0.0, 1.0))
        figures["negativity"] = _negativity(2)
    return figures


def spoken(name: str) -> str:
    """A figure's name as it stands in a sentence."""
    return "W(0,0)" if name == "wigner_origin" else name.replace("_", " ")


def requested_figures(request: Request, model: Model, target: Matrix | None) -> dict[str, Figure]:
    if isinstance(request, Mapping):
        return {str(name): linear_figure(matrix, model) for name, matrix in request.items()}
    known = metric_figures(model, target)
    if request is None:
        return known
    qubits = _qubits(model)
    if qubits > 2:
        known["negativity"] = _negativity(qubits)
    figures = {}
    for name in [request] if isinstance(request, str) or not isinstance(request, Iterable) else request:
        if not isinstance(name, str):
            raise InputError("figures are names, or a dictionary from names to observables")
        if name in known:
            figures[name] = known[name]
        elif name == "populations":
            labels = [f"{n:0{qubits}b}" if qubits else str(n) for n in range(model.dimension)]
            figures |= {f"population:{label}": _population(label, model) for label in labels}
        elif name.startswith("population:"):
            figures[name] = _population(name.removeprefix("population:"), model)
        elif name == "fidelity":
            raise InputError("a fidelity needs a target state: give `target` or --target")
        else:
            names = ", ".join([*known, "population:N", "populations"])
            raise InputError(f"{name!r:.60} is not a figure of this model, which has {names}")
    return figures


def linear_figure(observable: ArrayLike, model: Model, given: ArrayLike | None = None) -> Linear:
    matrix = _hermitian("an observable", observable, model.dimension)
    if given is None:
        return Linear(matrix)
    condition = _hermitian("`given`", given, model.dimension)
    values, vectors = np.linalg.eigh(condition)
    if not values[-1] > 0 or values[0] < -1e-9 * values[-1]:
        raise InputError("`given` must be a positive operator, such as a projector")
    outside = vectors[:, values <= 1e-12 * values[-1]]
    if np.abs(matrix @ outside).max(initial=0) > 1e-9 * np.abs(matrix).max():
        raise InputError("the observable must vanish where `given` does: multiply it by that projector")
    return Linear(matrix, condition)


def _hermitian(what: str, value: ArrayLike, dimension: int) -> Matrix:
    try:
        matrix = complex_array(value)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    if matrix.shape != (dimension, dimension):
        raise InputError(f"{what} must have shape {dimension, dimension} for this model, not {matrix.shape}")
    if np.abs(matrix - matrix.conj().T).max() > 1e-9 * np.abs(matrix).max():
        raise InputError(f"{what} must be Hermitian")
    return (matrix + matrix.conj().T) / 2


def _magnitude(matrix: Matrix) -> int:
    return int(np.ceil(np.log10(np.abs(matrix).sum(axis=0).max() or 1.0)))


def _qubits(model: Model) -> int:
    d = model.dimension
    return 0 if isinstance(model, Homodyne) or d & (d - 1) else d.bit_length() - 1


def _diagonal(values: ArrayLike) -> Linear:
    return Linear(np.diag(np.asarray(values, dtype=np.complex128)))


def _negativity(qubits: int) -> Nonlinear:
    return Nonlinear(negativity, (0.0, (2 ** (qubits // 2) - 1) / 2))


def _population(label: str, model: Model) -> Linear:
    """`label` is an index, or a bit for each qubit."""
    bits = len(label) == _qubits(model) and set(label) <= {"0", "1"}
    index = int(label, 2 if bits else 10) if label.isdecimal() and len(label) < 12 else -1
    if not 0 <= index < model.dimension:
        raise InputError(f"there is no population {label!r:.20}: they run from 0 to {model.dimension - 1}")
    return _diagonal(np.arange(model.dimension) == index)
