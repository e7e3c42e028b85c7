"""The trap, the lab's sequencer and the counter as one QCoDeS instrument."""

from typing import Any, Unpack

from numpy.typing import ArrayLike
from qcodes.instrument import InstrumentBaseKWArgs
from qcodes.parameters import Parameter
from qcodes.validators import Enum, Ints

from tomo_daq.errors import InstrumentError
from tomo_daq_simulators.instrument import WholeKnob
from tomo_daq_simulators.ions.instrument import SimulatedTrap
from tomo_daq_simulators.nidaqmx.counter import Counter, NIDaqFaults


class SimulatedNIDaq(SimulatedTrap):
    """An NI gRPC Device Server with one counter on an ion trap, listening at `address` and `port`.

    The counter is Dev1/ctr0, with the PMT on /Dev1/PFI0 and the gate on /Dev1/PFI1. The parameters `setting`
    and `burst` stand for the lab's sequencer. `faults` says what goes wrong.

    Args:
        port: 0 takes a free one.
        free_running: Whether shots come all the time, or only as many as `burst` is set to. By default they
            run freely if a shot has one gate.
    """

    def __init__(
        self,
        name: str = "trap",
        port: int = 0,
        *,
        experiment: Any = None,
        state: str | ArrayLike = "ghz",
        shot_rate: float = 5000.0,
        seed: int | None = 0,
        free_running: bool | None = None,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        try:
            from tomo_daq_simulators.nidaqmx.server import DeviceServer
        except ImportError as error:
            raise InstrumentError(
                f'the simulator needs NI\'s messages: in the checkout, pip install ".[nidaqmx]" ({error})'
            ) from None
        super().__init__(name, experiment=experiment, state=state, shot_rate=shot_rate, seed=seed, **kwargs)
        sequence = self.trap.sequence
        self.faults = NIDaqFaults()
        if free_running is None:
            free_running = len(sequence.detectors) == 1
        self._counter = Counter(self.trap, self.faults, self.shot_rate, free_running)
        self.setting: Parameter = self.add_parameter(
            "setting",
            WholeKnob,
            vals=Enum(*range(len(sequence.settings))),
            initial_cache_value=0,
            set_cmd=self._select,
        )
        """The index of the setting that the sequencer applies."""
        self.burst: Parameter = self.add_parameter(
            "burst", WholeKnob, vals=Ints(0), initial_cache_value=0, set_cmd=self._burst
        )
        """Setting it runs that many shots."""
        try:
            self._server = DeviceServer(self._counter, port)
        except InstrumentError:
            self.close()
            raise
        self.port = self._server.port

    def close(self) -> None:
        """Stop the server and close the instrument."""
        if (server := self.__dict__.get("_server")) is not None:
            server.close()
        super().close()

    def _select(self, setting: int) -> None:
        with self._counter.lock:
            self._counter.select(setting)

    def _burst(self, shots: int) -> None:
        with self._counter.lock:
            self._counter.burst(shots)
