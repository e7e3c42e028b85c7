"""States to compare an estimate with."""

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.analysis.best_phase import FreeTarget
from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.estimation.linalg import is_hermitian
from tomo_daq.models.arrays import complex_array
from tomo_daq.models.base import Model
from tomo_daq.models.spaces.base import Space

MAX_TRUNCATION = 0.05
"""The largest share of a target that may lie above the cutoff."""
MAX_ROUNDING = 0.05
"""A total probability further from 1 than this is a mistake, and not the rounding of typed digits."""
NOTICEABLE = 1e-3
"""A smaller change to a target is not worth a warning: 0.707 for the root of 1/2 passes without one."""
MATRIX_ROUNDING = 1e-5
"""How far a typed density matrix may be from Hermitian and positive, for the rounding of its digits."""


def target_state(target: str | ArrayLike, model: Model) -> Matrix:
    """Turn a target into the ket or density matrix that an estimate of `model` is compared with.

    A rounded array is normalised. The part of a state of light above the cutoff is dropped, and the rest is
    not normalised again, so that the fidelity is the one to the whole target.

    Args:
        target: A ket, a density matrix, or a name such as "fock:1", "coherent:1+0.5j" or "ghz:-pi/2".
        model: The measurement. Its space decides which names there are.

    Returns:
        A read-only array of the model's dimension.

    Raises:
        InputError: If the target is no state, or if the model's space cannot hold 95% of it.

    Example:
        `target_state("bell:psi-", Pauli(qubits=2))` is [0, 0.707, -0.707, 0].
    """
    return prepare_target(target, model)[0]


def prepare_target(target: str | ArrayLike, model: Model) -> tuple[Matrix, list[Notice]]:
    """`target_state`, and a warning if the total probability of an array was noticeably off."""
    space, notices = model.space, []
    state = _named(target, space) if isinstance(target, str) else target_array(target)
    if not isinstance(target, str):
        weight = _weight(state)
        if weight < 1 and space.has_cutoff and _reaches_cutoff(state, space.dimension):
            action = "The rest is taken to lie above the cutoff. If it was only rounded, normalise it"
        else:
            state, action = state / weight ** (state.ndim / 2), "It was normalised"
        if abs(weight - 1) > NOTICEABLE:
            notices.append(Notice("target", f"The target's total probability is {weight:.4g}. {action}."))
    state = space.resized(state)
    if (lost := 1 - _weight(state)) > MAX_TRUNCATION:
        advice = "raise the cutoff" if space.has_cutoff else "the model has too few levels for it"
        raise InputError(f"{lost:.0%} of the target lies above {space.highest_level}: {advice}")
    return complex_array(state), notices


def free_target(state: Matrix | None, model: Model, best_phase: bool) -> FreeTarget | None:
    """A prepared target with its phase left free, if `best_phase` or the model asks for that and it has one.

    Raises:
        InputError: If `best_phase` is asked for without a target, or in a space that has no rotation.
    """
    if not isinstance(best_phase, bool | np.bool_):
        raise InputError(f"`best_phase` is True or False, not {best_phase!r:.40}")
    generator = model.space.rotation_generator()
    if best_phase and state is None:
        raise InputError("`best_phase` rotates the target, so it needs one: give `target`")
    if best_phase and generator is None:
        raise InputError(f"`best_phase` needs a rotation, and {type(model.space).__name__} defines none")
    if state is None or generator is None or not (best_phase or model.rotation_is_arbitrary):
        return None
    free = FreeTarget(state, generator, with_mirror=model.rotation_is_arbitrary)
    return free if free.has_phase else None


def _reaches_cutoff(state: Matrix, dimension: int) -> bool:
    """Whether an array may be the start of a longer one. Two levels are tried, since parity can empty one."""
    return len(state) >= dimension and bool(np.abs(state[-2:]).max() > 0)


def _weight(state: Matrix) -> float:
    return float(np.vdot(state, state).real if state.ndim == 1 else state.trace().real)


def target_array(target: ArrayLike) -> Matrix:
    """A ket or density matrix as it was given, once it is known to be one."""
    try:
        state = complex_array(target)
    except InputError as error:
        raise InputError(f"target: {error}") from None
    if state.ndim == 2 and 1 in state.shape:
        state = state.reshape(-1)
    if state.ndim not in (1, 2) or len(set(state.shape)) != 1 or not state.size:
        raise InputError(f"a target is a ket or a square matrix, not an array of shape {state.shape}")
    if state.ndim == 2 and (
        not is_hermitian(state, MATRIX_ROUNDING * len(state))
        or np.linalg.eigvalsh(state)[0] < -MATRIX_ROUNDING
    ):
        raise InputError("the target is not a density matrix: it must be Hermitian and positive")
    weight = _weight(state)
    if abs(weight - 1) > MAX_ROUNDING:
        raise InputError(f"the target must be normalised, but its total probability is {weight:.4g}")
    return state


def _named(target: str, space: Space) -> Matrix:
    name, *arguments = (word.strip() for word in target.split(":"))
    known = space.named_states()
    try:
        return np.asarray(known[name.lower()].build(space.dimension, *arguments), dtype=np.complex128)
    except (InputError, KeyError, OverflowError, TypeError, ValueError) as error:
        cause = f": {error}" if isinstance(error, InputError) else ""
        names = ", ".join(state.usage for state in known.values()) or "only a ket or a density matrix"
        raise InputError(
            f"{target!r:.60} is not a target for this model, which takes {names}{cause}"
        ) from None
