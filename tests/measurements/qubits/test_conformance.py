from itertools import product

import numpy as np
import pytest

from tomo_daq import Pauli
from tomo_daq.testing import ModelConformance

KET = np.array([0.6, 0.2 + 0.4j, -0.3j, -0.5 + 0.1j])
KET /= np.linalg.norm(KET)
# For X, Y and Z, the rows are the kets of bit 0 and bit 1.
BASES = [np.array([[1, 1], [1, -1]]) / 2**0.5, np.array([[1, 1j], [1, -1j]]) / 2**0.5, np.eye(2)]


class TestPauli(ModelConformance):
    @pytest.fixture
    def model(self):
        return Pauli(2)

    @pytest.fixture
    def state(self):
        return KET

    def simulate(self, model, shots, rng):
        amplitudes = [np.kron(first, second).conj() @ KET for first, second in product(BASES, repeat=2)]
        return {"counts": rng.multinomial(shots // 9, np.abs(amplitudes) ** 2)}
