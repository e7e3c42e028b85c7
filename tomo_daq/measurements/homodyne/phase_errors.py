"""What the errors of recovered phases do to the likelihood, so that intervals can include them.

They act in two ways. Phase noise that is too quick to be followed blurs the state. And the phases may run
ahead at the same point of every fringe, while the state bends to match. A scan repeats itself, so more shots
need not average either away. Both are taken in proportion to the shots' `phase_error`.
"""

from dataclasses import dataclass, replace

import numpy as np

from tomo_daq.estimation.likelihood import Likelihood, Matrix, Measurement, Vector
from tomo_daq.measurements.homodyne.statistics import Correction, HomodyneStatistics
from tomo_daq.models.calibration_error import CalibrationUncertainty

WARP_SHARE = 0.3
"""The standard error of the warp over `phase_error`. Simulated scans gave from 0.1 to 0.4."""
BLUR_SHARE = 0.5
"""The variance of the blur for each standard error, over `phase_error` squared. A 95% interval thus reaches
to a blur as large as the whole error."""


def blurred(matrix: Matrix, variance: float) -> Matrix:
    """A state or an operator, averaged over Gaussian phase noise of this variance in radians squared."""
    levels = np.arange(len(matrix))
    return np.asarray(matrix * np.exp(-variance * np.subtract.outer(levels, levels) ** 2 / 2))


@dataclass(frozen=True, eq=False)
class BlurredMap:
    """The measurement `sharp`, made with Gaussian phase noise of this `variance`."""

    sharp: Measurement
    variance: float

    @property
    def dimension(self) -> int:
        return self.sharp.dimension

    def probabilities(self, rho: Matrix) -> Vector:
        return self.sharp.probabilities(blurred(rho, self.variance))

    def operator(self, weights: Vector) -> Matrix:
        return blurred(self.sharp.operator(weights), self.variance)


def _shifted(statistics: HomodyneStatistics, shift: Vector) -> Likelihood:
    blur, sine, cosine = shift.tolist()
    warp = WARP_SHARE * statistics.phase_error * complex(cosine, -sine)
    likelihood = statistics.likelihood(Correction(statistics.model.efficiency, warp=warp))
    if blur <= 0:  # Phase noise cannot be negative.
        return likelihood
    variance = BLUR_SHARE * blur * statistics.phase_error**2
    return replace(likelihood, measurement=BlurredMap(likelihood.measurement, variance))


RECOVERED_PHASE = CalibrationUncertainty(
    "recovered phase", _shifted, parameters=3, advice="Scan more slowly, or use a phase monitor.", refit=True
)
