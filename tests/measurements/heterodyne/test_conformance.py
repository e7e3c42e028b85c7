"""`Heterodyne` passes the suite that every model must pass."""

import pytest

from tests.support.heterodyne_light import KET
from tomo_daq import Heterodyne
from tomo_daq.testing import ModelConformance
from tomo_daq_simulators.heterodyne import sample_heterodyne


class TestWithLoss(ModelConformance):
    @pytest.fixture
    def model(self):
        return Heterodyne(4, 0.8)

    @pytest.fixture
    def state(self):
        return KET

    def simulate(self, model, shots, rng):
        x, p = sample_heterodyne(KET, shots, efficiency=model.efficiency, rng=rng)
        return {"x": x, "p": p}
