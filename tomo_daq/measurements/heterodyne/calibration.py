"""The offsets, gains and skew of a heterodyne detector's two arms, from a record of the vacuum.

With x and p the true values, which for the vacuum are independent and have a variance of 1, the arms give

    raw x = offset[0] + gain[0] x,    raw p = offset[1] + gain[1] (p cos(skew) - x sin(skew)).

So the x arm defines the phase, and the p arm is at 90 degrees plus the skew. The vacuum shows only a skew
that arises after the noise is added, as in a mixer. It does not show one between two local oscillators.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.measurements.heterodyne.description import checked_columns

MIN_SHOTS = 100
"""With fewer shots the gains are uncertain by over 7%."""
SIGMAS = 4.0
"""A fault must be this many standard errors large. Chance gives each one about once in 10,000 records."""
MIN_FAULT = 0.01
"""A smaller offset, relative difference of the gains, or skew in radians is not worth a notice."""
MAX_CORRELATION = 0.95
"""Arms that agree this well, which is a skew of 72 degrees, are measuring the same quadrature."""
MAX_RAW = 1e100
"""Keeps the squares of raw values finite."""
KURTOSIS_SIGMAS, MIN_KURTOSIS = 6.0, 0.1
"""The excess kurtosis of a column must be this many standard errors, and this large, to count. Its scatter
has a heavy tail, so the margin is wider than for the other faults."""


@dataclass(frozen=True)
class ArmCalibration:
    """What a vacuum record says of the two arms. `calibrate_arms` returns one."""

    offsets: tuple[float, float]
    """The vacuum's mean in x and in p, in the raw unit."""
    gains: tuple[float, float]
    """The vacuum's standard deviation in x and in p, in the raw unit."""
    skew: float
    """By how much the arms are more than 90 degrees apart, in radians."""
    shots: int
    """The length of the record."""
    kurtosis: float = 0.0
    """The excess kurtosis of the column that is further from a Gaussian, for which it is 0."""

    @property
    def offset_errors(self) -> tuple[float, float]:
        """The standard errors of `offsets`, in the raw unit."""
        return self.gains[0] / math.sqrt(self.shots), self.gains[1] / math.sqrt(self.shots)

    @property
    def gain_errors(self) -> tuple[float, float]:
        """The standard errors of `gains`, in the raw unit."""
        return self.gains[0] / math.sqrt(2 * self.shots), self.gains[1] / math.sqrt(2 * self.shots)

    @property
    def skew_error(self) -> float:
        """The standard error of `skew`, in radians."""
        return math.cos(self.skew) / math.sqrt(self.shots)

    @property
    def errors(self) -> dict[str, float]:
        """The arguments of `Heterodyne` that put this record's errors into every interval."""
        return errors_of_record(self.shots)

    @property
    def notices(self) -> list[Notice]:
        """The faults that `apply` corrects, as `offset` and `arms`, and `vacuum` for a suspect record."""
        found = [self._offset_notice(), self._arms_notice(), self._shape_notice()]
        return [notice for notice in found if notice is not None]

    def apply(self, x: ArrayLike, p: ArrayLike) -> Batch:
        """Turn raw columns into the `x` and `p` that `Heterodyne` takes.

        Raises:
            InputError: If the lengths differ, or a value is not finite.
        """
        raw = checked_columns({"x": x, "p": p})
        first, second = ((raw[name] - self.offsets[i]) / self.gains[i] for i, name in enumerate("xp"))
        return {"x": first, "p": (second + first * math.sin(self.skew)) / math.cos(self.skew)}

    def to_dict(self) -> dict[str, Any]:
        """The calibration as JSON values, for a run to store. `Heterodyne` finds its errors in them."""
        return {
            "offsets": list(self.offsets),
            "gains": list(self.gains),
            "skew": self.skew,
            "vacuum_variance": self.gains[0] * self.gains[1],
            "vacuum_shots": self.shots,
        }

    def _offset_notice(self) -> Notice | None:
        x, p = np.divide(self.offsets, self.gains)
        if not self._matters(max(abs(x), abs(p))):
            return None
        return Notice(
            "offset",
            f"The vacuum is offset by {x:.3f} of its standard deviation in x and by {p:.3f} in p (standard "
            f"error {self.shots**-0.5:.2g}). The calibration subtracts that, which is right only if the "
            "offset was the same while the signal was recorded.",
        )

    def _arms_notice(self) -> Notice | None:
        ratio, faults = self.gains[1] / self.gains[0], []
        if self._matters(math.log(ratio)):
            error = ratio / math.sqrt(self.shots)
            faults.append(f"unequal: p has {ratio:.3f} times the gain of x (standard error {error:.2g})")
        if self._matters(self.skew):
            apart, error = 90 + math.degrees(self.skew), math.degrees(self.skew_error)
            faults.append(f"skewed: {apart:.2f} degrees apart in place of 90 (standard error {error:.2g})")
        if not faults:
            return None
        return Notice(
            "arms",
            f"The arms are {'. They are also '.join(faults)}. The calibration corrects that, taking both "
            "arms to have the same efficiency.",
        )

    def _shape_notice(self) -> Notice | None:
        if abs(self.kurtosis) < max(KURTOSIS_SIGMAS * math.sqrt(24 / self.shots), MIN_KURTOSIS):
            return None
        return Notice(
            "vacuum",
            f"The vacuum record is not Gaussian (its excess kurtosis is {self.kurtosis:.2g}), so the gains "
            "may be wrong. Check that the signal was blocked, and look for glitches, pickup and clipping.",
        )

    def _matters(self, fault: float) -> bool:
        return bool(abs(fault) > max(SIGMAS / math.sqrt(self.shots), MIN_FAULT))


