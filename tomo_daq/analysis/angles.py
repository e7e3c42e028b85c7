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
"""Of the trial fit, which only has to tell on which side of zero the contrast ends."""
CLEAR_SHARE = 0.5
"""A contrast that keeps this share of its size in the trial fit is at least 5.6 standard errors."""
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
            and self._is_real(name, figure.contrast(rho), rho, statistics)
        )

    def _is_real(self, name: str, observable: Matrix, rho: Matrix, statistics: Statistics) -> bool:
        contrast, shots = inner(observable, rho), statistics.shots
        # No measurement does better than one of the observable itself in every shot.
        least_error = math.sqrt(max(inner(observable @ rho, observable) - contrast**2, 0.0) / shots)
        if contrast <= max(SIGMAS * least_error, 1e-9):
            return False
        clear_contrast, clear_shots = self._clear.get(name, (math.inf, 0))
        if contrast >= STILL_CLEAR * clear_contrast and shots >= STILL_CLEAR * clear_shots:
            return True
        # A penalty of k times the contrast lowers it by k times its variance. With this k it ends at zero
        # if it is exactly `SIGMAS` standard errors.
        penalty = SIGMAS**2 / contrast * (observable - contrast * np.eye(len(rho)))
        trial = solve(statistics.likelihood(), OPTIONS, start=rho, shift=-penalty)
        left = inner(observable, trial.rho) if trial.converged else 0.0
        if left > CLEAR_SHARE * contrast:
            self._clear[name] = contrast, shots
        return left > 0
