"""A QCoDeS driver for the measurement. In place of hardware, it simulates a coherent state."""

import threading
from typing import Any

import numpy as np

from displaced_counting.model import DisplacedCounting
from tomo_daq_drivers import ShotSource, Sink

SHOTS_PER_SETTING = 100


class SimulatedCounter(ShotSource):
    """Goes through the displacements of `model` again and again, and sends a table after each round."""

    def __init__(self, name: str, model: DisplacedCounting, amplitude: complex, seed: int = 0) -> None:
        super().__init__(name)
        self._model, self._amplitude, self._rng = model, amplitude, np.random.default_rng(seed)

    def measurement_model(self) -> DisplacedCounting:
        return self._model

    def calibration_record(self) -> dict[str, Any]:
        return {"efficiency": self._model.efficiency}

    def take_shots(self, sink: Sink, shots: int | None, stop: threading.Event) -> None:
        taken = 0
        while (shots is None or taken < shots) and not stop.wait(0.002):
            counts = np.array([self._count(complex(*parts)) for parts in self._model.displacements])
            sink.send(counts=counts)
            taken += counts.sum()

    def _count(self, displacement: complex) -> np.ndarray:
        """A displaced coherent state is another one, so its clicks are Poissonian."""
        mean = self._model.efficiency * abs(self._amplitude + displacement) ** 2
        clicks = np.minimum(self._rng.poisson(mean, SHOTS_PER_SETTING), self._model.resolved)
        return np.bincount(clicks, minlength=self._model.resolved + 1)
