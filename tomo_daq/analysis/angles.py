"""Which angles the data define.

Every fit has some squeezing angle and some best phase, even for the vacuum, where they are pure noise. An
angle is reported only if the data rule out that its contrast, the size of the effect behind it, is zero.
"""

import math
from collections.abc import Mapping

import numpy as np

from tomo_daq.estimation.likelihood import Matrix, Statistics
from tomo_daq.estimation.linalg import inner
from tomo_daq.estimation.options import SolverOptions
from tomo_daq.estimation.solver import solve
from tomo_daq.models.spaces.figures import Figure, Nonlinear

SIGMAS = 4.0
"""The contrast must be this many standard errors. Noise in two directions gets there once in 3,000 times."""
OPTIONS = SolverOptions(gap=0.5, max_iterations=1000)
"""Of the trial fit, whose gap counts against the angle."""
CLEAR_NATS = 12.0
"""The trial fit gives a bound of this many nats for a contrast of 5.6 standard errors."""
STILL_CLEAR = 0.8
"""It then stays above `SIGMAS` while the contrast and the shots keep this share of what they were."""


class AngleTest:
    """Tests the angles of one estimator's fits. It remembers clear cases, to spare a live run the work."""

    def __init__(self) -> None:
        self._clear: dict[str, tuple[float, int]] = {}

    def defined(self, figures: Mapping[str, Figure], rho: Matrix, statistics: Statistics) -> frozenset[str]:
        """The names of those angles among `figures` that the data define, for the estimate `rho`."""
        return frozenset(
            name
            for name, figure in figures.items()
            if isinstance(figure, Nonlinear)
            and figure.contrast is not None
            and self.is_positive(name, figure.contrast(rho), rho, statistics)
        )

    def is_positive(self, name: str, observable: Matrix, rho: Matrix, statistics: Statistics) -> bool:
        """Whether the data rule out a mean of zero or less. A clear case is remembered under `name`."""
        contrast, shots = inner(observable, rho), statistics.shots
        # No measurement does better than one of the observable itself in every shot.
        least_error = math.sqrt(max(inner(observable @ rho, observable) - contrast**2, 0.0) / shots)
        if contrast <= max(SIGMAS * least_error, 1e-9):
            return False
        clear_contrast, clear_shots = self._clear.get(name, (math.inf, 0))
        if contrast >= STILL_CLEAR * clear_contrast and shots >= STILL_CLEAR * clear_shots:
            return True
        # Fit again with a penalty on the contrast. A state with no contrast pays none, so it cannot be more
        # likely than the best penalised fit. This weight makes that bound tight at `SIGMAS` standard errors.
        weight, likelihood = SIGMAS**2 / contrast, statistics.likelihood()
        trial = solve(
            likelihood, OPTIONS, start=rho, shift=weight * (contrast * np.eye(len(rho)) - observable)
        )
        penalty = weight * inner(observable, trial.rho)
        fall = max(likelihood(rho) - trial.log_likelihood, 0.0) + penalty - trial.gap
        if fall > CLEAR_NATS:
            self._clear[name] = contrast, shots
        return bool(fall > SIGMAS**2 / 2)
