"""A sequencer of no particular make on a simulated ion trap: a plain function that returns photon counts."""

import time
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qcodes.instrument import InstrumentBaseKWArgs

from tomo_daq_simulators.ions.instrument import SimulatedTrap

_MAX_SHOTS = 1_000_000
"""In one call, so that a slip of the finger cannot fill the memory."""
_DRIFT_STEPS = 10
"""A drifting phase moves on so many times within a call."""


@dataclass
class SequencerFaults:
    """What can be made to go wrong. A fault lasts until it is cleared."""

    no_shots: bool = False
    """The sequence does not run, and the previous counts come again."""
    disconnected: bool = False
    """`counts` raises `ConnectionError`."""
    missed_gate: bool = False
    """The last shot of each call is missing."""
    negative_count: bool = False
    """The last shot of each call has the placeholder -1."""


class SimulatedSequencer(SimulatedTrap):
    """An ion trap whose `counts` stands for a lab's own function, as `GenericPMT` takes it.

    Args:
        name: The QCoDeS name.
        experiment: An `Ions` model, or its fields as plain values. None is a parity scan of two ions.
        state: "ghz", "w", a letter of 0 1 + - r l for each ion, a ket or a density matrix.
        shot_rate: Shots per second. A call waits for as long as its shots take.
        seed: Fixes the shots. None gives new ones each time.
    """

    def __init__(
        self,
        name: str = "trap",
        *,
        experiment: Any = None,
        state: str | ArrayLike = "ghz",
        shot_rate: float = 5000.0,
        seed: int | None = 0,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        super().__init__(name, experiment=experiment, state=state, shot_rate=shot_rate, seed=seed, **kwargs)
        self.faults = SequencerFaults()
        self._buffer = np.zeros((0, len(self.trap.sequence.detectors)), np.int64)

    def counts(self, setting: int, shots: int) -> NDArray[np.int64]:
        """Run `shots` shots at the setting with this index.

        Returns:
            Photons of shape (shots,) for one detector, and (shots, detectors) for several.

        Raises:
            ValueError: There is no such setting, or `shots` is not from 1 to a million.
        """
        if self.faults.disconnected:
            raise ConnectionError("the sequencer does not answer")
        if setting not in range(len(self.trap.sequence.settings)):
            raise ValueError(f"the sequencer has no setting {setting}")
        if not 1 <= shots <= _MAX_SHOTS:
            raise ValueError(f"a call runs from 1 to {_MAX_SHOTS:,} shots, not {shots}")
        if not self.faults.no_shots:
            steps = min(shots, _DRIFT_STEPS) if self.trap.conditions.phase_drift else 1
            parts = np.array_split(np.arange(shots), steps)
            self._buffer = np.concatenate([self.trap.shoot(setting, len(part)) for part in parts])
            time.sleep(shots / self.shot_rate())
        photons = self._buffer[: -1 if self.faults.missed_gate else None].copy()
        if self.faults.negative_count:
            photons[-1:] = -1
        return photons[:, 0] if photons.shape[1] == 1 else photons
