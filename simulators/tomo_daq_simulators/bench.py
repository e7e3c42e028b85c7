"""The optical bench as a QCoDeS instrument: what a lab's shutters and phase lock would be."""

from collections.abc import Callable, Container
from dataclasses import fields
from functools import partial
from typing import Any, Unpack, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qcodes import validators
from qcodes.instrument import InstrumentBase, InstrumentBaseKWArgs
from qcodes.parameters import Parameter

from tomo_daq_simulators.continuous import GaussianBeam
from tomo_daq_simulators.instrument import SimulatedInstrument
from tomo_daq_simulators.optics import Knobs, Optics
from tomo_daq_simulators.states import density_matrix, require_efficiency

_SIGNED, _POSITIVE = (-1e3, 1e3), (1e-12, 1e12)
_LIMITS = {
    "trigger_rate": ("Hz", (1e-3, 1e8)),
    "phase": ("rad", _SIGNED),
    "phase_noise": ("rad", (0, 100)),
    "phase_drift": ("rad/sqrt(s)", (0, 1e3)),
    "scan_rate": ("Hz", (0, 1e6)),
    "scan_fringes": ("", _SIGNED),
    "scan_nonlinearity": ("", (-1, 1)),
    "fly_back": ("", (0, 0.99)),
    "mode_centre": ("s", (-1, 1)),
    "mode_decay": ("s", (1e-10, 1)),
    "bandwidth": ("Hz", _POSITIVE),
    "shot_noise": ("V/sqrt(Hz)", (0, 1)),
    "clearance": ("dB", (-20, 200)),
    "offset": ("V", _SIGNED),
    "monitor_level": ("V", _SIGNED),
    "monitor_amplitude": ("V", _SIGNED),
    "monitor_noise": ("V", (0, 1e3)),
    "lo_power": ("", (0, 1e3)),
    "linewidth": ("Hz", (0, 1e12)),
    "squeezing_bandwidth": ("Hz", _POSITIVE),
    "low_frequency_noise": ("", (0, 1e12)),
    "low_frequency_corner": ("Hz", _POSITIVE),
    "gain": ("", _SIGNED),
    "delay": ("s", (-1, 1)),
}


def add_knobs(
    instrument: InstrumentBase,
    knobs: Knobs,
    turn: Callable[[str, Any], None],
    names: Container[str] | None = None,
) -> None:
    """Make each knob, or each in `names`, a parameter. Setting it calls `turn` with its name and value."""
    for knob in fields(knobs):
        if names is not None and knob.name not in names:
            continue
        unit, limits = _LIMITS.get(knob.name, ("", None))
        choices = validators.Bool() if knob.type is bool else None
        instrument.add_parameter(
            knob.name,
            unit=unit,
            vals=validators.Numbers(*limits) if limits else choices or validators.Enum(*get_args(knob.type)),
            get_cmd=partial(getattr, knobs, knob.name),
            set_cmd=partial(turn, knob.name),
        )


class SimulatedBench(SimulatedInstrument):
    """Each field of `Knobs` is a parameter, as are `state` and `efficiency`. All may change during a run.

    Args:
        state: A name such as "cat:1.8:odd", a ket or a density matrix, in the Fock basis.
        efficiency: What the optics and photodiodes transmit. Electronic noise comes on top.
    """

    signal_shutter: Parameter
    lo_shutter: Parameter
    phase: Parameter
    scanning: Parameter
    scan_shape: Parameter
    scan_rate: Parameter
    free_running: Parameter
    continuous: Parameter
    trigger_rate: Parameter

    def __init__(
        self,
        name: str,
        *,
        state: str | ArrayLike,
        efficiency: float,
        seed: int | None,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        self.rng = np.random.default_rng(seed)
        self.optics = Optics(Knobs(), self.rng)
        self._prepare(density_matrix(state), efficiency)
        super().__init__(name, **kwargs)
        add_knobs(self, self.optics.knobs, self._turn)
        self.state: Parameter = self.add_parameter(
            "state",
            initial_cache_value=state,
            set_cmd=lambda value: self._prepare(density_matrix(value), self.efficiency()),
        )
        self.efficiency: Parameter = self.add_parameter(
            "efficiency", initial_cache_value=efficiency, set_cmd=lambda value: self._prepare(self.rho, value)
        )

    def _turn(self, knob: str, value: Any) -> None:
        if knob == "continuous" and value:
            GaussianBeam.of(self.rho)  # Refuses any other state now, and not in the middle of a run.
        setattr(self.optics.knobs, knob, np.asarray(value).item())

    def _prepare(self, rho: NDArray[np.complex128], efficiency: float) -> None:
        require_efficiency(efficiency)
        if self.optics.knobs.continuous:
            GaussianBeam.of(rho)
        self.optics.prepare(rho, efficiency)
        self.rho = rho
        """The state before any loss."""
