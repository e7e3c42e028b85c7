"""The settings and the calibration of one homodyne detector, of which a digitizer has one or two."""

import math
from typing import Any

import numpy as np
from qcodes import validators
from qcodes.instrument import InstrumentBase, InstrumentModule
from qcodes.parameters import Parameter, ParameterBase

from tomo_daq.errors import InputError, InstrumentError
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration
from tomo_daq.measurements.homodyne.description import ModelPhaseMode
from tomo_daq_drivers.integers import IntegerParameter

STORED_SETTINGS = ("optical_efficiency", "optical_efficiency_error", "phase_offset", "phase_sign")
CUT_SETTINGS = ("samples_per_shot", "sideband")
MODEL_PHASE_MODES: dict[str, ModelPhaseMode] = {
    "scanned": "known",
    "stepped": "known",
    "recover": "recover",
    "random": "random",
}
"""The driver's phase modes, and what each is to the measurement model."""
_MAX_DELAY = 1.0
"""Seconds. A larger number was most likely meant as nanoseconds or samples."""


class DetectorSettings(InstrumentBase):
    """What each detector has of its own. A digitizer with one detector has all this itself."""

    optical_efficiency: Parameter
    """The loss to correct for, apart from electronic noise, which is measured."""
    optical_efficiency_error: Parameter
    """Its absolute standard error, which the intervals then include."""
    phase_mode: Parameter
    """Where a shot's phase comes from: a monitor ("scanned"), a lock ("stepped"), the quadratures of a
    scan ("recover"), or nowhere ("random"), which gives the phase-averaged state."""
    phases: Parameter
    """What `phase_control` steps through, a block at each. An odd number round the circle never repeats
    a quadrature, and lets the estimate's diagnostics see an offset."""
    phase_offset: Parameter
    phase_sign: Parameter
    """theta = phase_sign x (the set phase, or the phase along the monitor's ramp) + phase_offset."""
    clearance: Parameter
    """Vacuum over dark noise in the temporal mode; None without a dark record."""
    efficiency: Parameter
    """The optical times the electronic efficiency, which is what `measurement_model` corrects for."""

    _calibration: HomodyneCalibration | None = None
    _phase_control: ParameterBase | str | None = None

    def _add_detector_settings(self, phase_modes: validators.Validator[Any], phases: int) -> None:
        numbers, circle = validators.Numbers, (2 * np.pi * np.arange(phases) / phases).tolist()
        self.optical_efficiency = self.add_setting("optical_efficiency", 1.0, numbers(1e-3, 1))
        self.optical_efficiency_error = self.add_setting("optical_efficiency_error", 0.0, numbers(0, 0.5))
        self.phase_mode = self.add_setting("phase_mode", "scanned", phase_modes)
        self.phases = self.add_setting("phases", circle, _Phases(), "rad", set_parser=_floats)
        self.phase_offset = self.add_setting("phase_offset", 0.0, numbers(-100, 100), "rad")
        self.phase_sign = self.add_setting(
            "phase_sign", 1, validators.Enum(1, -1), parameter_class=IntegerParameter
        )
        self.clearance = self.add_parameter(
            "clearance", unit="dB", get_cmd=lambda: self._calibration and self._calibration.clearance
        )
        self.efficiency = self.add_parameter(
            "efficiency",
            get_cmd=lambda: (
                self._calibration and self.optical_efficiency() * self._calibration.electronic_efficiency
            ),
        )

    @property
    def calibration(self) -> HomodyneCalibration:
        """What was measured, together with the present optical efficiency and phase convention."""
        self._require_detector()
        if self._calibration is None:
            raise InstrumentError(
                f"{self.root_instrument.name} is not calibrated: call calibrate() or load_calibration()"
            )
        calibration = self._calibration.replace(**{name: self.parameters[name]() for name in STORED_SETTINGS})
        try:
            return calibration.with_delay(self._delay()) if "delay" in self.parameters else calibration
        except InputError as error:
            raise InstrumentError(f"{self._message_prefix()}{error}") from None

    @calibration.setter
    def calibration(self, calibration: HomodyneCalibration) -> None:
        self._check_calibration(calibration)
        for name in self._stored_settings():
            self.parameters[name](getattr(calibration, name))
        shared = self.root_instrument.parameters
        if all(shared[name]() is None for name in CUT_SETTINGS):
            # A cut that the user chose stays, so that a calibration with another is refused and not obeyed.
            for name in CUT_SETTINGS:
                shared[name](getattr(calibration, name))
        self._calibration = calibration

    def add_setting(
        self, name: str, initial: Any, vals: validators.Validator[Any], unit: str = "", **details: Any
    ) -> Parameter:
        """Add a parameter that is kept in memory and cannot be set during an acquisition, and return it.

        Args:
            name: The name of the parameter.
            initial: Its first value.
            vals: The QCoDeS validator of its values.
            unit: Its unit, if it has one.
            details: Further arguments for `add_parameter`.
        """

        def guard(_: Any) -> None:
            self.root_instrument._require_idle(f"set {name}")

        return self.add_parameter(name, initial_value=initial, vals=vals, unit=unit, set_cmd=guard, **details)

    def _check_calibration(self, calibration: HomodyneCalibration) -> None:
        """All its settings are checked before any is set, so that a refusal leaves no mixture."""
        self._require_detector()
        for name in self._stored_settings():
            try:
                self.parameters[name].validate(getattr(calibration, name))
            except ValueError as error:
                raise InputError(f"the calibration's {name} cannot be used: {error}") from None

    def _require_detector(self) -> None:
        if "phase_mode" not in self.parameters:
            raise InstrumentError(self._each_has_its_own("calibration"))

    def _each_has_its_own(self, name: str) -> str:
        return f"each detector has its own {name}: use {self.name}.detector0.{name}, or that of detector1"

    def _stored_settings(self) -> tuple[str, ...]:
        return STORED_SETTINGS

    def _delay(self) -> float:
        """In seconds. A single detector has nothing to be late against."""
        return 0.0

    def _message_prefix(self) -> str:
        """What begins a message about this detector."""
        return ""


