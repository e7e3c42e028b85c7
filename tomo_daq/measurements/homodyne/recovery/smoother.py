"""Refine a rough course into a smooth one, and say how uncertain that is.

The unknowns are the phase and the speed at the centre of each short block. Between blocks the phase wanders
and the acceleration changes (the jerk), each by a Gaussian step, and at a turn the speed may jump. The sizes
of those steps are the ones under which the data are most likely. Each round is one step of Fisher scoring,
which solves a banded linear system.

The course must be as stiff as the scan allows. A loose one can run ahead at the same point of every fringe,
and the state then bends to match. So a steady acceleration, as in a sine scan, costs next to nothing.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import scipy
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_banded

from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.recovery.chain import RoughCourse
from tomo_daq.measurements.homodyne.recovery.densities import Densities, nearest_row
from tomo_daq.measurements.homodyne.recovery.record import Indices, Mask, ShotBlocks

MAX_STEP = 0.3
"""Radians in one round. Further away, the likelihood is no longer a parabola."""
ANCHOR = 0.01
"""Information, in 1 / radian^2, that holds a speed, or a block without data, where it was."""
FREE = 1e4
"""The variance of a step across a gap or a jump."""
MIN_ISLAND = 9
"""Fewer blocks than this between two lost ones are too few to find the scan again."""
SEARCH_FACTOR = 3.0
ROUGHNESS_RANGE = (1e-10, 1e-1)
PERSISTENCE = 0.995
"""The share of the acceleration that lasts from one block to the next."""
BANDS = 4
"""The diagonals of the linear system above the main one."""


@dataclass(frozen=True, eq=False)
class _ScoringStep:
    evidence: float
    """The logarithm of the marginal likelihood, but for a constant."""
    roughness: tuple[float, ...]
    step: Vector
    factor: Vector


class SmoothCourse:
    """A smooth course on `blocks`, which begins as the rough `course`."""

    def __init__(self, course: RoughCourse, blocks: ShotBlocks, rng: np.random.Generator) -> None:
        self.blocks = blocks
        self._length = float(blocks.sizes.mean())
        self._spacing = np.diff(blocks.centres) / self._length
        parent = course.blocks.of_shot[blocks.centres.astype(np.intp)]
        speed = course.speed[parent]
        self.phase: Vector = np.unwrap(
            course.phase[parent] + speed * (blocks.centres - course.blocks.centres[parent])
        )
        self._speed = speed * self._length  # radians a block, which keeps the linear system well scaled
        self.lost: Mask = course.lost[parent]
        self.breaks: Mask = blocks.after_gap[1:] | _middles(self.lost)[1:]
        """True between two blocks whose phases are unrelated."""
        typical = float(np.sqrt(np.mean(self._speed**2))) + 1e-3
        turning = widened(np.diff(np.sign(course.speed), prepend=np.sign(course.speed[0])) != 0)[parent]
        self._turns = turning[1:] * len(course.blocks) / len(blocks)
        self._roughness: tuple[float, ...] = ((0.1 * typical) ** 2, (0.003 * typical) ** 2, 0.1 * typical**2)
        self._noise = rng.standard_normal(2 * len(blocks))
        self.error: Vector = np.zeros(len(blocks))
        """One random draw of the error of `phase`, in radians."""
        self._has_data = ~self.lost

    @property
    def phase_error(self) -> float:
        """The uncertainty of the phases in radians, as a root mean square over the blocks with data."""
        return float(np.sqrt(np.mean(self.error[self._has_data] ** 2)))

    def lose(self, shots: Mask) -> None:
        """Give up the blocks that hold any of these shots, and let the phase jump there."""
        lost = self.lost | np.logical_or.reduceat(shots, self.blocks.starts)
        padded = np.pad(lost, MIN_ISLAND)
        self.lost = scipy.ndimage.binary_closing(padded, np.ones(MIN_ISLAND))[MIN_ISLAND:-MIN_ISLAND]
        self.breaks = self.breaks | _middles(self.lost)[1:]

    def shot_phases(self) -> Vector:
        """The most likely phase of each shot."""
        return self.blocks.shot_phases(self.phase, self._speed / self._length)

    def drawn_phases(self) -> Vector:
        """Phases that are as far from the most likely ones as the true phases are expected to be.

        The most likely phases follow the noise of the shots, which exaggerates squeezing. Phases found from
        other shots blur the state, which understates it. A draw from the posterior does neither. Alternate
        shots take the draw with opposite signs, so that it adds next to no noise to the state.
        """
        error = np.repeat(self.error, self.blocks.sizes)
        error[1::2] *= -1
        return self.shot_phases() + error

    def improve(self, densities: Densities, bins: Indices, usable: Mask) -> None:
        """Move towards the course that best fits the `usable` shots, whose quadrature bins are `bins`."""
        rows = nearest_row(self.shot_phases())
        scores = densities.score.take(rows * densities.grid.quadratures + bins)
        score = self.blocks.sums(scores * usable) * ~self.lost
        information = self.blocks.sums(densities.information.take(rows) * usable) * ~self.lost
        self._has_data = information > 0
        best = self._solve(self._roughness, score, information)
        for axis in range(len(self._roughness)):
            for factor in (SEARCH_FACTOR, 1 / SEARCH_FACTOR):
                trial = list(best.roughness)
                trial[axis] = float(np.clip(trial[axis] * factor, *ROUGHNESS_RANGE))
                other = self._solve(tuple(trial), score, information)
                if other.evidence > best.evidence:
                    best = other
                    break
        self._roughness = best.roughness
        self.phase = self.phase + np.clip(best.step[0::2], -MAX_STEP, MAX_STEP)
        self._speed = self._speed + best.step[1::2]
        self.error = solve_banded((0, BANDS), best.factor, self._noise, check_finite=False)[0::2]

    def _solve(self, roughness: tuple[float, ...], score: Vector, information: Vector) -> _ScoringStep:
        """One step of Fisher scoring, for these variances of the wander, the jerk and the turns."""
        wander, jerk, turn = roughness
        kinks = turn * self._turns + FREE * self.breaks
        half = self._spacing / 2
        # The unknowns alternate: phase, speed, phase, speed. Each Gaussian step is a sum over a few of them,
        # given here as its variance and the factor of each unknown, counted from the step's first block.
        steps: list[tuple[Vector, dict[int, float | Vector]]] = [
            (wander + kinks / 4, {0: -1.0, 1: -half, 2: 1.0, 3: -half}),
            (jerk + kinks[1:] + kinks[:-1], {1: PERSISTENCE, 3: -1 - PERSISTENCE, 5: 1.0}),
        ]
        unknowns = np.column_stack([self.phase, self._speed]).ravel()
        bands, gradient = np.zeros((BANDS + 1, len(unknowns))), np.zeros(len(unknowns))
        evidence = 0.0
        for variance, factors in steps:
            places = {i: slice(i, i + 2 * len(variance), 2) for i in factors}
            value = sum(factors[i] * unknowns[places[i]] for i in factors)
            evidence -= np.sum(value**2 / variance + np.log(variance)) / 2
            for i in factors:
                gradient[places[i]] -= factors[i] * value / variance
            for i, j in combinations_with_replacement(factors, 2):
                bands[BANDS + i - j, places[j]] += factors[i] * factors[j] / variance
        bands[BANDS] += ANCHOR
        bands[BANDS, 0::2] += information
        gradient[0::2] += score
        factor = cholesky_banded(bands, check_finite=False)
        step = cho_solve_banded((factor, False), gradient, check_finite=False)
        evidence += gradient @ step / 2 - np.log(factor[BANDS]).sum()
        return _ScoringStep(float(evidence), roughness, step, factor)


def widened(mask: Mask) -> Mask:
    """The mask with the neighbour on either side of each true entry set too."""
    padded = np.pad(mask, 1)
    return padded[:-2] | mask | padded[2:]


def _middles(mask: Mask) -> Mask:
    """True at the middle of each run of true entries."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    result = np.zeros_like(mask)
    result[(edges[0::2] + edges[1::2]) // 2] = True
    return result
