"""The trap as a QCoDeS instrument: the knobs of a lab's ions, lasers and detectors."""

from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from qcodes import validators
from qcodes.instrument import InstrumentBaseKWArgs
from qcodes.parameters import Parameter

from tomo_daq.errors import InputError
from tomo_daq_simulators.instrument import SimulatedInstrument, whole
from tomo_daq_simulators.ions.sequence import read_sequence
from tomo_daq_simulators.ions.trap import IonTrap, Matrix, TrapConditions, ion_state

ADDRESS = "127.0.0.1"

TWO_ION_PARITY_SCAN = {"ions": 2, "schedule": "parity"}
_KNOBS = {
    "white_noise": ("", 0, 1),
    "angle_error": ("", -1, 1),
    "phase_offset": ("rad", -1e3, 1e3),
    "phase_drift": ("rad/shot", -1, 1),
    "dead_time": ("gates", 0, 1),
}
_READOUT_KNOBS = {
    "bright_mean": ("photons/gate", 0, 1e4),
    "dark_mean": ("photons/gate", 0, 1e4),
    "background": ("photons/gate", 0, 1e4),
    "bright_to_dark": ("1/gate", 0, 100),
    "dark_to_bright": ("1/gate", 0, 100),
}


class SimulatedTrap(SimulatedInstrument):
    """An ion trap whose `state`, `shot_rate` and `TrapConditions` are parameters that can change in a run.

    Args:
        experiment: An `Ions` model, or its fields as plain values. Its readout gives the first values of the
            means and jump rates, and its crosstalk that of `crosstalk`.
            None is a parity scan of two ions at eight phases, seen by one detector.
        state: "ghz", "w", a letter of 0 1 + - r l for each ion, a ket or a density matrix.
        shot_rate: Shots per second.
    """

    white_noise: Parameter
    angle_error: Parameter
    phase_offset: Parameter
    phase_drift: Parameter
    dead_time: Parameter
    bright_mean: Parameter
    dark_mean: Parameter
    background: Parameter
    bright_to_dark: Parameter
    dark_to_bright: Parameter

    address = ADDRESS
    port: int

    def __init__(
        self,
        name: str,
        *,
        experiment: Any,
        state: str | ArrayLike,
        shot_rate: float,
        seed: int | None,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        sequence = read_sequence(TWO_ION_PARITY_SCAN if experiment is None else experiment)
        self.trap = IonTrap(
            sequence, TrapConditions(ion_state(state, sequence.ions)), np.random.default_rng(seed)
        )
        super().__init__(name, **kwargs)
        for knob, (unit, *limits) in (_KNOBS | _READOUT_KNOBS).items():
            vals: validators.Validator[Any] = validators.Numbers(*limits)
            if knob in _READOUT_KNOBS:
                vals = validators.MultiType(vals, validators.Sequence(vals, len(sequence.detectors)))
            self._add_knob(knob, unit, vals)
        self.lost_ions = self._add_knob(
            "lost_ions", "", validators.Sequence(validators.Enum(*range(sequence.ions)))
        )
        share, size = validators.Numbers(0, 1), len(sequence.detectors)
        self.crosstalk = self._add_knob(
            "crosstalk",
            "",
            validators.MultiType(share, validators.Sequence(validators.Sequence(share, size), size)),
        )
        self.state: Parameter = self.add_parameter(
            "state",
            initial_cache_value=state,
            set_cmd=lambda value: self._change(rho=ion_state(value, sequence.ions)),
        )
        self.shot_rate: Parameter = self.add_parameter(
            "shot_rate", unit="1/s", set_cmd=None, vals=validators.Numbers(1e-3, 1e7)
        )
        try:
            self.shot_rate(shot_rate)
            self.crosstalk(np.asarray(sequence.crosstalk).tolist())
            for knob in _READOUT_KNOBS:
                levels = [readout.get(knob, self.parameters[knob]()) for readout in sequence.readout]
                self.parameters[knob](levels[0] if len(set(levels)) == 1 else levels)
        except (TypeError, ValueError) as error:
            raise InputError(str(error.args[0])) from None

    @property
    def rho(self) -> Matrix:
        """The state that is being prepared, white noise included."""
        return self.trap.conditions.prepared()

    def _add_knob(self, knob: str, unit: str, vals: validators.Validator[Any]) -> Parameter:
        return self.add_parameter(
            knob,
            unit=unit,
            vals=vals,
            get_cmd=lambda: getattr(self.trap.conditions, knob),
            set_cmd=partial(self._turn, knob),
        )

    def _turn(self, knob: str, value: Any) -> None:
        self._change(**{knob: tuple(map(whole, value)) if knob == "lost_ions" else _immutable(value)})

    def _change(self, **changes: Any) -> None:
        self.trap.conditions = replace(self.trap.conditions, **changes)


def _immutable(value: Any) -> Any:
    """A number as a float, and lists of any depth as tuples."""
    if np.ndim(value) == 0:
        return float(value)
    return tuple(value) if np.ndim(value) == 1 else tuple(map(_immutable, value))
