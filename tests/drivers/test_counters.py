"""What both photon counters must do, beyond the conformance suite for every driver."""

import socket
import threading
from contextlib import closing

import numpy as np
import pytest
from qcodes.dataset import ArraySweep, dond, initialised_database_at, load_or_create_experiment
from qcodes.parameters import Parameter
from qcodes.station import Station

from tests.support.ion_lab import LABELLED, assert_labelled
from tomo_daq.analysis.estimator import reconstruct
from tomo_daq.errors import InputError, InstrumentError
from tomo_daq.measurements.ions.model import Ions
from tomo_daq.measurements.ions.readout.distributions import PoissonReadout
from tomo_daq.measurements.ions.schedules import pauli_settings
from tomo_daq_drivers import ArtiqPMT, NIDaqPMT
from tomo_daq_drivers.source import Recording

pytestmark = pytest.mark.parametrize("kind", ["artiq", "nidaqmx"])


@pytest.fixture
def lab(kind, simulated_artiq, simulated_nidaq):
    def build(model=LABELLED, state="00", **options):
        if kind == "artiq":
            trap = simulated_artiq(experiment=model, state=state, block=20, **options)
            pmt = ArtiqPMT("pmt", trap.address, trap.port, experiment=model)
        else:
            trap = simulated_nidaq(experiment=model, state=state, **options)
            burst = trap.burst if len(model.detectors) > 1 else None
            pmt = NIDaqPMT(
                "pmt", trap.address, trap.port, experiment=model, setting=trap.setting, burst=burst
            )
        pmt.timeout(60)
        return trap, pmt

    return build


class Signalling(Recording):
    def __init__(self):
        super().__init__()
        self.has_shots = threading.Event()

    def send(self, **columns):
        super().send(**columns)
        self.has_shots.set()


@pytest.mark.parametrize("detectors", ["all", "each"])
def test_counts_keep_their_settings_and_empty_gates_are_shots(lab, detectors):
    model = Ions(ions=2, settings=LABELLED.settings, readout=LABELLED.readout[0], detectors=detectors)
    _, pmt = lab(model)
    columns = pmt.acquire(421)
    assert columns["photons"].shape == {"all": (421,), "each": (421, 2)}[detectors]
    assert_labelled(columns)
    assert np.bincount(columns["setting"]).min() >= 140
    assert not columns["photons"][columns["setting"] == 2].any()
    assert pmt.measurement_model().shots(model.check(columns)) == 421
    assert pmt.last_recording.calibrations == [pmt.calibration_record()]
    assert not pmt.last_recording.warnings


def test_a_seed_gives_the_same_shots_at_any_rate(lab):
    photons = []
    for rate in (3e3, 1e5):
        trap, pmt = lab(shot_rate=rate)
        photons.append(pmt.acquire(240)["photons"].tolist())
        pmt.close()
        trap.close()
    assert photons[0] == photons[1]


def test_readings_describe_the_latest_acquisition(lab):
    _, pmt = lab()
    assert np.isnan(pmt.count_rate())
    pmt.acquire(50)
    photons = pmt.acquire(300)["photons"]
    pmt.histogram_bins(700)
    assert pmt.histogram().tolist() == np.bincount(np.minimum(photons, 699), minlength=700).tolist()
    assert pmt.shots() == 300
    assert pmt.mean_count() == pytest.approx(photons.mean())
    assert pmt.count_rate() == pytest.approx(photons.mean() * pmt.shot_rate())


def test_background_streaming_survives_snapshots_and_stops(lab):
    trap, pmt = lab()
    sink = Signalling()
    pmt.start(sink)
    assert sink.has_shots.wait(60)
    assert pmt.snapshot(update=True)["parameters"]["IDN"]["value"]["vendor"]
    assert trap.snapshot(update=True)["parameters"]["bright_mean"]["value"] == 400
    with pytest.raises(InstrumentError, match="is acquiring"):
        pmt.set_experiment(LABELLED)
    pmt.stop()
    assert_labelled(sink.columns())
    assert len(sink.columns()["setting"]) == pmt.shots()
    assert_labelled(pmt.acquire(60))


def test_silence_times_out_and_the_next_acquisition_works(lab):
    trap, pmt = lab()
    trap.faults.no_shots = True
    with pmt.timeout.set_to(0.1), pytest.raises(InstrumentError, match=r"no (shots|gates) for 0\.1 s"):
        pmt.acquire(10)
    trap.faults.no_shots = False
    assert_labelled(pmt.acquire(60))


