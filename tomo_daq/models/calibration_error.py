"""How a model says that one of its calibrations is known only within an error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tomo_daq.estimation.likelihood import Likelihood, Vector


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

    Example:
        For an efficiency of 0.80 +- 0.02, `shifted` builds the likelihood for 0.80 + 0.02 * shift[0].
    """

    name: str
    shifted: Callable[[Any, Vector], Likelihood] | None
    parameters: int = 1
    reference_shots: int | None = None
    advice: str = ""
