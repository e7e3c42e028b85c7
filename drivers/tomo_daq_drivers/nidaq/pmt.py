"""The QCoDeS instrument for a photomultiplier on an NI-DAQmx counter."""

import itertools
import threading
from collections.abc import Sequence
from contextlib import closing
from typing import Any, Unpack

from qcodes.instrument import InstrumentBaseKWArgs
from qcodes.parameters import Parameter, ParameterBase
from qcodes.validators import Ints

from tomo_daq.errors import InputError
from tomo_daq_drivers.counter import Experiment, PhotonCounter, Tally
from tomo_daq_drivers.interleaving import blocks_of
from tomo_daq_drivers.nidaq.blocks import BlockReader
from tomo_daq_drivers.nidaq.board import Board, Wiring
from tomo_daq_drivers.parameters import find_parameter


class NIDaqPMT(PhotonCounter):
    """Counts a PMT's pulses during each gate, and steps the lab's sequencer through the settings.

    It was checked with NI's own client against our simulator, and has not run on a real board.

    Args:
        name: The QCoDeS name.
        address: The host of an NI gRPC Device Server, or None for a board in this computer.
        port: That server's port.
        experiment: The settings, detectors and readout: a model, a TOML file or the same as plain values.
        setting: The parameter that selects the analysis pulses, or its name as in "sequencer.setting".
        setting_values: What to set it to for each setting. By default, the setting's index.
        burst: A parameter that runs as many shots as it is set to. Without one, gates must run freely.
            It is needed when a shot has several gates, one for each of the experiment's detectors.
        counter: The counter's name in NI-DAQmx.
        gate_terminal: The input that is high during detection.
        pmt_terminal: The input with the PMT's pulses.
        duplicate_count_prevention: Older boards need it to store a gate that had no photons.
    """

    def __init__(
        self,
        name: str,
        address: str | None = None,
        port: int = 31763,
        *,
        experiment: Experiment,
        setting: ParameterBase | str | None = None,
        setting_values: Sequence[Any] | None = None,
        burst: ParameterBase | str | None = None,
        counter: str = "Dev1/ctr0",
        gate_terminal: str = "/Dev1/PFI1",
        pmt_terminal: str = "/Dev1/PFI0",
        duplicate_count_prevention: bool = True,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        self._address, self._port = address, port
        self._wiring = Wiring(counter, gate_terminal, pmt_terminal, duplicate_count_prevention)
        self._setting, self._setting_values, self._burst = setting, setting_values, burst
        Board(address, port, self._wiring).close()
        super().__init__(name, experiment, **kwargs)

        self.shots_per_block: Parameter = self.add_parameter(
            "shots_per_block", set_cmd=None, vals=Ints(1, 100_000), initial_value=100
        )
        """The most shots taken before the setting moves on."""
        self.settling_shots: Parameter = self.add_parameter(
            "settling_shots", set_cmd=None, vals=Ints(1, 100_000), initial_value=1
        )
        """Free-running gates skipped at the start of a block: those that the sequencer has already queued."""

    def get_idn(self) -> dict[str, str | None]:
        """Return the identification that QCoDeS puts in a snapshot."""
        return {"vendor": "NI", "model": "DAQmx counter", "serial": self._wiring.counter, "firmware": None}

    def count_photons(self, tally: Tally, stop: threading.Event) -> None:
        """Go round the settings, a block of shots at each, until `tally` has enough or `stop` is set."""
        values = range(tally.settings) if self._setting_values is None else self._setting_values
        self._check(tally, len(values))
        selector, burst = (
            None if each is None else find_parameter(each) for each in (self._setting, self._burst)
        )
        with closing(Board(self._address, self._port, self._wiring)) as board:
            blocks = BlockReader(board, tally, self.timeout(), stop)
            rounds = ((range(tally.settings), self.shots_per_block()) for _ in itertools.count())
            for setting, shots in blocks_of(rounds, tally, stop):
                if selector is not None:
                    selector.set(values[setting])
                if burst is None:
                    blocks.take_free_running(setting, shots, self.settling_shots())
                else:
                    blocks.take_burst(setting, shots, burst)

    def _check(self, tally: Tally, values: int) -> None:
        if values != tally.settings:
            raise InputError(f"setting_values has {values} values, but there are {tally.settings} settings")
        if self._setting is None and tally.settings > 1:
            raise InputError(f"the experiment has {tally.settings} settings: give the `setting` parameter")
        if self._burst is None and tally.detectors > 1:
            raise InputError(
                f"with {tally.detectors} gates a shot, free-running gates cannot be told apart: give a "
                "`burst` parameter that runs a known number of shots"
            )
