"""From a function of traces to the right state, in each way that a lab may be set up."""

from pathlib import Path

import numpy as np
import pytest
from qcodes.parameters import MultiParameter
from qcodes.station import Station

from tests.support.simulator_faults import with_fault
from tomo_daq import InputError, InstrumentError, reconstruct
from tomo_daq.testing import DriverConformance
from tomo_daq_drivers import GenericHomodyne, Recording

STATE = "coherent:0.5+0.8j"
MODE = "double-exponential:100e-9:15e-9"


def connect(bench, traces=None, phase_mode="scanned", **options):
    wiring = {"signal_shutter": bench.signal_shutter, "phase_control": bench.phase}
    scope = GenericHomodyne("scope", traces or bench.read_traces, sample_rate=500e6, **wiring | options)
    scope.cutoff(6)
    scope.optical_efficiency(0.85)
    scope.calibration_shots(6000)
    scope.phase_mode(phase_mode)
    return scope


def estimate(scope, shots=6000, **options):
    return reconstruct(scope.measurement_model(), **scope.acquire(shots), **options)


class TestConformance(DriverConformance):
    @pytest.fixture
    def state(self):
        return STATE

    @pytest.fixture
    def bench(self, simulated_digitizer):
        return simulated_digitizer(state=STATE, monitor=True)

    @pytest.fixture
    def driver(self, bench):
        scope = connect(bench, "bench.traces", input_range=0.4)
        scope.calibrate(MODE)
        return scope

    @pytest.fixture
    def fault(self, bench):
        return with_fault(bench.faults, "no_triggers")


def test_it_finds_the_mode_and_the_dark_noise_with_plain_functions_as_controls(simulated_digitizer):
    bench = simulated_digitizer(state=STATE, records=100)
    bench.scanning(False)
    controls = {
        "signal_shutter": lambda is_open: bench.signal_shutter(is_open),
        "lo_shutter": lambda is_open: bench.lo_shutter(is_open),
        "phase_control": lambda phase: bench.phase(phase),
    }
    scope = connect(bench, phase_mode="stepped", **controls)
    scope.shots_per_block(400)
    scope.calibrate()
    assert scope.clearance() == pytest.approx(14, abs=0.7)
    mode = scope.calibration.mode
    assert mode.times[np.argmax(np.abs(mode.weights))] == pytest.approx(100e-9, abs=6e-9)
    assert estimate(scope, target=STATE).metrics["fidelity"] > 0.97
    assert {len(batch["phase"]) for batch in scope.last_recording.batches} == {400}


def test_a_photon_with_a_free_running_oscillator(simulated_digitizer):
    bench = simulated_digitizer(state="fock:1")
    bench.free_running(True)
    scope = connect(bench, phase_mode="random", lo_shutter=bench.lo_shutter)
    scope.calibrate(MODE)
    assert estimate(scope, 20_000).rho[1, 1].real > 0.9


@pytest.mark.parametrize("ramp", [False, True])
def test_a_triangle_scan_with_no_monitor(simulated_digitizer, ramp):
    bench = simulated_digitizer(state=STATE, records=10_000, monitor=ramp)
    bench.scan_shape("triangle")
    bench.scan_rate(4)
    bench.monitor_shows("ramp")
    scope = connect(bench, phase_mode="recover")
    scope.use_ramp(ramp)
    scope.calibrate(MODE)
    assert estimate(scope, 20_000, target=STATE).metrics["fidelity"] > 0.97


def test_a_long_vector_is_cut_into_shots_unasked(simulated_digitizer):
    bench = simulated_digitizer(state="squeezed:0.4", efficiency=1, records=3000)
    bench.continuous(True)
    bench.scanning(False)
    scope = connect(bench, phase_mode="stepped")
    scope.phases([0, np.pi / 2])
    scope.calibrate()
    assert scope.samples_per_shot() == "auto"
    shots = scope.acquire(10_000)
    variances = [2 * shots["quadrature"][shots["phase"] == phase].var() for phase in (0, np.pi / 2)]
    assert variances == pytest.approx(np.exp([-0.8, 0.8]), rel=0.2)


class Channels(MultiParameter):
    def __init__(self, bench):
        super().__init__("channels", names=("signal", "monitor"), shapes=((2000, 100),) * 2)
        self.bench = bench

    def get_raw(self):
        return tuple(self.bench.read_traces())


def refilling(bench):
    buffer = np.empty((2, 2000, 100))

    def read():
        buffer[:] = bench.read_traces()
        return buffer

    return read


