import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.ion_oracle import READOUT, draw, random_state, statistics_of
from tomo_daq import (
    DecayReadout,
    HistogramReadout,
    InputError,
    Ions,
    OnlineEstimator,
    Window,
    parity_scan,
    pauli_settings,
    reconstruct,
)
from tomo_daq.measurements.ions import statistics as module

MODEL = Ions(ions=2, settings=pauli_settings(2), detectors="each", readout=READOUT)
RHO = random_state(4, 1)
SHOTS = draw(MODEL, RHO, 3000)


def part(index):
    return {name: column[index] for name, column in SHOTS.items()}


@given(st.lists(st.integers(0, 3000), max_size=6), st.integers(0, 99))
def test_order_batches_and_merging_change_nothing(cuts, seed):
    total = MODEL.statistics()
    for turn, index in enumerate(np.split(np.random.default_rng(seed).permutation(3000), sorted(cuts))):
        if turn % 2:
            total.merge(pickle.loads(pickle.dumps(statistics_of(MODEL, **part(index)))))
        else:
            total.add(MODEL.check(part(index)))
    assert total.shots == 3000
    np.testing.assert_equal(total.table(), statistics_of(MODEL, **SHOTS).table())


def test_repeats_stand_for_shots_and_cost_nothing():
    table = statistics_of(MODEL, **SHOTS).table()
    many = statistics_of(MODEL, **{**table, "repeats": table["repeats"] * 10**9})
    assert many.shots == 3000 * 10**9
    assert len(many.likelihood().counts) == len(table["repeats"]) < 3000
    assert many.likelihood()(RHO) == pytest.approx(1e9 * statistics_of(MODEL, **SHOTS).likelihood()(RHO))


def test_size_follows_the_distinct_outcomes():
    statistics, batch = MODEL.statistics(), MODEL.check(SHOTS)
    for _ in range(200):
        statistics.add(batch)
    assert len(pickle.dumps(statistics)) < 1e6


def test_copies_and_likelihoods_do_not_see_later_shots():
    statistics = statistics_of(MODEL, **part(slice(100)))
    twin, likelihood = statistics.copy(), statistics.likelihood()
    statistics.add(MODEL.check(SHOTS))
    assert (statistics.shots, twin.shots) == (3100, 100)
    assert twin.likelihood()(RHO) == likelihood(RHO)


def test_a_window_follows_a_change_of_state():
    online = OnlineEstimator(MODEL, window=Window(shots=2000))
    online.add(**SHOTS)
    online.add(**draw(MODEL, np.diag([0, 1, 0, 0]), 2000))
    assert online.update().rho[1, 1].real > 0.98


@pytest.mark.parametrize("wild", [10_000, 2**30 - 1, 2**52])
@pytest.mark.parametrize(
    "readout",
    [
        READOUT,
        READOUT.replace(dark_mean=0),
        DecayReadout(bright_mean=9, dark_mean=0.4, bright_to_dark=0.01),
        HistogramReadout(histograms=[[70, 25, 5], [0, 0, 1, 1, 3, 6, 9, 12, 13, 13, 12, 10, 7, 5, 3, 2]]),
    ],
)
def test_a_wild_count_is_counted_and_warned_of(readout, wild):
    model = MODEL.replace(readout=readout)
    tame = reconstruct(model, gap=1e-3, **SHOTS)
    columns = {"setting": [*SHOTS["setting"], 0], "photons": [*SHOTS["photons"], [wild, wild]]}
    estimate = reconstruct(model, gap=1e-3, **columns)
    assert (estimate.shots, estimate.converged) == (3001, True)
    assert np.isfinite(estimate.log_likelihood)
    assert all(np.isfinite(array).all() for array in estimate.overview.values())
    np.testing.assert_allclose(estimate.rho, tame.rho, atol=5e-3)
    assert any(n.code == "outlier" and f"{wild:,} photons" in n.message for n in estimate.warnings)


def test_clean_counts_raise_no_warning():
    assert statistics_of(MODEL, **SHOTS).warnings() == []


def test_too_many_outcomes_are_refused_with_the_rest_kept(monkeypatch):
    monkeypatch.setattr(module, "MAX_OUTCOMES", 200)
    statistics = statistics_of(MODEL, **part(slice(100)))
    with pytest.raises(InputError, match="more than 200 distinct outcomes"):
        statistics.add(MODEL.check(SHOTS))
    assert statistics.shots == statistics.table()["repeats"].sum() == 100


def test_eight_ions_need_no_dense_operators():
    model = Ions(ions=8, settings=parity_scan(18), detectors="each", readout=READOUT)
    rng = np.random.default_rng(0)
    statistics = statistics_of(model, setting=rng.integers(0, 19, 5000), photons=rng.poisson(9, (5000, 8)))
    # A matrix for each of these outcomes would take 5 GB.
    assert len(pickle.dumps(statistics.likelihood())) < 40e6
    assert np.isfinite(statistics.likelihood()(np.eye(256, dtype=complex) / 256))
