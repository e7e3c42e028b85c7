"""The parameters that every homodyne digitizer has, and the calibration that they belong to."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, NotRequired, Unpack

from qcodes import validators
from qcodes.instrument import InstrumentBaseKWArgs
from qcodes.parameters import Parameter, ParameterBase

from tomo_daq.errors import InputError, InstrumentError
from tomo_daq.measurements.homodyne.calibration.continuous import MAX_SAMPLES_PER_SHOT
from tomo_daq.measurements.homodyne.calibration.noise import MIN_SHOTS
from tomo_daq.measurements.homodyne.calibration.pair import load_calibrations, run_record, save_calibrations
from tomo_daq.measurements.homodyne.calibration.reducer import MAX_CLIPPED
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration
from tomo_daq.measurements.homodyne.model import Homodyne
from tomo_daq.measurements.two_mode.description import ERROR_FIELDS, MAX_CUTOFF
from tomo_daq.measurements.two_mode.model import TwoModeHomodyne
from tomo_daq_drivers.digitizer.detector import (
    CUT_SETTINGS,
    MODEL_PHASE_MODES,
    STORED_SETTINGS,
    DetectorModule,
    DetectorSettings,
)
from tomo_daq_drivers.source import ShotSource

MAX_CALIBRATION_SHOTS = 1_000_000
_CUTOFF_OF_PAIR = 5
"""Two modes have (cutoff + 1)^2 levels, so a fit at the one mode's default would be slow."""

CalibrationFiles = str | Path | Sequence[str | Path]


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


