"""What the photon counters share: the experiment, the checks of counts, and rates and histogram."""

import math
import threading
import time
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, ClassVar, Unpack

import numpy as np
from numpy.typing import NDArray
from qcodes.instrument import InstrumentBaseKWArgs
from qcodes.parameters import Parameter, ParameterWithSetpoints
from qcodes.validators import Arrays, Ints, Numbers

from tomo_daq.errors import InstrumentError
from tomo_daq.measurements.ions.files.experiment import read_experiment
from tomo_daq.measurements.ions.model import Ions
from tomo_daq_drivers.source import Recording, ShotSource, Sink

Experiment = Ions | str | PathLike[str] | Mapping[str, Any]

MAX_BINS = 4096
MAX_PHOTONS = 2**32 - 1
"""The most that a 32-bit counter holds. A larger count can only be an error."""


class Tally:
    """Checks one acquisition's shots, passes them to the sink until there are enough, and sums them up.

    Attributes:
        settings: The number of settings in the experiment.
        detectors: The number of counts in each shot.
        wanted: The number of shots asked for, or None for no limit.
        shots: The number of shots sent so far.
        warn: Call it with a code and a message to attach a warning to the run.
    """

    def __init__(self, model: Ions, sink: Sink, wanted: int | None) -> None:
        self.settings, self.detectors = len(model.settings), len(model.detectors)
        self.wanted = wanted
        self.warn = sink.warn
        self._send = sink.send
        self._began = time.perf_counter()
        self.shots = self.photons = 0
        self.seconds = 0.0
        self.histogram = np.zeros(MAX_BINS, np.int64)

    @property
    def gates(self) -> int:
        """The number of counts so far: one for each detector in each shot."""
        return self.shots * self.detectors

    @property
    def done(self) -> bool:
        """Whether all the shots that were asked for have been sent."""
        return self.wanted is not None and self.shots >= self.wanted

    def add(self, blocks: Iterable[tuple[NDArray[Any], NDArray[Any]]]) -> None:
        """Send blocks of shots as one batch, leaving out any beyond the number wanted.

        Args:
            blocks: Pairs of the settings' indices, of shape (shots,), and photons, (shots, detectors).

        Raises:
            InstrumentError: A count or a setting is impossible. The shots before it are sent first.
        """
        if not (blocks := list(blocks)):
            return
        room = None if self.wanted is None else self.wanted - self.shots
        setting, photons = (np.concatenate(column)[:room] for column in zip(*blocks, strict=True))
        known, counted = _is_whole(setting, self.settings - 1), _is_whole(photons, MAX_PHOTONS)
        good = known & counted.all(axis=1)
        first_bad = len(good) if good.all() else int(good.argmin())
        if first_bad:
            self._deliver(setting[:first_bad].astype(np.int64), photons[:first_bad].astype(np.int64))
        if first_bad == len(good):
            return
        if known[first_bad]:
            cause = _describe(photons[first_bad][~counted[first_bad]][0])
        else:
            cause = (
                f"the unknown setting {setting[first_bad]:g}: the experiment's are 0 to {self.settings - 1}"
            )
        raise InstrumentError(f"after {self.shots} good shots, which are kept, came {cause}")

    def _deliver(self, setting: NDArray[np.int64], photons: NDArray[np.int64]) -> None:
        self._send(setting=setting, photons=photons[:, 0] if self.detectors == 1 else photons)
        self.histogram += np.bincount(np.minimum(photons.ravel(), MAX_BINS - 1), minlength=MAX_BINS)
        self.seconds = time.perf_counter() - self._began
        self.photons += int(photons.sum())
        self.shots += len(setting)


def _is_whole(values: NDArray[Any], highest: int) -> NDArray[np.bool_]:
    with np.errstate(invalid="ignore"):
        return np.asarray((values >= 0) & (values <= highest) & (values == np.floor(values)))


def _describe(count: float) -> str:
    if count < 0:
        return f"the negative count {count:g}: is it a placeholder, or was a background subtracted?"
    if count <= MAX_PHOTONS:
        return f"the fractional count {count:g}: tomography needs each shot's own count, not a mean or a rate"
    return f"the count {count:g}, which no counter gives"


def _ratio(amount: float, total: float) -> float:
    return amount / total if total else math.nan


