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


class TestRecoveredPhases(TestBinnedWithLoss):
    @pytest.fixture
    def model(self):
        return Homodyne(cutoff=4, efficiency=0.8, phase_mode="recover")

    def simulate(self, model, shots, rng):
        columns, phased = super().simulate(model, shots, rng), np.arange(shots) % 1000 > 100
        stretch = np.arange(shots) // 5000
        return {**columns, "phase": columns["phase"] * phased, "phased": phased, "stretch": stretch}


class TestRandomPhases(ModelConformance):
    @pytest.fixture
    def model(self):
        return Homodyne(cutoff=4, efficiency=0.8, phase_mode="random")

    @pytest.fixture
    def state(self):
        return np.eye(5)[2]

    def simulate(self, model, shots, rng):
        detected = states.with_loss(states.fock(2), model.efficiency)
        return {"quadrature": QuadratureSampler(detected).sample(rng.uniform(0, 2 * np.pi, shots), rng)}


class TestRandomPhasesExact(TestRandomPhases):
    @pytest.fixture
    def model(self):
        return Homodyne(cutoff=4, efficiency=0.8, phase_mode="random", exact=True)
