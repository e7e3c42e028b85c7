import pytest

from tests.support.two_mode_light import locked, lopsided, scanned, two_modes
from tomo_daq import TwoModeHomodyne
from tomo_daq.testing import ModelConformance


class TestTwoModeHomodyne(ModelConformance):
    @pytest.fixture
    def model(self):
        return TwoModeHomodyne(2, (0.9, 0.75))

    @pytest.fixture
    def state(self):
        return lopsided(3)

    def simulate(self, model, shots, rng):
        phases = scanned if rng.random() < 0.4 else locked(4)
        return two_modes(lopsided(3), model, shots, phases).draw(rng)
