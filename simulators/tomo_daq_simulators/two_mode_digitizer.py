"""A digitizer of no particular make on a simulated bench with two homodyne detectors, one for each mode."""

from dataclasses import dataclass, fields
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qcodes import validators
from qcodes.instrument import InstrumentBaseKWArgs, InstrumentChannel
from qcodes.parameters import Parameter

from tomo_daq_simulators.bench import add_knobs
from tomo_daq_simulators.digitizer import TraceRecorder
from tomo_daq_simulators.optics import Floats, Knobs, Optics
from tomo_daq_simulators.states import State
from tomo_daq_simulators.two_modes import TwoModeSampler, two_mode_state

_SHARED = {"trigger_rate", "signal_shutter", "lo_shutter"}
_OF_A_CONTINUOUS_BEAM = {"continuous", "squeezing_bandwidth", "low_frequency_noise", "low_frequency_corner"}


@dataclass
class DetectorKnobs(Knobs):
    """The knobs of one of the two detectors, with those of the cable to the digitizer."""

    gain: float = 1.0
    """The factor on the detector's voltage, with its noise and its offset. A negative one inverts it."""
    delay: float = 0.0
    """Seconds by which the pulse comes later in its record."""


def _unequal_detectors() -> tuple[DetectorKnobs, DetectorKnobs]:
    """Swapped or shared calibrations then give a wrong state, and the scans pass every pair of phases."""
    return DetectorKnobs(), DetectorKnobs(
        gain=0.7, delay=12e-9, mode_decay=11e-9, offset=-0.003, clearance=16, scan_rate=29, scan_fringes=2.7
    )


class SimulatedDetector(InstrumentChannel):
    """One homodyne detector with its local oscillator. Its knobs are those of a bench of one mode."""

    phase: Parameter
    scanning: Parameter
    gain: Parameter
    delay: Parameter

    def __init__(
        self, bench: TraceRecorder, name: str, knobs: DetectorKnobs, rng: np.random.Generator
    ) -> None:
        super().__init__(bench, name)
        self.optics = Optics(knobs, rng)
        own = {knob.name for knob in fields(knobs)} - _SHARED - _OF_A_CONTINUOUS_BEAM
        add_knobs(self, knobs, self.turn, own)

    def turn(self, knob: str, value: Any) -> None:
        """Set a knob to a value that has been validated."""
        setattr(self.optics.knobs, knob, np.asarray(value).item())


class SimulatedTwoModeDigitizer(TraceRecorder):
    """Two homodyne detectors whose `read_traces` stands for a lab's own function.

    The triggers and the shutters are shared. All other knobs belong to `detectors[0]` or `detectors[1]`.

    Args:
        name: The QCoDeS name.
        state: A name such as "tmsv:0.5" or "noon:1", a ket or a density matrix. Mode 0 is the left factor.
        efficiency: What the optics and photodiodes transmit: one number, or one for each mode.
        seed: Fixes the shots. None gives new ones each time.
        sample_rate: Samples a second.
        records: Triggers in each call.
        samples: Samples in each record.
        monitors: How many phase monitors are recorded after the detectors: none, that of mode 0, or both.
    """

    signal_shutter: Parameter
    lo_shutter: Parameter
    trigger_rate: Parameter

    def __init__(
        self,
        name: str = "bench",
        *,
        state: str | ArrayLike = "tmsv:0.5",
        efficiency: ArrayLike = (0.85, 0.8),
        seed: int | None = 0,
        sample_rate: float = 500e6,
        records: int = 2000,
        samples: int = 100,
        monitors: int = 0,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        self.rng = np.random.default_rng(seed)
        self._prepare(two_mode_state(state), efficiency)
        super().__init__(name, **kwargs)
        self.detectors = tuple(
            self.add_submodule(f"detector{mode}", SimulatedDetector(self, f"detector{mode}", knobs, self.rng))
            for mode, knobs in enumerate(_unequal_detectors())
        )
        """They are also the submodules `detector0` and `detector1`, which a station file can name."""
        add_knobs(self, self.detectors[0].optics.knobs, self._turn_both, _SHARED)
        self._add_settings(sample_rate, records, samples)
        self.monitors = self._setting("monitors", monitors, validators.Ints(0, 2))
        self.state: Parameter = self.add_parameter(
            "state",
            initial_cache_value=state,
            set_cmd=lambda value: self._prepare(two_mode_state(value), self.efficiency()),
        )
        self.efficiency: Parameter = self.add_parameter(
            "efficiency", initial_cache_value=efficiency, set_cmd=lambda new: self._prepare(self._state, new)
        )
        self.last_phases: Floats | None = None
        """The true phases of the latest call, of shape (records, 2)."""

    @property
    def rho(self) -> State:
        """The density matrix before any loss."""
        return self._state if self._state.ndim == 2 else np.outer(self._state, self._state.conj())

    def read_traces(self) -> NDArray[np.float32]:
        """Record new traces, at once.

        Returns:
            Volts of shape (2 + `monitors`, records, samples), with the detectors first.

        Raises:
            ValueError: More than 20 million samples a channel are asked for.
        """
        return self._read(2 + self.monitors())

    def _record(self, records: int, samples: int) -> NDArray[np.float32]:
        waits, phases = self.rng.exponential(1 / self.trigger_rate(), records), np.empty((records, 2))
        for mode, detector in enumerate(self.detectors):
            detector.optics.idle(self.dead_time())
            times, phases[:, mode] = detector.optics.advance(waits)
        quadratures, interval = self._sampler.sample(phases, self.rng), 1 / self.sample_rate()
        volts = np.empty((4, records, samples), np.float32)
        for mode, detector in enumerate(self.detectors):
            starts = np.full(records, -detector.delay())
            traces = detector.optics.record(
                times, phases[:, mode], starts, samples, interval, quadratures[:, mode]
            )
            volts[mode], volts[2 + mode] = detector.gain() * traces.signal, traces.monitor
        self.last_phases = phases
        return volts

    def _turn_both(self, knob: str, value: Any) -> None:
        for detector in self.detectors:
            detector.turn(knob, value)

    def _prepare(self, state: State, efficiency: ArrayLike) -> None:
        self._sampler, self._state = TwoModeSampler(state, efficiency), state
