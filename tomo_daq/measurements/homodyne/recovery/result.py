"""What phase recovery returns, and what it tells the user."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Batch, Matrix, Vector
from tomo_daq.measurements.homodyne.phase_errors import blurred
from tomo_daq.measurements.homodyne.recovery.record import Mask
from tomo_daq.models.spaces.squeezing import NoiseEllipse

Status: TypeAlias = Literal[
    "recovered",
    "no_phase",
    "no_scan",
    "too_fast",
    "too_narrow",
    "ambiguous",
    "unsteady",
    "unexplained",
    "too_bright",
]

MESSAGES: dict[Status, str] = {
    "no_phase": "There is no phase to find: the mean and the variance of the quadrature change by no more "
    "than noise or a drift of the detector could cause. The result is the phase-averaged state. That is "
    "right for vacuum, thermal light and Fock states. If you expected more, check that the phase is scanned.",
    "no_scan": "The quadratures have a steady mean, or less noise than the vacuum, so the phase seems not to "
    "be scanned. Check the scan and the vacuum calibration.",
    "too_fast": "The phase moves too fast to be followed at this strength of signal. Scan more slowly.",
    "too_narrow": "The scan cannot be seen to cover more than half a fringe (pi) without a gap. Widen the "
    "scan to over a fringe. If the shots come in separate acquisitions, such as an oscilloscope's sequences, "
    "each must hold that much: scan faster, or take more shots in each.",
    "ambiguous": "The variance swings evenly, and the data do not show where the scan turns. A steady scan "
    "of one state and a narrow sine scan of a more strongly squeezed one both give such data. Record the "
    "ramp too, or scan over more than a fringe and include its turns or fly-backs in each acquisition.",
    "unsteady": "The signal changes, but not as in a steady scan. The scan may turn back too soon or right "
    "at an extreme of the signal, each acquisition may hold less than half a fringe, or the phase, offset or "
    "gain may be drifting. Widen the scan, make it faster, or record its ramp too.",
    "unexplained": "No single state under a scanned phase explains these quadratures. The state may have "
    "changed, the vacuum calibration may be wrong, or each acquisition may hold less than half a fringe "
    "(then scan faster or wider, or take more shots in each).",
    "too_bright": "The quadratures are too large for any state that can be fitted. Check the vacuum "
    "calibration: the vacuum's variance must be 1/2.",
}
UNPROVEN = (
    "The data do not show where the scan turns, so check that it covers more than half a fringe: a much "
    "narrower sine scan can look the same."
)


@dataclass(frozen=True, eq=False)
class RecoveredPhase:
    """Shots in their original order, each with its phase if it has one."""

    status: Status
    """"recovered"; "no_phase", for which the phases are random; or why the scan was refused."""
    quadrature: Vector
    phase: Vector
    """Radians, from 0 to 2 pi. NaN for a shot that must not be fitted, as all are in a refused scan."""
    rho: Matrix | None = None
    """The detected state, with no correction for loss, against which the phases were found."""
    phase_error: float = math.nan
    """The uncertainty of a recovered phase in radians, as a root mean square."""
    proven_wide: bool = False
    """Whether the scan was seen to turn or fly back in a way that proves it wider than half a fringe."""

    @property
    def kept(self) -> Mask:
        """Which shots have a phase."""
        return np.isfinite(self.phase)

    @property
    def columns(self) -> dict[str, Vector]:
        """The shots that have a phase, for a plain `Homodyne`, whose intervals take the phases as exact."""
        kept = self.kept
        return {"phase": self.phase[kept], "quadrature": self.quadrature[kept]}

    @property
    def batch(self) -> Batch:
        """All shots, for `phase_mode="recover"`. A shot with no phase has `phased` 0 and `phase` 0."""
        return {
            "phase": np.nan_to_num(self.phase),
            "quadrature": self.quadrature,
            "phased": self.kept.astype(np.int64),
            "phase_error": self.kept * np.nan_to_num(self.phase_error),
        }

    @property
    def extra_errors(self) -> tuple[float, float]:
        """The fidelity, and the squeezing in dB, that phase noise of the size `phase_error` would cost."""
        if self.rho is None:
            return 0.0, 0.0
        noisy = blurred(self.rho, self.phase_error**2)
        overlap = np.vdot(self.rho, self.rho - noisy).real / np.vdot(self.rho, self.rho).real
        return float(overlap), abs(
            10 * math.log10(NoiseEllipse.of(noisy).least / NoiseEllipse.of(self.rho).least)
        )

    @property
    def uncertainty(self) -> str:
        """For recovered phases, how much they add to the errors of the state, in words and numbers."""
        fidelity, decibels = np.maximum(self.extra_errors, (0.0001, 0.01))  # so that neither reads as zero
        text = (
            f"The recovered phases are uncertain by {self.phase_error:.2f} rad. Phase noise of that size "
            f"lowers a fidelity by {fidelity:.4f} and hides {decibels:.2f} dB of squeezing. The values are "
            "not corrected for it, but their intervals include it. A slower scan reduces it."
        )
        return text if self.proven_wide else f"{text} {UNPROVEN}"

    @property
    def notice(self) -> Notice:
        """What to show the user beside the state, or instead of it."""
        if self.status == "recovered":
            return Notice("phase_uncertain", self.uncertainty)
        if self.status == "no_phase":
            return Notice("no_phase", MESSAGES["no_phase"])
        return Notice("phase_not_recovered", MESSAGES[self.status])
