"""The sink between a driver and the service."""

import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from tomo_daq.analysis.determinacy import determinacy
from tomo_daq.analysis.estimate import Estimate
from tomo_daq.stream import Sender
from tomo_daq_drivers.estimator.conditions import RunConditions
from tomo_daq_drivers.estimator.held_estimate import HeldEstimate


class EstimatorSink:
    """Passes everything on to `sender`, and remembers what a reading needs but an estimate does not carry."""

    def __init__(self, sender: Sender, calibration: Mapping[str, Any], conditions: RunConditions) -> None:
        self.sender, self._conditions = sender, conditions
        self.warn = sender.warn
        self._calibration = calibration
        # The counts show which populations the data fix. For light they are not kept, because the estimate
        # says whether W(0, 0) is fixed, which answers the same question at far less cost.
        self._counts = None if sender.model.space.has_cutoff else sender.model.statistics()
        self._lock = threading.Lock()

    def send(self, **columns: ArrayLike) -> None:
        """Send a batch to the service, and note which settings it measured."""
        self.sender.send(**columns)
        if self._counts is not None:
            with self._lock:
                self._counts.add(self.sender.model.check(columns))

    def record_calibration(self, calibration: Mapping[str, Any]) -> None:
        """Send a calibration to the service, and keep it as the latest."""
        self.sender.record_calibration(calibration)
        self._calibration = calibration

    def held_estimate(self, estimate: Estimate) -> HeldEstimate:
        """Return an estimate of this run together with its id, calibration and settings."""
        fixed = None
        with self._lock:
            if self._counts is not None and self._counts.shots == estimate.shots:
                fixed = determinacy(self.sender.model, self._counts)
        # Unlike the other settings, the confidence can change during a run.
        conditions = replace(self._conditions, confidence=self._conditions.estimator.confidence())
        return HeldEstimate(estimate, self.sender.id, self._calibration, fixed, conditions)
