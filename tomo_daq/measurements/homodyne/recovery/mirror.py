"""Find the sign of a phase of which a monitor gives only the cosine.

The sign can change only where the fringe has an extreme. It nearly always does, unless the scan turns back
right there, and that a monitor cannot see. Nor can it see which way the scan runs after a gap. So the
quadratures have a say: each piece of the scan takes the sign under which it agrees with the shots before it.
If the state is its own mirror image they cannot tell, but then the sign does not matter.
"""

from dataclasses import dataclass

import numpy as np

from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.measurements.homodyne.recovery.densities import FLOOR, WorkingState, nearest_row
from tomo_daq.measurements.homodyne.recovery.record import Indices, Mask

MEMORY = 20_000
"""So many of the latest shots make the state that the next block is compared with."""
FIRST_SHOTS = 400
"""The first state is fitted to half a fringe, or to this many shots if that is more."""
FIRST_ROUNDS, LATER_ROUNDS = 4, 1
CERTAIN = 1e3
"""Nats of evidence that settle a sign."""
LEANING = 0.1
"""Nats a radian: enough to break a tie, and no more."""


@dataclass(frozen=True, eq=False)
class FringePieces:
    """A block of shots, cut wherever the sign of the phase might change."""

    angle: Vector
    """The size of each shot's phase, from 0 to pi."""
    usable: Mask
    starts: Indices
    """The first shot of each piece."""
    flip_chances: Vector
    """For each piece but the first, the chance that its sign differs from that of the piece before."""
    rising: tuple[int, int]
    """The first and the last shot of a pass from one extreme to the other. It counts as rising at first."""

    def likeliest_signs(self, evidence: Vector) -> Vector:
        """Each shot's sign, given for each shot the nats by which it favours plus over minus (Viterbi)."""
        favour = np.add.reduceat(evidence, self.starts).tolist()
        stay = np.log(1 / self.flip_chances - 1).tolist()  # nats by which keeping the sign beats changing it
        # Forwards, `lead` is how much better the best history ending in plus is than that ending in minus.
        leads = [favour[0]]
        for cost, own in zip(stay, favour[1:], strict=True):
            leads.append(own + max(leads[-1] + cost, 0) - max(leads[-1], cost))
        signs = [1.0 if leads[-1] >= 0 else -1.0]
        for cost, lead in zip(stay[::-1], leads[-2::-1], strict=True):
            signs.append(1.0 if lead + signs[-1] * cost >= 0 else -1.0)
        return np.repeat(signs[::-1], np.diff(self.starts, append=len(evidence)))


class PhaseSigns:
    """Gives the blocks of one run signs that agree with one another."""

    def __init__(self) -> None:
        self._rho: Matrix | None = None
        self._phase, self._quadrature = np.zeros(0), np.zeros(0)

    def choose(self, pieces: FringePieces, quadrature: Vector) -> tuple[Vector, Vector]:
        """The sign of each shot's phase, and the nats by which its quadrature favours plus over minus.

        Raises:
            InputError: If the quadratures are too large for any cutoff.
        """
        earlier = len(self._phase)
        state = WorkingState(np.concatenate([self._quadrature, quadrature]), self._rho)
        usable = state.ordinary & np.concatenate([np.ones(earlier, bool), pieces.usable])
        first, last = pieces.rising
        middle, rise = (first + last) // 2, np.sign(pieces.angle[last] - pieces.angle[first])
        if self._rho is None:
            # Where the monitor leaves the sign open, as after a jump, start from a rising phase.
            evidence, chosen = LEANING * np.gradient(pieces.angle), np.zeros(len(quadrature), bool)
            evidence[middle] = CERTAIN * rise
            chosen[first : max(last, first + FIRST_SHOTS)] = True
            state.fit(pieces.likeliest_signs(evidence) * pieces.angle, chosen & usable)
        signs, evidence = _signs_under(state, pieces, earlier)
        for _ in range(FIRST_ROUNDS if self._rho is None else LATER_ROUNDS):
            state.fit(np.concatenate([self._phase, signs * pieces.angle]), usable)
            signs, evidence = _signs_under(state, pieces, earlier)
        if self._rho is None and signs[middle] == -rise:  # the fits have settled on the mirror image
            signs, evidence, state.rho = -signs, -evidence, state.rho.conj()
        self._rho = state.rho
        self._phase = np.concatenate([self._phase, signs * pieces.angle])[usable][-MEMORY:]
        self._quadrature = np.concatenate([self._quadrature, quadrature])[usable][-MEMORY:]
        return signs, evidence


def _signs_under(state: WorkingState, pieces: FringePieces, earlier: int) -> tuple[Vector, Vector]:
    """The even shots choose the signs of the odd ones and the reverse, so noise cannot become coherence."""
    table, bins = np.log(state.densities().values + FLOOR), state.bins[earlier:]
    evidence = (
        table[nearest_row(pieces.angle), bins] - table[nearest_row(-pieces.angle), bins]
    ) * pieces.usable
    odd = np.arange(len(bins)) % 2 == 1
    return np.where(
        odd, pieces.likeliest_signs(evidence * ~odd), pieces.likeliest_signs(evidence * odd)
    ), evidence
