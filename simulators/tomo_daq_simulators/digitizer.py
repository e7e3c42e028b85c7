"""A digitizer of no particular make on a simulated homodyne bench: a plain function that returns volts."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qcodes import validators
from qcodes.instrument import InstrumentBaseKWArgs
from qcodes.parameters import Parameter

from tomo_daq_simulators.bench import SimulatedBench
from tomo_daq_simulators.instrument import SimulatedInstrument, WholeKnob
from tomo_daq_simulators.optics import BenchTraces

_MAX_SAMPLES = 20_000_000
"""In one call, so that a slip of the finger cannot fill the memory."""


@dataclass
class DigitizerFaults:
    """What can be made to go wrong. A fault lasts until it is cleared."""

    no_triggers: bool = False
    """The previous traces come again, as from an oscilloscope that did not trigger."""
    disconnected: bool = False
    """`read_traces` raises `ConnectionError`."""
    not_a_number: bool = False
    """One sample of the detector's is NaN."""


class TraceRecorder(SimulatedInstrument):
    """The settings and the faults of a digitizer that is read by a function, whatever is on its inputs."""

    @abstractmethod
    def _record(self, records: int, samples: int) -> NDArray[np.float32]:
        """New volts, of shape (channels, records, samples)."""

    @abstractmethod
    def read_traces(self) -> NDArray[np.float32]:
        """Record new traces, at once."""

    def _add_settings(self, sample_rate: float, records: int, samples: int) -> None:
        self.faults = DigitizerFaults()
        self._volts: NDArray[np.float32] | None = None
        self.sample_rate = self._setting("sample_rate", sample_rate, validators.Numbers(1, 1e12), "Hz")
        self.records = self._count("records", records)
        self.samples = self._count("samples", samples)
        self.dead_time = self._setting("dead_time", 0.013, validators.Numbers(0, 1e3), "s")
        """The time between calls on the bench's clock, in which the scan goes on unseen."""
        self.traces: Parameter = self.add_parameter(
            "traces", unit="V", get_cmd=self.read_traces, snapshot_get=False, snapshot_value=False
        )
        """`read_traces` as a QCoDeS parameter, which a station file can name."""

    def _read(self, channels: int) -> NDArray[np.float32]:
        """The first `channels` of a new recording, with any faults."""
        if self.faults.disconnected:
            raise ConnectionError("the digitizer does not answer")
        if self._volts is None or not self.faults.no_triggers:
            records, samples = self.records(), self.samples()
            if records * samples > _MAX_SAMPLES:
                raise ValueError(f"{records} records of {samples} samples are over {_MAX_SAMPLES:,} in all")
            self._volts = self._record(records, samples)
        volts = self._volts[:channels].copy()
        if self.faults.not_a_number:
            volts[0, -1, -1] = np.nan
        return volts

    def _count(self, name: str, value: int) -> Parameter:
        return self.add_parameter(name, WholeKnob, initial_value=value, vals=validators.Ints(1), set_cmd=None)

    def _setting(self, name: str, value: float, vals: validators.Validator, unit: str = "") -> Parameter:
        return self.add_parameter(name, initial_value=value, vals=vals, unit=unit, set_cmd=None)


class SimulatedDigitizer(SimulatedBench, TraceRecorder):
    """A homodyne bench whose `read_traces` stands for a lab's own function, as `GenericHomodyne` takes it.

    Args:
        name: The QCoDeS name.
        state: A name such as "squeezed:0.5", a ket or a density matrix.
        efficiency: What the optics and photodiodes transmit.
        seed: Fixes the shots. None gives new ones each time.
        sample_rate: Samples a second.
        records: Triggers in each call.
        samples: Samples in each record. A `continuous` bench gives one record of `records` x `samples`.
        monitor: Whether the monitor is recorded too, as a second channel.
    """

    def __init__(
        self,
        name: str = "bench",
        *,
        state: str | ArrayLike = "cat:1.8:odd",
        efficiency: float = 0.85,
        seed: int | None = 0,
        sample_rate: float = 500e6,
        records: int = 2000,
        samples: int = 100,
        monitor: bool = False,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        super().__init__(name, state=state, efficiency=efficiency, seed=seed, **kwargs)
        self._add_settings(sample_rate, records, samples)
        self.monitor = self._setting("monitor", monitor, validators.Bool())
        self.last_traces: BenchTraces | None = None
        """What the latest call recorded, with the true times and phases."""

    def read_traces(self) -> NDArray[np.float32]:
        """Record new traces, at once.

        Returns:
            Volts of shape (records, samples), or (2, records, samples) with the `monitor`. A `continuous`
            bench gives a vector, or (2, 1, samples) with the monitor.

        Raises:
            ValueError: More than 20 million samples are asked for.
        """
        volts = self._read(1 + self.monitor())
        return volts if self.monitor() else volts[0, 0] if self.optics.knobs.continuous else volts[0]

    def _record(self, records: int, samples: int) -> NDArray[np.float32]:
        if self.optics.knobs.continuous:
            records, samples = 1, records * samples
        self.optics.idle(self.dead_time())
        self.last_traces = self.optics.shoot(np.zeros(records), samples, 1 / self.sample_rate())
        return np.stack([self.last_traces.signal, self.last_traces.monitor])