FORMS = {
    "lists": lambda bench: lambda: bench.read_traces().tolist(),
    "a MultiParameter": Channels,
    "one array that is refilled": refilling,
    "unsigned codes": lambda bench: lambda: np.rint(5e4 * bench.read_traces() + 32768).astype(">u2"),
    "nothing masked": lambda bench: lambda: np.ma.masked_invalid(bench.read_traces()),
    "half precision in Fortran order": lambda bench: lambda: np.asfortranarray(bench.read_traces(), "f2"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_same_traces_gives_the_same_shots(simulated_digitizer, form):
    shots = []
    for wrap in (lambda bench: bench.read_traces, FORMS[form]):
        with simulated_digitizer(state=STATE, monitor=True) as bench:
            scope = connect(bench, wrap(bench))
            scope.calibrate(MODE)
            shots.append(scope.acquire(1000))
            scope.close()
    for column in ("phase", "quadrature"):
        assert shots[1][column] == pytest.approx(shots[0][column], abs=0.01)


def test_single_triggers_are_joined_and_kept_when_a_later_one_fails(simulated_digitizer):
    bench = simulated_digitizer(state="fock:1", records=1)
    budget = iter(range(1000 + 250))
    scope = connect(bench, lambda: (next(budget), bench.read_traces())[1], phase_mode="random")
    scope.calibration_shots(1000)
    scope.shots_per_block(100)
    scope.calibrate(MODE)
    with pytest.raises(InstrumentError, match="raised StopIteration"):
        scope.acquire(1000)
    assert [len(batch["quadrature"]) for batch in scope.last_recording.batches] == [100, 100, 50]


def test_the_beams_can_be_blocked_by_hand(simulated_digitizer, monkeypatch):
    bench, asked = simulated_digitizer(state=STATE, monitor=True), []

    def student(prompt):
        asked.append(prompt.partition(",")[0])
        (bench.signal_shutter if "signal" in prompt else bench.lo_shutter)(prompt.startswith("Unblock"))

    monkeypatch.setattr("builtins.input", student)
    scope = connect(bench, signal_shutter="manual", lo_shutter="manual")
    scope.calibrate()
    assert asked == [
        "Block the signal beam",
        "Block the local oscillator",
        "Unblock the local oscillator",
        "Unblock the signal beam",
    ]
    assert estimate(scope, target=STATE).metrics["fidelity"] > 0.97
    scope.start(Recording())
    with pytest.raises(InstrumentError, match="cannot block the beam by hand while"):
        scope.calibrate_vacuum()
    scope.stop()
    scope.vacuum_interval(1)
    with pytest.raises(InstrumentError, match="motorised"):
        scope.acquire(1)
    assert len(asked) == 4


@pytest.mark.parametrize(("shutter", "advice"), [(None, '"manual"'), ("manual", "somebody at the keyboard")])
def test_no_calibration_is_made_unless_the_beam_can_be_blocked(simulated_digitizer, shutter, advice):
    with pytest.raises(InstrumentError, match=advice):
        connect(simulated_digitizer(), signal_shutter=shutter).calibrate()


def test_a_scan_without_a_monitor_points_to_the_other_phase_modes(simulated_digitizer):
    scope = connect(simulated_digitizer())
    scope.calibrate(MODE)
    with pytest.raises(InstrumentError, match=r'second channel.*"recover"'):
        scope.acquire(1)


@pytest.mark.parametrize("as_codes", [False, True])
def test_a_range_reveals_clipping_although_the_top_code_is_below_it(simulated_digitizer, as_codes):
    bench = simulated_digitizer(state="vacuum")

    def eight_bits():
        codes = np.clip(np.rint(bench.read_traces() * 128 / 0.2), -128, 127).astype(np.int8)
        return codes if as_codes else codes * 0.2 / 128

    scope = connect(bench, eight_bits, "random", input_range=None if as_codes else (-0.2, 0.2))
    scope.calibrate(MODE)
    scope.acquire(1000)
    assert scope.clipped_traces() == 0
    bench.offset(0.16)
    with pytest.raises(InstrumentError, match="clipped"):
        scope.acquire(1000)


@pytest.mark.parametrize(
    "mistake",
    [
        {"traces": np.zeros((3, 100))},
        *({"sample_rate": rate} for rate in (0, np.nan, None, "fast")),
        *({"input_range": limits} for limits in (0, (1, -1), (0, 1, 2), "1 V", (0, np.inf))),
    ],
    ids=str,
)
def test_a_bad_argument_is_named_and_leaves_the_name_free(close_instruments, mistake):
    good = {"traces": list, "sample_rate": "500e6"}
    with pytest.raises(InputError, match=next(iter(mistake))):
        GenericHomodyne("scope", **good | mistake)
    assert GenericHomodyne("scope", **good).sample_rate() == 500e6


def test_the_example_station_finds_its_photon(close_instruments, tmp_path):
    station = Station(
        config_file=str(Path(__file__).parents[3] / "examples/generic_station.yaml"), default=False
    )
    scope = station.load_instrument("scope")  # before the bench whose parameters it names
    station.load_instrument("bench")
    tomo = station.load_instrument("tomo", runs=tmp_path)
    scope.calibrate()
    tomo.acquire()
    assert tomo.populations()[1] == pytest.approx(0.85, abs=0.05)
    assert scope.snapshot()["parameters"]["input_range"]["value"] == [-0.4, 0.4]
