import numpy as np
import pytest

from tests.support.ion_oracle import READOUT, draw
from tomo_daq import Ions, pauli_settings
from tomo_daq.testing import ModelConformance

KET = np.array([0.6, 0.2 + 0.4j, -0.3j, -0.5 + 0.1j])
KET /= np.linalg.norm(KET)


class TestIons(ModelConformance):
    @pytest.fixture
    def model(self):
        return Ions(ions=2, settings=pauli_settings(2), detectors=[[1], [0]], readout=READOUT, bright_state=1)

    @pytest.fixture
    def state(self):
        return KET

    def simulate(self, model, shots, rng):
        return draw(model, np.outer(KET, KET.conj()), shots, seed=rng)
