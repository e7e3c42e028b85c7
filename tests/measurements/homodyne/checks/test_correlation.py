"""`correlated` fires on an oversampled record, and on no moving signal."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from tests.support.faults import oversampled, without_phases
from tomo_daq import Homodyne, OnlineEstimator, Window, reconstruct
from tomo_daq.measurements.homodyne.checks.correlation import find_correlation
from tomo_daq.measurements.homodyne.neighbours import LENGTH, MAX_STRETCHES, Neighbours

SHOT = np.arange(20_000)


def codes(estimate):
    return [notice.code for notice in estimate.warnings]


@pytest.mark.parametrize("r", [0.3, 0.8, 0.95])
def test_the_error_factor_is_that_of_a_first_order_filter(r):
    noise = lfilter([(0.5 * (1 - r * r)) ** 0.5], [1, -r], np.random.default_rng(0).normal(size=(9, 30_000)))
    found = [find_correlation({"quadrature": record}) for record in noise]
    assert [each.neighbours for each in found] == pytest.approx([r] * 9, abs=0.05)
    factor = np.median([each.error_factor for each in found])
    assert factor == pytest.approx(((1 + r) / (1 - r)) ** 0.5, rel=0.1)
    assert find_correlation({"quadrature": noise[0, :: found[0].spacing]}) is None


def test_a_high_pass_filter_is_noticed():
    found = find_correlation({"quadrature": np.diff(np.random.default_rng(0).normal(0, 0.5, 10_000))})
    assert found.neighbours == pytest.approx(-0.5, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_an_oversampled_record_is_blamed_and_the_calibration_is_not(seed):
    assert codes(oversampled(20, 1).estimate(seed)) == ["correlated"]
    assert codes(without_phases(oversampled(20)).estimate(seed)) == ["phase_averaged", "correlated"]


def test_a_real_offset_is_still_found_in_an_oversampled_record():
    data = oversampled(10).draw(np.random.default_rng(0))
    estimate = reconstruct(Homodyne(5), phase=data["phase"], quadrature=data["quadrature"] + 0.2)
    assert codes(estimate) == ["correlated", "offset"]


PHASES = {
    "one sweep": lambda rng: (SHOT * 3e-4, 0),
    "fast scan": lambda rng: (SHOT * 0.06, 0),
    "steps of 20 shots": lambda rng: (rng.uniform(0, 6.3, 1000)[SHOT // 20], 0),
    "steps of 1000 shots": lambda rng: (SHOT // 1000 * 0.5, 0),
    "two phases in turn": lambda rng: (SHOT % 2 * np.pi, 0),
    "twelve phases in turn, and a jump": lambda rng: (SHOT % 12 * np.pi / 6, SHOT > 12_345),
    "a lock that wanders": lambda rng: (0.0 * SHOT, rng.normal(0, 0.03, len(SHOT)).cumsum()),
    "a scan that wanders": lambda rng: (SHOT * 0.1, rng.normal(0, 0.03, len(SHOT)).cumsum()),
}
"""The phase that is recorded, and its error."""


@pytest.mark.parametrize("name", PHASES)
@pytest.mark.parametrize(("amplitude", "r"), [(0, 1.2), (1.5, 0), (8, 0), (8, 1.2)])
def test_a_moving_signal_is_not_taken_for_correlation(name, amplitude, r):
    rng = np.random.default_rng(0)
    phase, error = PHASES[name](rng)
    true = phase + error
    variance = (np.exp(-2 * r) * np.cos(true) ** 2 + np.exp(2 * r) * np.sin(true) ** 2) / 2
    quadrature = rng.normal(amplitude * np.cos(true), variance**0.5)
    assert find_correlation({"phase": phase, "quadrature": quadrature}) is None
    assert find_correlation({"quadrature": quadrature}) is None


def test_it_is_found_in_a_long_run_and_forgotten_by_a_window():
    rng = np.random.default_rng(0)
    online = OnlineEstimator(Homodyne(3, phase_mode="random"))
    for _ in range(30):
        online.add(quadrature=np.convolve(rng.normal(0, 0.5, 100_000), [1, 1], "valid"))
    assert codes(online.update()) == ["phase_averaged", "correlated"]
    online.window = Window(shots=8000)
    online.add(quadrature=np.convolve(rng.normal(0, 0.5, 9000), [1, 1], "valid"))
    assert "correlated" in codes(online.update())
    online.add(quadrature=rng.normal(0, 0.5**0.5, 9000))
    assert codes(online.update()) == ["phase_averaged"]


@settings(max_examples=30, deadline=None)
@given(st.lists(st.integers(0, 3000) | st.integers(0, 200_000), min_size=1, max_size=12))
def test_the_kept_shots_do_not_depend_on_the_batches(sizes):
    numbers = np.arange(sum(sizes) + 1.0)
    pieces = Neighbours()
    for part in np.split(numbers, np.cumsum(sizes)):
        pieces = pieces.plus({"quadrature": part})
    kept = pieces.columns()["quadrature"]
    assert np.array_equal(kept, Neighbours().plus({"quadrature": numbers}).columns()["quadrature"])
    assert min(len(numbers), MAX_STRETCHES * LENGTH // 2) <= len(kept) <= MAX_STRETCHES * LENGTH
    assert kept[-1] > 0.9 * numbers[-1] - 1
