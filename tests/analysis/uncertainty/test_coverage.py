"""Simulated runs, enough of them to tell a coverage of 95% from one of 85%."""

import pytest
from scipy.stats import binom

from tests.support import scenarios
from tests.support.coverage import coverage

RUNS, MOST_MISSES = 150, 14
SEEDS = range(5000, 5000 + RUNS)


def test_the_threshold_tells_95_from_85_percent():
    assert binom.cdf(MOST_MISSES, RUNS, 0.05) > 0.99
    assert binom.cdf(MOST_MISSES, RUNS, 0.15) < 0.03


@pytest.mark.parametrize(
    ("scenario", "widest"),
    [
        (scenarios.lossy_cat, {"fidelity": 0.172}),
        (scenarios.single_photon, {"fidelity": 0.052}),
        (scenarios.squeezed_light, {"squeezing_db": 0.56}),
        (scenarios.bell_pair, {"fidelity": 0.011, "purity": 0.022, "concurrence": 0.024}),
        (scenarios.w_state, {"fidelity": 0.055}),
        (scenarios.four_ions, {"heralded": 0.028}),
        (scenarios.classical_pair, {"negativity": 0.07}),
    ],
)
def test_intervals_cover_the_truth_without_being_wide(scenario, widest):
    for name, found in coverage(scenario(), list(widest), SEEDS).items():
        assert round((1 - found.share) * RUNS) <= MOST_MISSES, name
        assert found.width < widest[name], name
