"""The parameters that every homodyne digitizer has, and the calibration that they belong to."""

import math
from pathlib import Path
from typing import Any, ClassVar, NotRequired, Unpack

import numpy as np
from qcodes import validators
from qcodes.instrument import InstrumentBaseKWArgs
from qcodes.parameters import Parameter, ParameterBase

from tomo_daq.errors import InputError, InstrumentError
from tomo_daq.measurements.homodyne.calibration.continuous import MAX_SAMPLES_PER_SHOT
from tomo_daq.measurements.homodyne.calibration.noise import MIN_SHOTS
from tomo_daq.measurements.homodyne.calibration.reducer import MAX_CLIPPED
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration
from tomo_daq.measurements.homodyne.description import ModelPhaseMode
from tomo_daq.measurements.homodyne.model import Homodyne
from tomo_daq_drivers.source import ShotSource

MAX_CALIBRATION_SHOTS = 1_000_000
_STORED_SETTINGS = ("optical_efficiency", "optical_efficiency_error", "phase_offset", "phase_sign")
_CUT_SETTINGS = ("samples_per_shot", "sideband")
MODEL_PHASE_MODES: dict[str, ModelPhaseMode] = {
    "scanned": "known",
    "stepped": "known",
    "recover": "recover",
    "random": "random",
}
"""The driver's phase modes, and what each is to the measurement model."""


class DigitizerKWArgs(InstrumentBaseKWArgs):
    """The lab's own instruments, each a QCoDeS parameter or its name, such as "bench.signal_shutter"."""

    signal_shutter: NotRequired[ParameterBase | str | None]
    """Set to True to open it and False to block the beam. It returns once the shutter has moved."""
    lo_shutter: NotRequired[ParameterBase | str | None]
    """The same for the local oscillator. It is needed only to measure the dark noise."""
    phase_control: NotRequired[ParameterBase | str | None]
    """Set to the locked phase, in radians."""
    calibration: NotRequired[str | Path | None]
    """A file from `save_calibration` or `tomo-daq calibrate`."""


