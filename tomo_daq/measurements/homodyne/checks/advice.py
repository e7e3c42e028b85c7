"""Fit the advice of the homodyne checks to the options with which the files were read.

The checks see only radians and quadratures of vacuum variance 1/2, often in a service on another computer.
They cannot know which options are in force, so the command that read the files amends what they advise.
"""

import math
import re
from dataclasses import dataclass

from tomo_daq.errors import Notice
from tomo_daq.measurements.homodyne.checks.moments import OFFSET_ADVICE
from tomo_daq.measurements.homodyne.checks.phase_unit import UNIT_ADVICE
from tomo_daq.measurements.homodyne.checks.truncation import AUTO_ADVICE


@dataclass(frozen=True)
class OptionsInForce:
    """The command's options of these names. `calibrated` says that a calibration sets offset and scale."""

    vacuum_variance: float = 0.5
    offset: float = 0.0
    phase_unit: str | None = None
    auto_cutoff: bool = False
    calibrated: bool = False

    def amend(self, notice: Notice) -> Notice:
        """The warning, without advice that has been followed already or that cannot be followed."""
        message = notice.message
        if notice.code == "phase_unit":
            message = self._phase_unit(message)
        elif notice.code == "offset":
            message = self._offset(message)
        elif notice.code == "cutoff" and self.auto_cutoff:
            message = message.replace(AUTO_ADVICE, "")
        return Notice(notice.code, message)

    def _phase_unit(self, message: str) -> str:
        for unit, advice in UNIT_ADVICE.items():
            presumed = "deg" if unit == "rad" else "rad"
            if (self.phase_unit or "rad") != presumed:
                message = message.replace(
                    advice,
                    "Check the column's unit, and that it holds the phase and not a time, a row number or "
                    "a voltage.",
                )
        return message

    def _offset(self, message: str) -> str:
        if self.calibrated:
            return message.replace(OFFSET_ADVICE, "Record the vacuum and calibrate again.")
        found = re.search(r"mean of (-?\d+\.\d+)", message)
        if found is None:
            return message
        total = self.offset + float(found[1]) * math.sqrt(2 * self.vacuum_variance)
        # Enough digits to show a small correction to a large offset.
        digits = 3 + max(0, math.ceil(math.log10(abs(total) / math.sqrt(self.vacuum_variance) + 1e-9)))
        value = f"{total:.{digits}g}"
        action = f"Change --offset from {self.offset:g} to" if self.offset else "Subtract it with --offset"
        advice = f"{action} {value}, which is in the files' units, or record the vacuum again."
        return message.replace(OFFSET_ADVICE, advice)