def test_shots_that_the_sink_refuses_are_not_counted(lab):
    _, pmt = lab()
    sink = Recording()
    sink.send = lambda **columns: 1 / 0
    with pytest.raises(ZeroDivisionError):
        pmt.stream(sink, 10)
    assert pmt.shots() == 0


def test_losing_the_device_keeps_earlier_shots(lab, kind):
    trap, pmt = lab()
    sink = Signalling()
    pmt.timeout(2)
    pmt.start(sink)
    assert sink.has_shots.wait(60)
    place = f"{trap.address}:{trap.port}"
    trap.master.disconnect(3600) if kind == "artiq" else trap._server.close()
    with pytest.raises(InstrumentError, match=place):
        pmt.wait(60)
    assert_labelled(sink.columns())


def test_an_absent_device_is_named(kind):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address, port = closed.getsockname()
        with pytest.raises(InstrumentError, match=f"{address}:{port}"):
            {"artiq": ArtiqPMT, "nidaqmx": NIDaqPMT}[kind]("pmt", address, port, experiment=LABELLED)


def test_the_experiment_may_be_a_file_or_plain_values(lab, tmp_path):
    _, pmt = lab()
    path = tmp_path / "experiment.toml"
    path.write_text('ions = 1\nschedule = "pauli"\n[readout]\nbright_mean = 25\ndark_mean = 1\n')
    for experiment in (
        path,
        {"ions": 1, "schedule": "pauli", "readout": {"bright_mean": 25, "dark_mean": 1}},
    ):
        pmt.set_experiment(experiment)
        assert [setting.name for setting in pmt.measurement_model().settings] == ["X", "Y", "Z"]
    with pytest.raises(InputError, match="readout"):
        pmt.set_experiment({"ions": 1})


def test_an_asymmetric_three_ion_state_keeps_its_order_and_phases(lab):
    ket = np.zeros(8, complex)
    ket[[0b001, 0b011, 0b100]] = 0.7, 0.5j, np.sqrt(0.26) * np.exp(-2j)
    model = Ions(
        ions=3,
        settings=pauli_settings(3),
        detectors="each",
        readout=PoissonReadout(bright_mean=12, dark_mean=1),
    )
    _, pmt = lab(model, ket, shot_rate=2e5)
    rho = reconstruct(model, **pmt.acquire(8100)).rho
    assert np.vdot(ket, rho @ ket).real > 0.98
    assert np.angle(rho[[0b011, 0b100], 0b001]) == pytest.approx([np.pi / 2, -2], abs=0.1)


STATION = """
instruments:
  trap:
    type: tomo_daq_simulators.{kind}.{simulator}
    port: {port}
    init:
      experiment: &experiment {{ions: 1, schedule: pauli, readout: {{bright_mean: 60, dark_mean: 0}}}}
    parameters:
      shot_rate: {{initial_value: 20000}}
  pmt:
    type: tomo_daq_drivers.{driver}
    address: 127.0.0.1
    port: {port}
    init:
      experiment: *experiment
      {extra}
"""


def test_a_sweep_from_a_station_file_gets_fresh_shots_at_each_point(kind, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    simulator, driver, extra = {
        "artiq": ("SimulatedArtiq", "ArtiqPMT", ""),
        "nidaqmx": ("SimulatedNIDaq", "NIDaqPMT", "setting: trap.setting"),
    }[kind]
    path = tmp_path / "station.yaml"
    path.write_text(STATION.format(kind=kind, simulator=simulator, driver=driver, extra=extra, port=port))
    station = Station(config_file=str(path), default=False)
    with station.load_instrument("trap") as trap, closing(station.load_instrument("pmt")) as pmt:

        def bright_fraction():
            columns = pmt.acquire(300)
            return np.mean(columns["photons"][columns["setting"] == 2] > 0)

        bit = Parameter("bit", set_cmd=lambda value: trap.state(str(value)))
        with initialised_database_at(tmp_path / "sweep.db"):
            experiment = load_or_create_experiment("sweep", "ion")
            readings = Parameter("bright", get_cmd=bright_fraction), pmt.histogram
            dataset, *_ = dond(ArraySweep(bit, [0, 1, 0, 1]), *readings, exp=experiment, show_progress=False)
            data = dataset.get_parameter_data()
            experiment.conn.close()
    assert data["bright"]["bright"].tolist() == [1, 0, 1, 0]
    assert data["pmt_histogram"]["pmt_histogram"].sum(axis=1).tolist() == [300] * 4