class DigitizerSettings(ShotSource, DetectorSettings):
    """A digitizer's settings and calibration. None touches the device, or can be set while acquiring."""

    analysis_parameters: ClassVar[tuple[str, ...]] = (
        "cutoff",
        "phase_mode",
        *STORED_SETTINGS,
        *CUT_SETTINGS,
    )

    shots_per_block: Parameter
    """Triggers taken without a gap: at one locked phase, or as one stretch of a scan."""
    _detector_count = 1
    """A driver that can deliver two detectors' traces sets this before it calls `__init__`."""

    def __init__(
        self,
        name: str,
        *,
        signal_shutter: ParameterBase | str | None = None,
        lo_shutter: ParameterBase | str | None = None,
        phase_control: ParameterBase | str | None = None,
        calibration: CalibrationFiles | None = None,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        loaded = None if calibration is None else load_calibrations(calibration, self._detector_count)
        super().__init__(name, **kwargs)
        self._signal_shutter, self._lo_shutter = signal_shutter, lo_shutter
        numbers, alone = validators.Numbers, self._detector_count == 1

        self.cutoff: Parameter = self.add_setting(
            "cutoff",
            14 if alone else _CUTOFF_OF_PAIR,
            validators.Ints(1) if alone else validators.Ints(1, MAX_CUTOFF),
        )
        """The highest photon number of `measurement_model`."""
        self.detectors: tuple[DetectorSettings, ...] = (self,)
        """What holds each detector's settings: the driver itself, or its `detector0` and `detector1`."""
        if alone:
            self._add_detector_settings(validators.Enum(*MODEL_PHASE_MODES), phases=15)
            self._phase_control = phase_control
        else:
            names = ("detector0", "detector1")
            self.detectors = tuple(self.add_submodule(each, DetectorModule(self, each)) for each in names)
            self.add_setting("known_phase", "both", validators.Enum("both", "sum", "difference"))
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
        self.settle_time: Parameter = self.add_setting("settle_time", 0.0, numbers(0, 600), "s")
        """The wait after moving a shutter or the phase."""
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
        if loaded is not None:
            self._use_calibrations(loaded)

    def __getattr__(self, name: str) -> Any:
        if (
            "detector0" in vars(self).get("submodules", ())
            and name in self.submodules["detector0"].parameters
        ):
            raise AttributeError(self._each_has_its_own(name))
        return super().__getattr__(name)

    def save_calibration(self, path: str | Path) -> None:
        """Write the calibration, with the optical efficiency and phase convention, to a JSON file."""
        save_calibrations(path, [detector.calibration for detector in self.detectors])

    def load_calibration(self, path: CalibrationFiles) -> None:
        """Use the calibration in a file, and set the optical efficiency, its error and the phase convention.

        `samples_per_shot` and `sideband` are set from it too, if both are None. Two detectors take the file
        that they saved, which also sets their delays, or a pair of files of one detector each.

        Raises:
            InputError: The file is not a calibration. The present one then stays.
            InstrumentError: An acquisition is running.
        """
        self._require_idle("load a calibration")
        self._use_calibrations(load_calibrations(path, len(self.detectors)))

    def measurement_model(self) -> Homodyne | TwoModeHomodyne:
        """Return the model at the present settings. Raises `InstrumentError` if uncalibrated."""
        if len(self.detectors) == 1:
            return self.calibration.model(self.cutoff(), phase_mode=MODEL_PHASE_MODES[self.phase_mode()])
        each = [detector.calibration.model(self.cutoff()) for detector in self.detectors]
        pairs = {
            name: tuple(getattr(model, name) for model in each) for name in ("efficiency", *ERROR_FIELDS)
        }
        known = self.known_phase()
        return TwoModeHomodyne(self.cutoff(), phase_mode="known" if known == "both" else known, **pairs)

    def calibration_record(self) -> dict[str, Any]:
        """Return the calibration as JSON values. Raises `InstrumentError` if there is none."""
        return run_record([detector.calibration for detector in self.detectors])

    def analysis_settings(self) -> dict[str, Any]:
        """Return the settings that decide which state the same signals give, by name."""
        if len(self.detectors) == 1:
            return super().analysis_settings()
        shared = [name for name in (*self.analysis_parameters, "known_phase") if name in self.parameters]
        return {name: self.parameters[name]() for name in shared} | {
            f"{detector.short_name}.{name}": detector.parameters[name]()
            for detector in self.detectors
            for name in ("phase_mode", "delay", *STORED_SETTINGS)
        }

    def _phase_modes(self) -> list[str]:
        """Each detector's. If only the sum or difference is known, the first's describes that."""
        modes = [detector.phase_mode() for detector in self.detectors]
        return modes if len(modes) == 1 or self.known_phase() == "both" else [modes[0], "random"]

    def _use_calibrations(self, calibrations: Sequence[HomodyneCalibration]) -> None:
        # All are checked before any is set, so that a refusal cannot leave a mixture of two calibrations.
        for detector, calibration in zip(self.detectors, calibrations, strict=True):
            detector._check_calibration(calibration)
        for detector, calibration in zip(self.detectors, calibrations, strict=True):
            detector.calibration = calibration

    def _calibrations_in_use(self) -> list[HomodyneCalibration]:
        """Each detector's, which must have been made with records cut as they are now."""
        calibrations = [detector.calibration for detector in self.detectors]
        for detector, calibration in zip(self.detectors, calibrations, strict=True):
            try:
                calibration.require_cut(self.samples_per_shot(), self.sideband())
                # With "auto", each could have a length of its own.
                calibration.require_cut(calibrations[0].samples_per_shot, self.sideband())
            except InputError as error:
                raise InstrumentError(f"{detector._message_prefix()}{error}") from None
        return calibrations

    def _require_idle(self, action: str) -> None:
        if self.acquiring:
            raise InstrumentError(f"cannot {action} while {self.name} is acquiring: call stop() first")

    _setting = DetectorSettings.add_setting  # The name that earlier drivers call.

    def _reading(self, name: str, initial: float, unit: str = "") -> Parameter:
        figure = self.add_parameter(name, initial_cache_value=initial, unit=unit, set_cmd=False)
        return self.watch_reading(figure)
