"""Find the local oscillator's phase from the quadratures themselves."""

from tomo_daq.measurements.homodyne.recovery.live import LivePhaseRecovery
from tomo_daq.measurements.homodyne.recovery.recover import recover_phase
from tomo_daq.measurements.homodyne.recovery.result import RecoveredPhase

__all__ = ["LivePhaseRecovery", "RecoveredPhase", "recover_phase"]
