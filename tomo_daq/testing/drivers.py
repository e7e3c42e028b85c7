"""The conformance suite for a driver."""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
from numpy.typing import ArrayLike
from qcodes.instrument import Instrument
from qcodes.utils import NumpyJSONEncoder

from tomo_daq.errors import InputError, InstrumentError
from tomo_daq_drivers.estimator import LiveEstimator
from tomo_daq_drivers.source import Recording, ShotSource


@pytest.mark.usefixtures("close_instruments")
class DriverConformance:
    """Tests that every `ShotSource` must pass. Subclass it under a name that starts with "Test".

    The subclass supplies the fixtures `driver` and `state`, and if its device can be made to fail, `fault`.
    Choose a complex state with no symmetry, which shows up conjugated phases and swapped detectors.
    """

    shots = 2_000
    """How many an acquisition asks for. They must be enough to reach `min_fidelity`."""
    min_fidelity = 0.9
    """The least fidelity to `state` that the estimate must have."""
    timeout = 60.0
    """The seconds that a background stream may take to begin, to finish or to stop."""

    @pytest.fixture
    def driver(self) -> ShotSource:
        """A new driver, calibrated and ready to acquire. The suite closes it."""
        raise NotImplementedError("override the fixture `driver`")

    @pytest.fixture
    def state(self) -> str | ArrayLike:
        """The state that the device measures: a target's name, a ket or a density matrix."""
        raise NotImplementedError("override the fixture `state`")

    @pytest.fixture
    def fault(self) -> AbstractContextManager[object]:
        """A context manager inside which the device fails, say for want of triggers. It is optional."""
        pytest.skip("override the fixture `fault` to test a failing device")

    def test_each_acquisition_gives_enough_new_shots_that_fit_the_model(self, driver: ShotSource) -> None:
        first, second = self._acquire(driver).columns(), self._acquire(driver).columns()
        assert first.keys() == second.keys()
        assert not all(np.array_equal(first[name], second[name]) for name in first), "the shots were repeated"

    def test_the_calibration_can_be_stored_and_the_settings_compared(self, driver: ShotSource) -> None:
        settings = driver.analysis_settings()
        recording = self._acquire(driver)
        assert driver.analysis_settings() == settings, "acquiring must not change the analysis settings"
        for calibration in (driver.calibration_record(), *recording.calibrations):
            assert isinstance(json.loads(json.dumps(calibration, allow_nan=False)), dict)

    def test_a_request_for_no_shots_is_refused(self, driver: ShotSource) -> None:
        with pytest.raises(InputError, match="at least 1"):
            driver.acquire(0)
        assert not driver.acquiring

    def test_a_background_stream_ends_once_it_has_its_shots(self, driver: ShotSource) -> None:
        with self._streaming(driver, self.shots) as sink:
            assert driver.wait(self.timeout), "take_shots must return once it has sent enough shots"
        assert _shots_in(sink, driver) >= self.shots

    def test_an_endless_stream_survives_a_snapshot_and_can_be_stopped(self, driver: ShotSource) -> None:
        with self._streaming(driver, None) as sink:
            assert json.loads(json.dumps(driver.snapshot(update=True), cls=NumpyJSONEncoder))["parameters"]
            assert not driver.wait(0.05), "with shots=None, take_shots must go on until it is stopped"
            with pytest.raises(InstrumentError, match="already acquiring"):
                driver.acquire(1)
            self._assert_ends_the_stream(driver.stop)
        assert _shots_in(sink, driver) > 0
        self._acquire(driver)

    def test_closing_ends_a_stream_and_frees_the_name(self, driver: ShotSource) -> None:
        name = driver.name
        with self._streaming(driver, None):
            self._assert_ends_the_stream(driver.close)
        assert not Instrument.exist(name)
        driver.close()  # QCoDeS may close an instrument twice.

    def test_an_error_of_the_sink_is_raised_and_the_next_run_works(self, driver: ShotSource) -> None:
        sink = _WatchedSink()
        sink.refusing = True
        with pytest.raises(_SinkError):
            driver.stream(sink, self.shots)
        self._acquire(driver)

    def test_a_fault_is_raised_and_the_next_run_works(
        self, driver: ShotSource, fault: AbstractContextManager[object]
    ) -> None:
        with fault, pytest.raises(InstrumentError):
            driver.acquire(self.shots)
        self._acquire(driver)

    def test_a_live_estimator_finds_the_true_state(
        self, driver: ShotSource, state: str | ArrayLike, tmp_path: Path
    ) -> None:
        with closing(LiveEstimator("conformance_estimator", source=driver, runs=tmp_path)) as estimator:
            estimator.target(state)
            estimator.acquire(self.shots)
            readings = {column.name: column() for column in estimator.columns()[1:]}
        assert readings["shots"] >= self.shots
        assert readings["fidelity"] >= self.min_fidelity

    def _acquire(self, driver: ShotSource) -> Recording:
        """Acquire in the foreground, and check that enough valid shots came."""
        driver.acquire(self.shots)
        assert not driver.acquiring
        assert _shots_in(driver.last_recording, driver) >= self.shots, "too few shots were sent"
        return driver.last_recording

    @contextmanager
    def _streaming(self, driver: ShotSource, shots: int | None) -> Iterator[Recording]:
        """Start a background stream, and wait for its first batch."""
        sink = _WatchedSink()
        driver.start(sink, shots)
        try:
            if not sink.has_shots.wait(self.timeout):
                driver.wait(0)  # Raises the fault, if one ended the stream.
                pytest.fail(f"no batch came within {self.timeout:g} s")
            yield sink
        finally:
            sink.refusing = True  # This ends a driver that ignores `stop`, which could never be closed.

    def _assert_ends_the_stream(self, action: Callable[[], None]) -> None:
        """Run `action` in a thread, so that a driver that never stops fails the test and does not hang it."""
        errors: list[Exception] = []

        def run() -> None:
            try:
                action()
            except Exception as error:  # noqa: BLE001 - raised again below, in the test's thread
                errors.append(error)

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        thread.join(self.timeout)
        assert not thread.is_alive(), "take_shots must return soon after `stop` is set"
        if errors:
            raise errors[0]


class _SinkError(Exception):
    """Stands for a full disk or a lost service."""


class _WatchedSink(Recording):
    """Signals its first batch, and can be told to refuse any more."""

    def __init__(self) -> None:
        super().__init__()
        self.has_shots = threading.Event()
        self.refusing = False

    def send(self, **columns: ArrayLike) -> None:
        if self.refusing:
            raise _SinkError
        super().send(**columns)
        self.has_shots.set()


def _shots_in(recording: Recording, driver: ShotSource) -> int:
    """The number of shots, once the driver's model has accepted every batch."""
    model = driver.measurement_model()
    return sum(model.shots(model.check(batch)) for batch in recording.batches)
