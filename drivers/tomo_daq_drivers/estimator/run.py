"""The sink between a driver and the service."""

import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from tomo_daq.analysis.determinacy import determinacy
from tomo_daq.analysis.estimate import Estimate
from tomo_daq.stream import Sender
from tomo_daq_drivers.estimator.conditions import Conditions
from tomo_daq_drivers.estimator.reading import Reading


class Run:
    """Passes everything on to `sender`, and remembers what a reading needs but an estimate does not carry."""

    def __init__(self, sender: Sender, calibration: Mapping[str, Any], conditions: Conditions) -> None:
        self.sender, self._conditions = sender, conditions
        self.warn = sender.warn
        self._calibration = calibration
        # These tell which populations are fixed. For light, W(0, 0) tells that at far less cost.
        self._counts = None if sender.model.space.has_cutoff else sender.model.statistics()
        self._lock = threading.Lock()

    def send(self, **columns: ArrayLike) -> None:
        self.sender.send(**columns)
        if self._counts is not None:
            with self._lock:
                self._counts.add(self.sender.model.check(columns))

    def record_calibration(self, calibration: Mapping[str, Any]) -> None:
        self.sender.record_calibration(calibration)
        self._calibration = calibration

    def reading(self, estimate: Estimate) -> Reading:
        fixed = None
        with self._lock:
            if self._counts is not None and self._counts.shots == estimate.shots:
                fixed = determinacy(self.sender.model, self._counts)
        # Unlike the other settings, the confidence can change during a run.
        conditions = replace(self._conditions, confidence=self._conditions.estimator.confidence())
        return Reading(estimate, self.sender.id, self._calibration, fixed, conditions)
