"""How a model says that one of its calibrations is known only within an error."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from tomo_daq.estimation.likelihood import Likelihood, Vector

CalibrationUse: TypeAlias = Sequence[tuple[int, Mapping[str, Any]]]
"""A run's calibrations in order, each after the number of the fitted shots that were taken with it."""


@dataclass(frozen=True, eq=False)
class CalibrationUncertainty:
    """The error of one calibration. It is independent of the shots and of the model's other calibrations.

    Args:
        name: What the error budget calls it, such as "readout". It must read well after "the".
        shifted: `shifted(statistics, shift)` is the likelihood of the same data if the calibration's
            parameters were moved by `shift`, an array in standard errors. None if the error is unknown.
        parameters: The length of `shift`. Their errors must be uncorrelated, so give correlated ones as
            combinations, with those that move the state most first.
        reference_shots: The shots behind the calibration, or None for an error that was merely stated.
        advice: A sentence for a warning: what else helps when this error dominates or, if it is unknown, how
            to get it. An unknown error without advice is listed in the budget, but raises no warning.
        refit: Also count the moves of ordinary fits to the shifted data, which doubles the cost. The usual
            fits are freed from the boundary of state space, and can miss a move that points outwards.
        peaked: Set it if a wrong value can make the data fit no state, so that a figure may have a peak at
            the true value. Each move of the state then also counts in the opposite direction.

    Example:
        For an efficiency of 0.80 +- 0.02, `shifted` builds the likelihood for 0.80 + 0.02 * shift[0].
    """

    name: str
    shifted: Callable[[Any, Vector], Likelihood] | None
    parameters: int = 1
    reference_shots: int | None = None
    advice: str = ""
    refit: bool = False
    peaked: bool = False


def calibration_use(
    calibrations: Sequence[tuple[int, Mapping[str, Any]]], start: int, end: int
) -> CalibrationUse:
    """Count how many of a run's shots from number `start` up to `end` were taken with each calibration.

    `calibrations` are as `RunFile.calibrations` gives them. Any shots before the first are counted with it.
    """
    changes = [start, *(min(max(shot, start), end) for shot, _ in calibrations[1:]), end]
    return [(changes[i + 1] - changes[i], record) for i, (_, record) in enumerate(calibrations)]
