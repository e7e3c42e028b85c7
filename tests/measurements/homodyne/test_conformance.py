"""`Homodyne` passes the suite that every model must pass."""

import numpy as np
import pytest

from tomo_daq import Homodyne
from tomo_daq.testing import ModelConformance
from tomo_daq_simulators import states
from tomo_daq_simulators.quadratures import QuadratureSampler

KET = np.array([0.6, 0.5 * np.exp(0.9j), 0.5 * np.exp(-2.1j), 0.3j, 0])
KET /= np.linalg.norm(KET)
"""No rotation or reflection of phase space leaves this state as it is."""


class TestBinnedWithLoss(ModelConformance):
    @pytest.fixture
    def model(self):
        return Homodyne(cutoff=4, efficiency=0.8)

    @pytest.fixture
    def state(self):
        return KET

    def simulate(self, model, shots, rng):
        detected = states.with_loss(states.pure(KET), model.efficiency)
        phase = rng.uniform(0, 2 * np.pi, shots)
        return {"phase": phase, "quadrature": QuadratureSampler(detected).sample(phase, rng)}


class TestExact(TestBinnedWithLoss):
    shots = 5000

    @pytest.fixture
    def model(self):
        return Homodyne(cutoff=4, exact=True)
