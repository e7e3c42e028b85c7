"""How the solver iterates, and when it stops."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, TypeAlias, get_args

from tomo_daq.errors import InputError

Method: TypeAlias = Literal["accelerated", "diluted", "rrr"]
Strategy: TypeAlias = Literal["adaptive", "optimal", "random"]

DEFAULT_GAP = 0.1
DEFAULT_MAX_ITERATIONS = 20_000


@dataclass(frozen=True)
class SolverOptions:
    """The options of a fit, as `reconstruct` describes them. A bad one raises `InputError`."""

    gap: float = DEFAULT_GAP
    """Stop once the log-likelihood is certainly within this many nats of its maximum."""
    max_iterations: int = DEFAULT_MAX_ITERATIONS
    method: Method | None = None
    """None means "accelerated", or "diluted" if `epsilon` is given."""
    epsilon: float | Strategy | None = None
    """The dilution, or how to choose it. With "accelerated" it applies to the safeguard step."""
    seed: int = 0
    """For `epsilon="random"`."""

    def __post_init__(self) -> None:
        if not isinstance(self.gap, Real) or not 0 <= self.gap < math.inf:
            raise InputError(f"gap must be a finite number of nats, zero or more, not {self.gap!r}")
        if not isinstance(self.max_iterations, Integral) or self.max_iterations < 0:
            raise InputError(f"max_iterations must be a whole number from 0, not {self.max_iterations!r}")
        if self.method is None:
            object.__setattr__(self, "method", "accelerated" if self.epsilon is None else "diluted")
        if self.method not in get_args(Method):
            raise InputError(f"method must be one of {', '.join(get_args(Method))}, not {self.method!r}")
        if self.epsilon is None:
            return
        if self.method == "rrr":
            raise InputError("method rrr takes no epsilon: use method diluted")
        if self.epsilon not in get_args(Strategy) and not (
            isinstance(self.epsilon, Real) and self.epsilon > 0
        ):
            raise InputError(
                f"epsilon must be a positive number or one of {', '.join(get_args(Strategy))}, "
                f"not {self.epsilon!r}"
            )
