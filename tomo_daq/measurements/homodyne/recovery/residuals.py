"""Compare the shots with the mean and the variance that the state and the course predict for them."""

import numpy as np

from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.recovery.densities import Densities, nearest_row
from tomo_daq.measurements.homodyne.recovery.record import Mask

MAX_DEVIATION = 4.5
"""Standard deviations. A shot further out counts as if it were here, so that one alone proves nothing."""
SIGNIFICANCE = 4.0
"""Standard errors by which the power of the slow errors must exceed that of the noise."""
PIECES, MIN_PIECE = 8, 12
"""A misfit is sought in so many pieces in a row, each of at least so many shots."""
MAX_CHI_SQUARE = 60.0
"""For the 16 averages of those pieces. Noise alone exceeds it about once in ten thousand times."""


class ShotResiduals:
    """For each shot, the error of the predicted mean and that of the predicted variance.

    Both are scaled to a variance of 1, and are zero for shots that are not `usable`.
    """

    def __init__(self, densities: Densities, phase: Vector, quadrature: Vector, usable: Mask) -> None:
        mean = densities.moment(1)
        variance = densities.moment(2) - mean**2
        self._signal = float(np.var(mean) / variance.mean() + np.var(np.log(variance)) / 2)
        rows = nearest_row(phase)
        deviation = (quadrature - mean.take(rows)) / np.sqrt(variance).take(rows)
        np.clip(deviation, -MAX_DEVIATION, MAX_DEVIATION, out=deviation)
        excess = (deviation**2 - 1) * usable
        self._errors = (deviation * usable, excess / np.sqrt(excess @ excess / usable.sum()))
        self._usable = usable

    def misfits(self, block_shots: float) -> Mask:
        """Which shots lie where the course is clearly wrong, as in a flyback that was taken for a slow scan.

        Args:
            block_shots: The length of a rough block. A flyback changes the signal within a fraction of it.
        """
        piece = max(round(block_shots / PIECES), MIN_PIECE)
        starts = np.arange(0, len(self._usable), piece)
        squares = np.sum([np.add.reduceat(error, starts) ** 2 for error in self._errors], axis=0) / piece
        window = np.ones(PIECES)
        bad = np.convolve(squares, window) > MAX_CHI_SQUARE
        in_a_bad_window = np.convolve(bad, window, "valid") > 0
        return np.repeat(in_a_bad_window, piece)[: len(self._usable)]

    def unexplained_share(self, block_shots: float) -> float:
        """The power of the errors that outlast `block_shots`, as a share of the predicted signal's power.

        Only the part that is beyond doubt counts, so noise gives zero or less.
        """
        length, power = max(round(block_shots), 1), 0.0
        for all_errors in self._errors:
            error = all_errors[self._usable]
            count = max(len(error) // length, 1)
            averages = error[: count * length].reshape(count, -1).mean(axis=1)
            power += np.mean(averages**2) - error.var() / length * (1 + SIGNIFICANCE / np.sqrt(count))
        return float(power / self._signal)
