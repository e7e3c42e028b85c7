import threading
from pathlib import Path

import numpy as np
import pytest
from qcodes.station import Station

from tests.support.ion_lab import PAULI
from tests.support.simulator_faults import with_fault
from tomo_daq import InputError, InstrumentError, load_experiment, reconstruct
from tomo_daq.testing import DriverConformance
from tomo_daq_drivers import GenericPMT, Recording

pytestmark = pytest.mark.usefixtures("close_instruments")

STATION = Path(__file__).parents[3] / "examples" / "generic_ions_station.yaml"
ONE_ION = {"ions": 1, "schedule": "pauli", "readout": {"bright_mean": 30, "dark_mean": 1}}


class TestGenericPMT(DriverConformance):
    shots = 900

    @pytest.fixture
    def state(self):
        return np.array([0.1, 0.7, 0.5j, 0.5 * np.exp(-2j)])

    @pytest.fixture
    def trap(self, simulated_sequencer, state):
        return simulated_sequencer(experiment=PAULI, state=state)

    @pytest.fixture
    def driver(self, trap):
        return GenericPMT("pmt", trap.counts, experiment=PAULI)

    @pytest.fixture
    def fault(self, trap):
        return with_fault(trap.faults, "disconnected")


def coherence(model, shots):
    return 2 * abs(reconstruct(model, **shots).rho[0, 3])


def test_drift_does_not_pass_for_coherence(simulated_sequencer):
    """The Bell state's phase makes one whole turn in a run, so the run's mean state has no coherence."""
    trap, model = simulated_sequencer(experiment=PAULI, state="bell"), load_experiment(PAULI)
    trap.phase_drift(np.pi / 3600)
    one_by_one = {
        "setting": np.repeat(np.arange(9), 400),
        "photons": np.concatenate([trap.counts(setting, 400) for setting in range(9)]),
    }
    assert coherence(model, one_by_one) > 0.3
    interleaved = GenericPMT("pmt", trap.counts, experiment=PAULI).acquire(3600)
    assert coherence(model, interleaved) < 0.08
    assert "drift" in [notice.code for notice in reconstruct(model, **interleaved).warnings]


class Lab:
    """A function that works for two calls, and then returns what `spoil` makes of its counts, once."""

    def __init__(self, spoil, detectors=2):
        self.spoil, self.detectors, self.calls, self.rng = spoil, detectors, [], np.random.default_rng(0)

    def __call__(self, setting, shots):
        assert type(setting) is type(shots) is int
        self.calls.append(self.rng.poisson(30, (shots, self.detectors)))
        return self.spoil(self.calls[-1]) if len(self.calls) == 3 else self.calls[-1]


def with_last(value):
    return lambda photons: np.r_[photons[:-1], [[1, value]]]


@pytest.mark.parametrize(
    ("spoil", "message", "kept"),
    [
        (with_last(-1), "negative count -1", 59),
        (with_last(2.5), "fractional count 2.5", 59),
        (with_last(np.nan), "count nan", 59),
        (with_last(np.inf), "count inf", 59),
        (lambda photons: photons.T, r"shape \(2, 20\).* need \(20, 2\): transpose", 40),
        (lambda photons: photons[1:], "wait for the last gate", 40),
        (lambda photons: np.r_[photons, photons], "empty the counter", 40),
        (lambda photons: photons.ravel(), "a column for each", 40),
        (lambda photons: photons[:, 0], "a column for each", 40),
        (lambda photons: photons.mean(), "not their sum or mean", 40),
        (lambda photons: photons > 10, "no threshold", 40),
        (lambda photons: None, "not None", 40),
        (lambda photons: photons.astype(str), "array of photon counts", 40),
        (lambda photons: photons * 1j, "array of photon counts", 40),
        (lambda photons: [*photons.tolist()[1:], [3]], "unequal length", 40),
        (lambda photons: np.ma.masked_greater(photons, 30), "masked counts", 40),
        (lambda photons: 1 // 0, r"at setting \d, after 40 good shots.*ZeroDivisionError", 40),
    ],
)
def test_a_bad_call_is_named_earlier_shots_are_kept_and_the_next_run_works(spoil, message, kept):
    lab = Lab(spoil)
    pmt = GenericPMT("pmt", lab, experiment=PAULI)
    with pytest.raises(InstrumentError, match=message):
        pmt.acquire(1800)
    assert np.array_equal(pmt.last_recording.columns()["photons"], np.concatenate(lab.calls)[:kept])
    assert len(pmt.acquire(9)["setting"]) == 9


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("no_shots", "same 20 shots twice"),
        ("missed_gate", r"shape \(19, 2\)"),
        ("negative_count", "negative count"),
        ("disconnected", "ConnectionError"),
    ],
)
def test_the_simulators_faults(simulated_sequencer, fault, message):
    trap = simulated_sequencer(experiment=PAULI)
    trap.counts(0, 20)
    setattr(trap.faults, fault, True)
    with pytest.raises(InstrumentError, match=message) as raised:
        GenericPMT("pmt", trap.counts, experiment=PAULI).acquire(1800)
    assert isinstance(raised.value.__cause__, ConnectionError) == (fault == "disconnected")


