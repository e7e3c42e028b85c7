import pytest

from tests.support.ion_lab import LABELLED
from tomo_daq_drivers.artiq import ArtiqPMT


@pytest.fixture
def lab(simulated_artiq):
    """Builds a simulated master, and a driver that is connected to it."""
    drivers = []

    def build(submit=None, **options):
        trap = simulated_artiq(experiment=LABELLED, state="00", **{"shot_rate": 2e4, "block": 10} | options)
        pmt = ArtiqPMT("pmt", trap.address, trap.port, experiment=LABELLED, submit=submit)
        drivers.append(pmt)
        pmt.timeout(60)
        return trap, pmt

    yield build
    for pmt in drivers:
        pmt.close()
