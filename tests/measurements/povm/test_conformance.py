import numpy as np
import pytest

from tomo_daq import Povm
from tomo_daq.testing import ModelConformance

KET = np.array([0.7, 0.2 + 0.5j, -0.4j])
KET /= np.linalg.norm(KET)
# Of unequal lengths, so that their projectors do not sum to a multiple of the identity.
VECTORS = np.random.default_rng(3).normal(size=(20, 3, 2)) @ [1, 1j]


class TestPovm(ModelConformance):
    @pytest.fixture
    def model(self):
        return Povm([np.outer(vector, vector.conj()) for vector in VECTORS])

    @pytest.fixture
    def state(self):
        return KET

    def simulate(self, model, shots, rng):
        rates = np.abs(VECTORS.conj() @ KET) ** 2
        return {"counts": rng.poisson(shots * rates / rates.sum())}