class DetectorModule(InstrumentModule, DetectorSettings):
    """One of a digitizer's two detectors."""

    def __init__(self, parent: InstrumentBase, name: str) -> None:
        super().__init__(parent, name)
        # Every pair of the two detectors' phases is visited. Seven each fix a state up to a cutoff of 6.
        self._add_detector_settings(_PhaseModeOfPair(), phases=7)
        self.delay: Parameter = self.add_setting(
            "delay", 0.0, validators.Numbers(-_MAX_DELAY, _MAX_DELAY), "s"
        )
        """How late this detector's signal reaches the digitizer."""

    def _stored_settings(self) -> tuple[str, ...]:
        return (*STORED_SETTINGS, "delay")

    def _delay(self) -> float:
        return float(self.delay())

    def _message_prefix(self) -> str:
        return f"{self.short_name}: "


class _PhaseModeOfPair(validators.Validator[str]):
    """One detector's quadratures cannot show its phase relative to the other's."""

    def validate(self, value: str, context: str = "") -> None:
        if value not in ("scanned", "stepped"):
            raise InputError(
                f'with two detectors, `phase_mode` is "scanned" or "stepped", not "{value!s:.40}". If only '
                "the sum or the difference of the phases is known, set `known_phase`"
            )


def _floats(values: Any) -> list[float]:
    return [float(value) for value in values]


class _Phases(validators.Validator[Any]):
    """A list, tuple or array; QCoDeS's own validators take only one of those."""

    def validate(self, value: Any, context: str = "") -> None:
        if np.ndim(value) != 1 or len(value) == 0 or not all(map(math.isfinite, value)):
            raise ValueError(f"{value!r:.80} is not a list of one or more finite phases; {context}")
        if max(map(abs, value)) > 4 * np.pi + 1e-9:
            raise ValueError(f"phases are in radians, within 4 pi of zero, not {value!r:.80}; {context}")
