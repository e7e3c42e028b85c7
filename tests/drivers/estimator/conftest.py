from contextlib import closing

import pytest
from qcodes.dataset import connect, new_experiment

from tests.support.ion_lab import PAULI
from tests.support.stream_rig import Port
from tomo_daq import private_service
from tomo_daq_drivers import ArtiqPMT, LeCroyHomodyne, LiveEstimator


@pytest.fixture(scope="package")
def service(tmp_path_factory):
    """One for all these tests, since each start takes a second."""
    with private_service(tmp_path_factory.mktemp("runs")) as service:
        yield service


@pytest.fixture
def port():
    """One that nobody else is given, and on which nothing listens yet."""
    with Port() as held:
        yield int(held.endpoint.rpartition(":")[2])


@pytest.fixture
def experiment(tmp_path):
    with closing(connect(tmp_path / "lab.db")) as connection:
        yield new_experiment("test", "simulated", conn=connection)


@pytest.fixture
def ions(simulated_artiq, service):
    def start(state="bell", experiment=PAULI, **options):
        trap = simulated_artiq(experiment=experiment, state=state, block=20, **options)
        pmt = ArtiqPMT("pmt", trap.address, trap.port, experiment=experiment)
        pmt.timeout(60)
        tomo = LiveEstimator("tomo", service.endpoint, source="pmt")
        tomo.shots_per_run(1800)
        return trap, pmt, tomo

    return start


@pytest.fixture
def optics(simulated_lecroy, service):
    """A coherent state with a complex amplitude, on an oscilloscope that is roughly calibrated."""
    bench = simulated_lecroy(state="coherent:0.5+1j", efficiency=1.0)
    scope = LeCroyHomodyne("scope", bench.address, bench.port, signal_shutter=bench.signal_shutter)
    scope.cutoff(7)
    scope.calibration_shots(5000)
    scope.calibrate("double-exponential:100e-9:15e-9")
    return bench, scope, LiveEstimator("tomo", service.endpoint, source=scope)