def calibrate_arms(x: ArrayLike, p: ArrayLike) -> ArmCalibration:
    """Find the offsets, gains and skew of a heterodyne detector's arms from a record of the vacuum.

    Args:
        x: The first arm's shots with the signal blocked, in any unit. They must be independent.
        p: The second arm's shots.

    Returns:
        The calibration. Its `apply(x, p)` scales raw columns, and its `notices` say what was wrong.

    Raises:
        InputError: If there are under 100 shots, if a column is constant, or if both hold the same signal.

    Example:
        `reconstruct(Heterodyne(10, **arms.errors), **arms.apply(x, p))`, with `arms = calibrate_arms(x0, p0)`
    """
    raw = checked_columns({"x": x, "p": p})
    shots = len(raw["x"])
    if shots < MIN_SHOTS:
        raise InputError(f"a vacuum record needs at least {MIN_SHOTS} shots, not {shots}")
    offsets, gains = zip(*(_mean_and_spread(name, column) for name, column in raw.items()), strict=True)
    first, second = ((raw[name] - offsets[i]) / gains[i] for i, name in enumerate("xp"))
    correlation = float(first @ second) / (shots - 1)
    if abs(correlation) > MAX_CORRELATION:
        raise InputError(
            f"x and p have a correlation of {correlation:.3f} in the vacuum record, so they are not two "
            "quadratures: check that they are different channels, and that the signal was blocked"
        )
    kurtosis = max((float(np.mean(np.square(column**2))) - 3 for column in (first, second)), key=abs)
    return ArmCalibration(offsets, gains, -math.asin(correlation), shots, kurtosis)


def errors_of_record(shots: float) -> dict[str, float]:
    """The fields of `Heterodyne` for columns that were scaled with so many shots of the vacuum."""
    error = 1 / math.sqrt(shots)
    return {"scale_error": error / 2, "offset_error": error, "balance_error": error}


def _mean_and_spread(name: str, column: Vector) -> tuple[float, float]:
    if np.abs(column).max() > MAX_RAW:
        raise InputError(f"{name} has values above {MAX_RAW:g} in the vacuum record")
    spread = float(column.std(ddof=1))
    if np.ptp(column) == 0 or spread == 0:
        raise InputError(f"{name} is constant in the vacuum record: check that this arm is connected")
    return float(column.mean()), spread
