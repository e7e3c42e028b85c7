"""Fit the advice of the homodyne checks to the options with which the files were read.

The checks see only radians and quadratures of vacuum variance 1/2, often in a service on another computer,
so they can give only general advice. The command that read the files knows more. It keeps what a check
observed, and exchanges the check's sentence of advice for a better one.
"""

import math
from dataclasses import dataclass

from tomo_daq.errors import Notice
from tomo_daq.measurements.homodyne.checks.moments import OFFSET_ADVICE, reported_offset
from tomo_daq.measurements.homodyne.checks.phase_unit import UNIT_ADVICE

_CHECK_THE_COLUMN = (
    "Check the column's unit, and that it holds the phase and not a time, a row number or a voltage."
)


@dataclass(frozen=True)
class OptionsInForce:
    """The options with which a command read its files."""

    vacuum_variance: float = 0.5
    offset: float = 0.0
    phase_unit: str | None = None
    auto_cutoff: bool = False
    """Whether the cutoff was chosen from the data."""
    calibrated: bool = False
    """Whether a calibration, and not the options, set the offset and the vacuum variance."""

    def amend(self, notice: Notice) -> Notice:
        """The warning, with advice that can be followed and has not been followed already."""
        message = notice.message
        if notice.code == "phase_unit":
            for advice in self._unsuitable_unit_advice():
                message = message.replace(advice, _CHECK_THE_COLUMN)
        elif notice.code == "offset":
            message = message.replace(OFFSET_ADVICE, self._offset_advice(reported_offset(message)))
        elif notice.code == "cutoff" and not self.auto_cutoff:
            message += ' With `cutoff="auto"` the data choose the cutoff.'
        return Notice(notice.code, message)

    def _unsuitable_unit_advice(self) -> list[str]:
        """The advice to give "rad" presumes that degrees were read. All other advice presumes radians."""
        suitable = {"rad": ("deg", "pi", "turns"), "deg": ("rad",)}.get(self.phase_unit or "rad", ())
        return [advice for unit, advice in UNIT_ADVICE.items() if unit not in suitable]

    def _offset_advice(self, remaining: float | None) -> str:
        """How to remove the offset that is `remaining` in the quadratures of vacuum variance 1/2."""
        if self.calibrated:
            return "Record the vacuum and calibrate again."
        if remaining is None:
            return OFFSET_ADVICE
        total = self.offset + remaining * math.sqrt(2 * self.vacuum_variance)
        # Enough digits to show a small correction to a large offset.
        digits = 3 + math.ceil(math.log10(max(abs(total) / math.sqrt(self.vacuum_variance), 1)))
        value = f"{total:.{digits}g}"
        if self.offset:
            action = f"Change `offset` from {self.offset:g} to {value}"
        else:
            action = f"Subtract it with `offset={value}`"
        return f"{action}, which is in the files' units, or record the vacuum again."