class PhotonCounter(ShotSource):
    """The base class of photon counters for ion experiments. A subclass defines `count_photons`.

    It delivers the columns `setting` and `photons`, for exactly as many shots as are asked for. Its
    readings describe the present or latest acquisition, and never touch the device.

    Args:
        name: The QCoDeS name.
        experiment: The settings, detectors and readout: a model, a TOML file or the same as plain values.
    """

    _REQUIRED_HOOKS: ClassVar[Mapping[str, str]] = {"count_photons": "_count"}

    def __init__(self, name: str, experiment: Experiment, **kwargs: Unpack[InstrumentBaseKWArgs]) -> None:
        self._experiment = read_experiment(experiment)
        super().__init__(name, **kwargs)

        self.timeout: Parameter = self.add_parameter(
            "timeout", unit="s", set_cmd=None, vals=Numbers(0.01), initial_value=10.0
        )
        """How long to wait for the next shot. It may be infinite."""
        self.shots: Parameter = self.add_parameter(
            "shots", label="Shots", get_cmd=lambda: self._total("shots")
        )
        """The shots delivered."""
        self.shot_rate: Parameter = self.add_parameter(
            "shot_rate",
            label="Shot rate",
            unit="1/s",
            get_cmd=lambda: _ratio(self._total("shots"), self._total("seconds")),
        )
        """Shots per second of acquisition."""
        self.count_rate: Parameter = self.add_parameter(
            "count_rate",
            label="Count rate",
            unit="1/s",
            get_cmd=lambda: _ratio(self._total("photons"), self._total("seconds")),
        )
        """Photons per second of acquisition, the time between gates included."""
        self.mean_count: Parameter = self.add_parameter(
            "mean_count",
            label="Photons per gate",
            get_cmd=lambda: _ratio(self._total("photons"), self._total("gates")),
        )
        """Photons per gate. Divide by the gate time for the rate during detection."""
        self.histogram_bins: Parameter = self.add_parameter(
            "histogram_bins", set_cmd=None, vals=Ints(2, MAX_BINS), initial_value=128
        )
        """The length of `histogram`."""
        self.photon_number: Parameter = self.add_parameter(
            "photon_number",
            label="Photons",
            get_cmd=lambda: np.arange(self.histogram_bins()),
            vals=Arrays(shape=(self.histogram_bins,)),
            snapshot_value=False,
        )
        """The axis of `histogram`."""
        self.histogram: ParameterWithSetpoints = self.add_parameter(
            "histogram",
            label="Gates",
            parameter_class=ParameterWithSetpoints,
            setpoints=(self.photon_number,),
            get_cmd=lambda: np.add.reduceat(self._total("histogram"), self.photon_number()),
            vals=Arrays(shape=(self.histogram_bins,)),
            snapshot_value=False,
        )
        """Gates with each count, over all settings and detectors. The last bin holds all higher counts."""
        for figure in (self.shots, self.shot_rate, self.count_rate, self.mean_count, self.histogram):
            self.watch_reading(figure)

    def measurement_model(self) -> Ions:
        """Return the experiment's model."""
        return self._experiment.model

    def calibration_record(self) -> dict[str, Any]:
        """Return the readout, the detectors, the bright state and any crosstalk as JSON values."""
        return self._experiment.model.model_dump(
            mode="json", include={"readout", "detectors", "bright_state", "crosstalk"}
        )

    def analysis_settings(self) -> dict[str, Any]:
        """Return the whole experiment, since every part of it affects the estimate."""
        return {"experiment": self._experiment.model.model_dump(mode="json")}

    def set_experiment(self, experiment: Experiment) -> None:
        """Use other settings, or a newly calibrated readout, from the next acquisition on."""
        if self.acquiring:
            raise InstrumentError(f"{self.name} is acquiring: call stop() before changing the experiment")
        self._experiment = read_experiment(experiment)

    def _total(self, name: str) -> Any:
        """One of `Tally`'s sums, over the whole of the present or latest acquisition."""
        tallies = self._stretches or [Tally(self._experiment.model, Recording(), None)]
        return sum(getattr(tally, name) for tally in tallies)

    def take_shots(self, sink: Sink, shots: int | None, stop: threading.Event) -> None:
        """Record the calibration and the experiment's warnings, then run `count_photons`."""
        tally = Tally(self._experiment.model, sink, shots)
        self._stretches.append(tally)
        sink.record_calibration(self.calibration_record())
        for notice in self._experiment.warnings:
            sink.warn(notice.code, notice.message)
        self._count(tally, stop)

    def count_photons(self, tally: Tally, stop: threading.Event) -> None:
        """Run the experiment and pass its counts to `tally.add`. A driver defines this.

        Add only shots taken after this call began. Raise `InstrumentError` if none comes within `timeout`.

        Args:
            tally: Checks the counts and sends them on. Return once `tally.done` is true.
            stop: Set from another thread. Return soon after it is set.
        """
        raise NotImplementedError(f"{type(self).__name__} must define count_photons()")

    def _count(self, tally: Tally, stop: threading.Event) -> None:
        """The earlier name of `count_photons`. Drivers that override it keep working."""
        self.count_photons(tally, stop)
