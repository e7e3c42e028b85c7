"""The four built-in drivers pass the suite that is offered to other people's."""

from contextlib import contextmanager

import numpy as np
import pytest

from tests.support.ion_lab import PAULI
from tomo_daq.testing import DriverConformance
from tomo_daq_drivers import ArtiqPMT, NIDaqPMT


@contextmanager
def silenced(simulator, fault, timeout):
    setattr(simulator.faults, fault, True)
    with timeout.set_to(0.1):
        yield
    setattr(simulator.faults, fault, False)


class TestDigitizers(DriverConformance):
    @pytest.fixture
    def state(self):
        return "coherent:0.5+0.8j"

    @pytest.fixture(params=["lecroy", "alazar"])
    def pair(self, request, rig, state):
        return rig(request.param, state)

    @pytest.fixture
    def driver(self, pair):
        pair[1].cutoff(6)
        pair[1].optical_efficiency(0.85)
        return pair[1]

    @pytest.fixture
    def fault(self, pair, driver):
        return silenced(pair[0], "no_triggers", driver.trigger_timeout)


class TestCounters(DriverConformance):
    shots = 900

    @pytest.fixture
    def state(self):
        return np.array([0.1, 0.7, 0.5j, 0.5 * np.exp(-2j)])

    @pytest.fixture(params=["artiq", "nidaqmx"])
    def pair(self, request, simulated_artiq, simulated_nidaq, state):
        if request.param == "artiq":
            trap = simulated_artiq(experiment=PAULI, state=state, block=20)
            return trap, ArtiqPMT("pmt", trap.address, trap.port, experiment=PAULI)
        trap = simulated_nidaq(experiment=PAULI, state=state)
        wiring = {"setting": trap.setting, "burst": trap.burst}
        return trap, NIDaqPMT("pmt", trap.address, trap.port, experiment=PAULI, **wiring)

    @pytest.fixture
    def driver(self, pair):
        pair[1].timeout(60)
        return pair[1]

    @pytest.fixture
    def fault(self, pair, driver):
        return silenced(pair[0], "no_shots", driver.timeout)
