"""Fixtures for testing a lab's code against the simulated instruments. pytest finds them by entry point.

Every pytest run in the environment imports this module, so all else is imported when a fixture is used.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pytest

if TYPE_CHECKING:
    from numpy import float64
    from numpy.typing import NDArray

    from tomo_daq.stream.service.subprocess_service import PrivateService
    from tomo_daq_simulators.alazar import SimulatedAlazar
    from tomo_daq_simulators.artiq import SimulatedArtiq
    from tomo_daq_simulators.digitizer import SimulatedDigitizer
    from tomo_daq_simulators.ions.sequencer import SimulatedSequencer
    from tomo_daq_simulators.lecroy import SimulatedLeCroy
    from tomo_daq_simulators.nidaqmx import SimulatedNIDaq
    from tomo_daq_simulators.two_mode_digitizer import SimulatedTwoModeDigitizer

Simulator = TypeVar(
    "Simulator",
    "SimulatedLeCroy",
    "SimulatedAlazar",
    "SimulatedDigitizer",
    "SimulatedTwoModeDigitizer",
    "SimulatedArtiq",
    "SimulatedNIDaq",
    "SimulatedSequencer",
)

SHOT_RATE = 50_000

# So that a failed assertion in a conformance suite shows its values, as one in a test file does.
pytest.register_assert_rewrite("tomo_daq.testing.drivers", "tomo_daq.testing.models")


@pytest.fixture
def simulated_lecroy(close_instruments: None) -> Callable[..., "SimulatedLeCroy"]:
    """Call it with `SimulatedLeCroy`'s arguments, and `faults={...}`, for an oscilloscope on a bench."""
    from tomo_daq_simulators.lecroy import SimulatedLeCroy

    return _starter(SimulatedLeCroy, port=0, paced=False)


@pytest.fixture
def simulated_alazar(close_instruments: None) -> Callable[..., "SimulatedAlazar"]:
    """Call it with `SimulatedAlazar`'s arguments, and `faults={...}`, for a digitizer card on a bench."""
    from tomo_daq_simulators.alazar import SimulatedAlazar

    return _starter(SimulatedAlazar, paced=False)


@pytest.fixture
def simulated_digitizer(close_instruments: None) -> Callable[..., "SimulatedDigitizer"]:
    """Call it with `SimulatedDigitizer`'s arguments, and `faults={...}`, for a bench with `read_traces()`."""
    from tomo_daq_simulators.digitizer import SimulatedDigitizer

    return _starter(SimulatedDigitizer)


@pytest.fixture
def simulated_two_mode_digitizer(close_instruments: None) -> Callable[..., "SimulatedTwoModeDigitizer"]:
    """Call it with `SimulatedTwoModeDigitizer`'s arguments, and `faults={...}`, for two detectors' traces."""
    from tomo_daq_simulators.two_mode_digitizer import SimulatedTwoModeDigitizer

    return _starter(SimulatedTwoModeDigitizer)


@pytest.fixture
def simulated_artiq(close_instruments: None) -> Callable[..., "SimulatedArtiq"]:
    """Call it with `SimulatedArtiq`'s arguments, and `faults={...}`, for an ARTIQ master on an ion trap."""
    from tomo_daq_simulators.artiq import SimulatedArtiq

    return _starter(SimulatedArtiq, port=0, shot_rate=SHOT_RATE)


@pytest.fixture
def simulated_nidaq(close_instruments: None) -> Callable[..., "SimulatedNIDaq"]:
    """Call it with `SimulatedNIDaq`'s arguments, and `faults={...}`, for an NI counter on an ion trap."""
    from tomo_daq_simulators.nidaqmx import SimulatedNIDaq

    return _starter(SimulatedNIDaq, port=0, shot_rate=SHOT_RATE)


@pytest.fixture
def simulated_sequencer(close_instruments: None) -> Callable[..., "SimulatedSequencer"]:
    """Call it with `SimulatedSequencer`'s arguments, and `faults={...}`, for an ion trap with `counts()`."""
    from tomo_daq_simulators.ions.sequencer import SimulatedSequencer

    return _starter(SimulatedSequencer, shot_rate=SHOT_RATE)


@pytest.fixture
def simulated_two_modes() -> Callable[..., "NDArray[float64]"]:
    """Call it with `sample_two_modes`'s arguments for pairs of quadratures. `rng` is already seeded."""
    from numpy.random import default_rng

    from tomo_daq_simulators.two_modes import sample_two_modes

    return partial(sample_two_modes, rng=default_rng(0))


@pytest.fixture
def simulated_heterodyne() -> Callable[..., tuple["NDArray[float64]", "NDArray[float64]"]]:
    """Call it with `sample_heterodyne`'s arguments for x and p. `rng` is already seeded."""
    from numpy.random import default_rng

    from tomo_daq_simulators.heterodyne import sample_heterodyne

    return partial(sample_heterodyne, rng=default_rng(0))


@pytest.fixture
def tomo_service(tmp_path: Path) -> Iterator["PrivateService"]:
    """A service in a child process, at `endpoint`, whose run files go to the folder `runs`."""
    from tomo_daq.stream import private_service

    with private_service(tmp_path / "runs") as service:
        yield service


@pytest.fixture
def close_instruments() -> Iterator[None]:
    """Close the QCoDeS instruments that the test opens, newest first, so that their names are free again."""
    from qcodes.instrument import Instrument

    # QCoDeS has no public list of them.
    registry = Instrument._all_instruments
    earlier = list(registry.values())
    yield
    with ExitStack() as stack:
        for instrument in list(registry.values()):
            if instrument not in earlier:
                stack.callback(instrument.close)


def _starter(kind: type[Simulator], **defaults: Any) -> Callable[..., Simulator]:
    # QCoDeS refers to instruments only weakly, and a test may know its simulator only by name.
    started = []

    def start(*name: str, faults: Mapping[str, Any] | None = None, **options: Any) -> Simulator:
        simulator = kind(*name, **{"seed": 0} | defaults | options)  # type: ignore[arg-type]
        started.append(simulator)
        known = [field.name for field in fields(simulator.faults)]
        for fault, value in (faults or {}).items():
            if fault not in known:
                simulator.close()
                raise ValueError(f"{kind.__name__} has no fault {fault!r}: it has {', '.join(known)}")
            setattr(simulator.faults, fault, value)
        return simulator

    return start