class DigitizerSettings(ShotSource):
    """A digitizer's settings and calibration. None touches the device, or can be set while acquiring."""

    analysis_parameters: ClassVar[tuple[str, ...]] = (
        "cutoff",
        "phase_mode",
        *_STORED_SETTINGS,
        *_CUT_SETTINGS,
    )

    shots_per_block: Parameter
    """Triggers taken without a gap: at one locked phase, or as one stretch of a scan."""

    def __init__(
        self,
        name: str,
        *,
        signal_shutter: ParameterBase | str | None = None,
        lo_shutter: ParameterBase | str | None = None,
        phase_control: ParameterBase | str | None = None,
        calibration: str | Path | None = None,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        loaded = None if calibration is None else HomodyneCalibration.load(calibration)
        super().__init__(name, **kwargs)
        self._signal_shutter, self._lo_shutter, self._phase_control = (
            signal_shutter,
            lo_shutter,
            phase_control,
        )
        self._calibration: HomodyneCalibration | None = None
        numbers = validators.Numbers

        self.cutoff: Parameter = self.add_setting("cutoff", 14, validators.Ints(1))
        """The highest photon number of `measurement_model`."""
        self.optical_efficiency: Parameter = self.add_setting("optical_efficiency", 1.0, numbers(1e-3, 1))
        """The loss to correct for, apart from electronic noise, which is measured."""
        self.optical_efficiency_error: Parameter = self.add_setting(
            "optical_efficiency_error", 0.0, numbers(0, 0.5)
        )
        """Its absolute standard error, which the intervals then include."""
        self.phase_mode: Parameter = self.add_setting(
            "phase_mode", "scanned", validators.Enum(*MODEL_PHASE_MODES)
        )
        """Where a shot's phase comes from: a monitor ("scanned"), a lock ("stepped"), the quadratures of a
        scan ("recover"), or nowhere ("random"), which gives the phase-averaged state."""
        self.use_ramp: Parameter = self.add_setting("use_ramp", False, validators.Bool())
        """Whether the monitor's channel carries the voltage that drives the scan, to help "recover"."""
        self.samples_per_shot: Parameter = self.add_setting(
            "samples_per_shot",
            None,
            validators.MultiType(validators.Ints(1, MAX_SAMPLES_PER_SHOT), validators.Enum(None, "auto")),
        )
        """For continuous-wave light: each record is cut into shots of so many samples. With "auto",
        `calibrate` chooses the number. With None, each record is one shot."""
        self.sideband: Parameter = self.add_setting(
            "sideband", None, validators.MultiType(numbers(1e-3), validators.Enum(None)), "Hz"
        )
        """The frequency on which such a shot's mode is centred, clear of low-frequency noise. None for 0."""
        self.phases: Parameter = self.add_setting(
            "phases", (2 * np.pi * np.arange(15) / 15).tolist(), _Phases(), "rad", set_parser=_floats
        )
        """What `phase_control` steps through, a block at each. An odd number round the circle never repeats
        a quadrature, and lets the estimate's diagnostics see an offset."""
        self.settle_time: Parameter = self.add_setting("settle_time", 0.0, numbers(0, 600), "s")
        """The wait after moving a shutter or the phase."""
        self.phase_offset: Parameter = self.add_setting("phase_offset", 0.0, numbers(-100, 100), "rad")
        self.phase_sign: Parameter = self.add_setting("phase_sign", 1, validators.Enum(1, -1))
        """theta = phase_sign x (the set phase, or the phase along the monitor's ramp) + phase_offset."""
        self.calibration_shots: Parameter = self.add_setting(
            "calibration_shots", 20_000, validators.Ints(MIN_SHOTS, MAX_CALIBRATION_SHOTS)
        )
        """Traces in each calibration record. The scale's relative error is 1 / sqrt(2 x this)."""
        self.vacuum_interval: Parameter = self.add_setting("vacuum_interval", 0.0, numbers(0), "s")
        """The time between vacuum records during a run; 0 for none."""
        self.max_clipped: Parameter = self.add_setting("max_clipped", MAX_CLIPPED, numbers(0, 1))
        """The fraction of clipped traces above which an acquisition ends. Any at all gives a warning."""
        self.trigger_timeout: Parameter = self.add_setting(
            "trigger_timeout", 10.0, numbers(1e-3, 86_400), "s"
        )
        """The longest wait for the device to fill one sequence or buffer."""

        self.trigger_rate: Parameter = self._reading("trigger_rate", 0.0, "Hz")
        """Triggers per second of readiness. This and the next three describe the present or latest run."""
        self.live_fraction: Parameter = self._reading("live_fraction", 0.0)
        """The share of the time in which the device was ready for triggers."""
        self.clipped_traces: Parameter = self._reading("clipped_traces", 0)
        self.unphased_shots: Parameter = self._reading("unphased_shots", 0)
        """Shots left out of the fit because their phase is unknown, as in a scan's fly-back."""
        self.clearance: Parameter = self.add_parameter(
            "clearance", unit="dB", get_cmd=lambda: self._calibration and self._calibration.clearance
        )
        """Vacuum over dark noise in the temporal mode; None without a dark record."""
        self.efficiency: Parameter = self.add_parameter(
            "efficiency", get_cmd=lambda: self._calibration and self.calibration.efficiency
        )
        """The optical times the electronic efficiency, which is what `measurement_model` corrects for."""
        if loaded is not None:
            self.calibration = loaded

    @property
    def calibration(self) -> HomodyneCalibration:
        """What was measured, together with the present optical efficiency and phase convention."""
        if self._calibration is None:
            raise InstrumentError(f"{self.name} is not calibrated: call calibrate() or load_calibration()")
        return self._calibration.replace(**{name: self.parameters[name]() for name in _STORED_SETTINGS})

    @calibration.setter
    def calibration(self, calibration: HomodyneCalibration) -> None:
        # All are checked before any is set, so that a refusal cannot leave a mixture of two calibrations.
        for name in _STORED_SETTINGS:
            try:
                self.parameters[name].validate(getattr(calibration, name))
            except ValueError as error:
                raise InputError(f"the calibration's {name} cannot be used: {error}") from None
        for name in _STORED_SETTINGS:
            self.parameters[name](getattr(calibration, name))
        if all(self.parameters[name]() is None for name in _CUT_SETTINGS):
            # A cut that the user chose stays, so that a calibration with another is refused and not obeyed.
            for name in _CUT_SETTINGS:
                self.parameters[name](getattr(calibration, name))
        self._calibration = calibration

    def save_calibration(self, path: str | Path) -> None:
        """Write the calibration, with the optical efficiency and phase convention, to a JSON file."""
        self.calibration.save(path)

    def load_calibration(self, path: str | Path) -> None:
        """Use the calibration in a file, and set the optical efficiency, its error and the phase convention.

        `samples_per_shot` and `sideband` are set from it too, if both are None.

        Raises:
            InputError: The file is not a calibration. The present one then stays.
            InstrumentError: An acquisition is running.
        """
        self._require_idle("load a calibration")
        self.calibration = HomodyneCalibration.load(path)

    def measurement_model(self) -> Homodyne:
        """Return the model at the present settings. Raises `InstrumentError` if uncalibrated."""
        return self.calibration.model(self.cutoff(), phase_mode=MODEL_PHASE_MODES[self.phase_mode()])

    def calibration_record(self) -> dict[str, Any]:
        """Return the calibration as JSON values. Raises `InstrumentError` if there is none."""
        return self.calibration.model_dump(mode="json")

    def _calibration_in_use(self) -> HomodyneCalibration:
        """The calibration, which must have been made with records cut as they are now."""
        calibration = self.calibration
        try:
            calibration.require_cut(self.samples_per_shot(), self.sideband())
        except InputError as error:
            raise InstrumentError(str(error)) from None
        return calibration

    def _require_idle(self, action: str) -> None:
        if self.acquiring:
            raise InstrumentError(f"cannot {action} while {self.name} is acquiring: call stop() first")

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
            self._require_idle(f"set {name}")

        return self.add_parameter(name, initial_value=initial, vals=vals, unit=unit, set_cmd=guard, **details)

    _setting = add_setting  # The name that earlier drivers call.

    def _reading(self, name: str, initial: float, unit: str = "") -> Parameter:
        figure = self.add_parameter(name, initial_cache_value=initial, unit=unit, set_cmd=False)
        return self.watch_reading(figure)


def _floats(values: Any) -> list[float]:
    return [float(value) for value in values]


class _Phases(validators.Validator[Any]):
    """A list, tuple or array; QCoDeS's own validators take only one of those."""

    def validate(self, value: Any, context: str = "") -> None:
        if np.ndim(value) != 1 or len(value) == 0 or not all(map(math.isfinite, value)):
            raise ValueError(f"{value!r:.80} is not a list of one or more finite phases; {context}")
        if max(map(abs, value)) > 4 * np.pi + 1e-9:
            raise ValueError(f"phases are in radians, within 4 pi of zero, not {value!r:.80}; {context}")
