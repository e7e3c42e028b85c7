import numpy as np
import pytest

from tests.support.problems import random_state
from tomo_daq import (
    Ions,
    OnlineEstimator,
    PoissonReadout,
    parity_scan,
    pauli_settings,
    purification_experiment,
)
from tomo_daq.measurements.ions.symmetry import Symmetry

READOUT = PoissonReadout(bright_mean=10, dark_mean=0.5)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (purification_experiment(READOUT), Symmetry((0, 1), ((0, 1), (2, 3)))),
        (Ions(ions=3, settings=parity_scan(4), readout=READOUT), Symmetry((), ((0, 1), (0, 2), (1, 2)))),
        (Ions(ions=2, settings=pauli_settings(2), readout=READOUT, detectors="each"), Symmetry((), ())),
    ],
)
def test_the_average_changes_no_probability_and_is_a_projection(model, expected):
    rho = random_state(np.random.default_rng(1), model.dimension)
    averaged = model.symmetry(rho)
    assert model.symmetry == expected
    assert model.ideal.probabilities(averaged) == pytest.approx(model.ideal.probabilities(rho), abs=1e-14)
    assert model.symmetry(averaged) == pytest.approx(averaged, abs=1e-15)


@pytest.mark.parametrize("method", ["accelerated", "diluted"])
def test_warm_starts_show_no_coherence_of_the_pair_that_gets_no_pulse(method):
    rng, model = np.random.default_rng(0), purification_experiment(READOUT)
    online = OnlineEstimator(model, method=method)
    first_pair = np.arange(16) // 4
    for shots, bright in [(50, [1]), (400, [0, 2]), (3000, [0, 1, 2])]:
        photons = rng.poisson(1 + 9.5 * rng.choice(bright, (shots, 2)))
        online.add(setting=rng.integers(0, len(model.settings), shots), photons=photons)
        assert not online.update().rho[first_pair[:, None] != first_pair].any()
