"""Find the rough course of the scan, with its turns and jumps, by a hidden Markov chain.

In each block the scan is either at one of `CELLS` phases with one of the `SPEEDS`, or it is lost, as in the
flyback of a sawtooth. A lost block has the phase-averaged distribution, and any phase may follow it.
"""

from dataclasses import dataclass

import numpy as np

from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.recovery.densities import FLOOR, PHASES, Densities
from tomo_daq.measurements.homodyne.recovery.record import Indices, Mask, ShotBlocks

CELLS = 64
CELL = 2 * np.pi / CELLS
SPEEDS = np.arange(-5, 6)
"""Cells a block."""
BLOCK_ANGLE = 2.5 * CELL
"""Radians that a block should span at the typical speed, which leaves room for twice that speed."""
MAX_INFORMATION = 2 / CELL**2
"""Blocks that fix the phase to much less than a cell are given less weight, as no cell would fit them."""

# The chances, from one block to the next, of each thing that a scan does.
SLIPS = np.arange(-2, 3)
SLIP_CHANCES = np.array([0.005, 0.17, 0.65, 0.17, 0.005])
CHANGE_SPEED = 0.03
REVERSE = 0.005
GET_LOST = 1e-4
STAY_LOST = 0.5
MAX_LOST_COST = 6.0
"""Nats. A block that holds a jump fits the phase-averaged distribution badly, but must still get lost."""
AGAINST_RAMP = 0.1
"""The weight of a block that moves against the ramp. It is not zero, because a piezo lags."""
MIN_AGREEMENT = 0.7
"""A course follows the ramp if the blocks that move with it outnumber the others by this share of all."""


@dataclass(frozen=True, eq=False)
class RoughCourse:
    """For each block: the phase at its centre, the speed in radians a shot, and whether it is lost."""

    blocks: ShotBlocks
    phase: Vector
    speed: Vector
    lost: Mask
    follows_ramp: bool
    """Whether a ramp was recorded, and the course turns where it does."""


def follow(
    densities: Densities, bins: Indices, blocks: ShotBlocks, ramp: Vector | None, shots: slice
) -> RoughCourse:
    """The likeliest course, judged from `shots` alone. `bins` holds the quadrature bin of every shot."""
    weights, lost_weights = _block_weights(densities, bins, blocks, shots)
    slope = np.zeros(len(blocks)) if ramp is None else _ramp_slope(ramp, blocks)
    directions = np.where(np.outer(slope, SPEEDS) < 0, AGAINST_RAMP, 1.0)
    chances, lost_chances = _forward(weights, lost_weights, directions, blocks.after_gap)
    cell, speed, lost = _backward(chances, lost_chances, blocks.after_gap)
    follows_ramp = bool(abs(np.sign(slope * speed)[~lost].sum()) > MIN_AGREEMENT * np.sum(~lost))
    return RoughCourse(
        blocks, cell.astype(float) * CELL, speed * CELL / blocks.sizes.max(), lost, follows_ramp
    )


def _ramp_slope(ramp: Vector, blocks: ShotBlocks) -> Vector:
    """The ramp's slope in each block, or zero where it cannot be told from the ramp's noise."""
    time = blocks.shot_phases(np.zeros(len(blocks)), np.ones(len(blocks)))
    noise = np.diff(ramp).std() * np.sqrt(blocks.sums(time**2) / 2)
    slope = blocks.sums(ramp * time)
    return np.where(np.abs(slope) > 3 * noise, slope, 0.0)


def _block_weights(
    densities: Densities, bins: Indices, blocks: ShotBlocks, shots: slice
) -> tuple[Vector, Vector]:
    """The relative likelihood of each block at each cell, and of its being lost."""
    width = densities.grid.quadratures
    counts = np.bincount(blocks.of_shot[shots] * width + bins[shots], minlength=len(blocks) * width)
    cells = densities.values[:: PHASES // CELLS]
    swept = (np.roll(cells, 1, axis=0) + 2 * cells + np.roll(cells, -1, axis=0)) / 4
    table = np.log(np.vstack([swept, cells.mean(axis=0)]) + FLOOR)
    scores = counts.reshape(-1, width).astype(np.float64) @ table.T
    scores /= max(densities.information.mean() * counts.sum() / len(blocks) / MAX_INFORMATION, 1.0)
    scores -= scores.max(axis=1, keepdims=True)
    return np.exp(np.maximum(scores[:, :-1], -50)), np.exp(np.maximum(scores[:, -1], -MAX_LOST_COST))


def _speed_changes() -> Vector:
    """At [new, old], the chance of going from one speed to another."""
    same = np.eye(len(SPEEDS))
    changes = same + CHANGE_SPEED * (np.eye(len(SPEEDS), k=1) + np.eye(len(SPEEDS), k=-1))
    changes += REVERSE * changes[::-1]
    return np.asarray(changes / changes.sum(axis=0))


def _forward(weights: Vector, lost_weights: Vector, directions: Vector, gap: Mask) -> tuple[Vector, Vector]:
    """The chances at [block, speed, cell], and those of being lost, given the shots up to each block."""
    changes, states = _speed_changes(), len(SPEEDS) * CELLS
    slips = sum(p * np.roll(np.eye(CELLS), n, axis=1) for n, p in zip(SLIPS, SLIP_CHANCES, strict=True))
    origins = np.arange(len(SPEEDS))[:, None] * CELLS + (np.arange(CELLS) - SPEEDS[:, None]) % CELLS
    chances = directions[:, :, None] * weights[:, None, :]
    lost_chances, lost = np.empty(len(weights)), 0.0
    previous = chances[0]
    for block, (now, fresh, weight) in enumerate(zip(chances, gap, lost_weights.tolist(), strict=True)):
        if fresh:
            now /= states
            lost = GET_LOST * weight
        else:
            moved = changes.dot(previous).dot(slips).take(origins)
            moved += lost * (1 - STAY_LOST) / states
            now *= moved
            lost = (lost * STAY_LOST + (1 - lost) * GET_LOST) * weight
        total = float(now.sum()) + lost
        now /= total
        lost_chances[block] = lost = lost / total
        previous = now
    return chances, lost_chances


def _backward(chances: Vector, lost_chances: Vector, gap: Mask) -> tuple[Indices, Indices, Mask]:
    """Go back in time, choosing for each block the likeliest way into the block after it."""
    steps = _speed_changes()[:, :, None] * SLIP_CHANCES
    origins = (np.arange(CELLS)[:, None] - SPEEDS[:, None, None] - SLIPS) % CELLS
    found = (1 - STAY_LOST) / chances[0].size
    last = np.append(gap[1:], True).tolist()
    cell, speed, lost = 0, 0, False
    path = []
    for block in reversed(range(len(chances))):
        chance = lost_chances[block]
        if last[block] or lost:
            speed, cell = divmod(int(chances[block].argmax()), CELLS)
            lost = chance > 0.5 if last[block] else chance * STAY_LOST > (1 - chance) * GET_LOST
        else:
            cells = origins[speed, cell]
            ways = chances[block].take(cells, axis=1) * steps[speed]
            speed, slip = divmod(int(ways.argmax()), len(SLIPS))
            cell, lost = cells[slip], chance * found > ways[speed, slip]
        path.append((cell, speed, lost))
    result = np.array(path[::-1], dtype=np.intp)
    return result[:, 0], SPEEDS[result[:, 1]], result[:, 2] == 1