def test_a_dark_ion_may_repeat_its_counts_and_the_function_may_reuse_its_array():
    rng, buffer = np.random.default_rng(0), np.zeros(100, np.uint8)

    def counts(setting, shots):
        buffer[:shots] = rng.poisson(0.01, shots) + setting
        return buffer[:shots]

    shots = GenericPMT("pmt", counts, experiment=ONE_ION).acquire(30_000)
    assert (shots["photons"] - shots["setting"]).mean() == pytest.approx(0.01, abs=0.003)


def test_swapped_axes_are_found_even_if_every_block_is_square():
    pmt = GenericPMT("pmt", lambda setting, shots: np.ones((2, shots), int), experiment=PAULI)
    pmt.shots_per_block(2)
    with pytest.raises(InstrumentError, match="transpose"):
        pmt.acquire(180)
    assert pmt.shots() == 0


def test_a_call_that_hangs_is_given_up_and_its_late_counts_are_dropped():
    release = threading.Event()
    pmt = GenericPMT("pmt", Lab(lambda photons: release.wait() and 1000 * photons), experiment=PAULI)
    with pmt.timeout.set_to(0.5):
        with pytest.raises(InstrumentError, match=r"after 40 good shots.*within 0\.5 s.*shots_per_block"):
            pmt.acquire(1800)
        with pytest.raises(InstrumentError, match="still not returned"):
            pmt.acquire(1800)
    release.set()
    assert pmt.acquire(90)["photons"].max() < 100


def test_a_stream_that_is_stopped_in_mid_round_keeps_every_shot():
    sink = Recording()
    lab = Lab(lambda photons: pmt._stop.set() or photons)
    pmt = GenericPMT("pmt", lab, experiment=PAULI)
    pmt.start(sink)
    assert pmt.wait(60)
    assert np.array_equal(sink.columns()["photons"], np.concatenate(lab.calls))
    assert len(set(sink.columns()["setting"])) == 3


def test_the_example_station(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    station = Station(config_file=str(STATION), default=False)
    loaded = [station.load_instrument(name) for name in ("trap", "pmt", "tomo")]
    loaded[-1].acquire()
    assert loaded[-1].fidelity() > 0.97
    assert loaded[1].shots() == 1800


def test_a_function_may_be_named_by_its_module(tmp_path, monkeypatch):
    (tmp_path / "our_trap.py").write_text("def counts(setting, shots):\n    return [setting] * shots\n")
    monkeypatch.syspath_prepend(tmp_path)
    shots = GenericPMT("pmt", "our_trap:counts", experiment=ONE_ION).acquire(60)
    assert np.array_equal(shots["photons"], shots["setting"])


@pytest.mark.parametrize("name", ["nothing.counts", "pmt.nothing", "no_module:f", "math:pi", "a b:c", ""])
def test_a_name_of_no_function_is_refused(name):
    with pytest.raises(InputError, match="`counts` names"):
        GenericPMT("pmt", name, experiment=ONE_ION).acquire(3)


def test_counts_in_place_of_a_function_are_refused():
    with pytest.raises(InputError, match="without calling it"):
        GenericPMT("pmt", np.arange(3), experiment=ONE_ION)
