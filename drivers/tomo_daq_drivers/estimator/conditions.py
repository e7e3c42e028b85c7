"""The settings that an estimate was made with, and which readings a change of each makes out of date."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
from qcodes.instrument import Instrument

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.targets import target_state
from tomo_daq.analysis.uncertainty.claims import Claim
from tomo_daq.errors import InputError
from tomo_daq_drivers.estimator.settings import EstimatorSettings
from tomo_daq_drivers.source import ShotSource

_OF_THE_RUN = ("shots", "run_id", "calibration")
"""The readings that describe the raw run, and so stay true whatever is set later."""
_OF_THE_TARGET = (
    "undetermined",
    "verdict",
    "error_budget",
    "conditions",
    *(name + end for name in ("fidelity", "target_phase") for end in ("", "_low", "_high")),
)
"""The readings that depend on the target."""


@dataclass(frozen=True)
class RunConditions:
    """The settings of the estimator and of its source."""

    estimator: EstimatorSettings
    source: ShotSource
    analysis: dict[str, Any]
    target: Any
    best_phase: bool
    max_gap: float
    confidence: float | None

    @classmethod
    def now(cls, estimator: EstimatorSettings, source: ShotSource) -> "RunConditions":
        """Return a copy of the present settings of both instruments."""
        target = deepcopy(estimator.target())
        analysis = source.analysis_settings()
        return cls(
            estimator,
            source,
            analysis,
            target,
            estimator.best_phase(),
            estimator.max_gap(),
            estimator.confidence(),
        )

    def changed(self, reading: str, estimate: Estimate) -> str | None:
        """The name of a setting that this reading of `estimate` depends on and that has changed, if any."""
        estimator = self.estimator
        if reading in _OF_THE_RUN:
            return None
        if Instrument.is_valid(self.source):  # An estimate can still be read once its source is closed.
            for name, value in self.source.analysis_settings().items():
                if value != self.analysis.get(name):
                    return f"{self.source.name}.{name}"
        if reading in _OF_THE_TARGET and not self._has_same_target(estimate):
            return f"{estimator.name}.target"
        if reading in _OF_THE_TARGET and estimator.best_phase() != self.best_phase:
            return f"{estimator.name}.best_phase"
        if reading == "converged" and estimator.max_gap() != self.max_gap:
            return f"{estimator.name}.max_gap"
        is_bound = reading.endswith(("_low", "_high")) and reading not in estimate.metrics
        if reading == "verdict" and not self._has_same_claim(estimate):
            return f"{estimator.name}.claim"
        if (is_bound or reading == "verdict") and not self._has_same_level(estimate):
            return f"{estimator.name}.confidence"
        return None

    def _has_same_claim(self, estimate: Estimate) -> bool:
        """A verdict stays valid after the claim is cleared, but must not pass for that of another claim."""
        claim = self.estimator.claim()
        if claim is None or estimate.window is not None:
            return True
        return estimate.verdict is not None and estimate.verdict.claim == str(Claim.parse(claim))

    def _has_same_target(self, estimate: Estimate) -> bool:
        target = self.estimator.target()
        if np.array_equal(target, self.target):
            return True
        if target is None or self.target is None:
            return False
        try:
            now, then = (target_state(each, estimate.model) for each in (target, self.target))
        except InputError:
            return False
        return now.shape == then.shape and np.allclose(now, then, 0, 1e-12)

    def _has_same_level(self, estimate: Estimate) -> bool:
        level = self.estimator._level()
        # Intervals that were made only because of `interval_width` or `claim` stay valid after it is cleared.
        return level == estimate.confidence or (level is None and self.confidence is None)
