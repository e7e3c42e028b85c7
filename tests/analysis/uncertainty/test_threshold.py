"""Intervals that hold at all looks together."""

import numpy as np
import pytest

from tests.support import scenarios
from tests.support.coverage import stretch_sizes, watch
from tests.support.scenarios import noisy, pauli_counts
from tomo_daq import InputError, OnlineEstimator, Pauli, Window, reconstruct
from tomo_daq.analysis.uncertainty.threshold import standard_errors


@pytest.mark.parametrize("confidence", [0.68, 0.95])
def test_a_random_walk_stays_inside_at_every_look(confidence):
    sizes = np.array(stretch_sizes(100, 10**9, 1000))
    shots = sizes.cumsum()
    walks = (np.random.default_rng(0).standard_normal((4000, len(sizes))) * sizes**0.5).cumsum(axis=1)
    bounds = [standard_errors(confidence, n, anytime=True) * n**0.5 for n in shots]
    missed = np.mean((np.abs(walks) > bounds).any(axis=1))
    assert 0.5 * (1 - confidence) < missed < 1 - confidence


def test_the_width_is_less_than_doubled_for_any_usual_run():
    assert all(1.96 < standard_errors(0.95, n, anytime=True) < 2 * 1.96 for n in np.geomspace(50, 1e10))


def test_the_estimate_says_which_kind_it_holds():
    estimate = reconstruct(Pauli(1), counts=[[5500, 4500], [4000, 6000], [7000, 3000]])
    once, always = estimate.with_intervals(), estimate.with_intervals(anytime=True)
    assert (once.anytime, always.anytime, always.with_intervals().anytime) == (False, True, False)
    assert always.intervals["purity"] == estimate.interval("purity", anytime=True)
    assert 1.6 < np.ptp(always.intervals["purity"]) / np.ptp(once.intervals["purity"]) < 2


def test_watching_a_state_near_the_boundary_is_safe():
    stretches = [
        pauli_counts(noisy("bell", 2, 0.99), shots, "bell") for shots in stretch_sizes(50, 10**5, 12)
    ]
    assert watch(stretches, "fidelity", range(25), anytime=True).missed <= 0.05


def test_alignment_mode_has_no_such_interval():
    online = OnlineEstimator(Pauli(2), window=Window(shots=10_000))
    online.add(**scenarios.bell_pair().draw(np.random.default_rng(0)))
    with pytest.raises(InputError, match="alignment mode"):
        online.update().with_intervals(anytime=True)
