import numpy as np
import pytest

from tests.support.faults import ONSET, SHOTS, at_phases, clean, drift_ever_fires, drifts, onset
from tests.support.scenarios import light, noisy, pauli_counts
from tomo_daq import Homodyne, OnlineEstimator, Pauli, Povm, Window
from tomo_daq_simulators import states

DRIFTS, CLEAN = drifts(), clean()


def streamed(scenario, batches, **options):
    data, online = scenario.draw(np.random.default_rng(0)), OnlineEstimator(scenario.model, **options)
    for parts in zip(*(np.array_split(column, batches) for column in data.values()), strict=True):
        online.add(**dict(zip(data, parts, strict=True)))
    return online.update()


@pytest.mark.parametrize("name", DRIFTS)
def test_a_change_is_found_and_placed_whatever_the_batches(name):
    found = {onset(streamed(DRIFTS[name], batches).warnings) for batches in (1, 137)}
    assert len(found) == 1
    assert found.pop() == pytest.approx(ONSET, abs=300)


def test_a_late_change_in_a_long_run_is_found():
    scenario = at_phases(states.coherent(1), 8, np.arange(400_000) * 0.01, unlocked_from=392_000)
    assert onset(streamed(scenario, 40).warnings) == pytest.approx(392_000, abs=600)


@pytest.mark.parametrize("name", [name for name in CLEAN if "order" in name or "sweep" in name])
def test_phases_and_settings_in_order_are_no_drift_at_any_update(name):
    assert not any(drift_ever_fires(CLEAN[name], seed, updates=40) for seed in range(3))


@pytest.mark.parametrize("state", ["coherent:5", "squeezed:1.2", "cat:2.5"])
@pytest.mark.parametrize("steps", [1, 2, 3, 7, SHOTS])
def test_nor_are_they_for_states_that_vary_strongly_with_the_phase(state, steps):
    phase = np.arange(SHOTS) * steps // SHOTS * np.pi / steps
    assert not drift_ever_fires(at_phases(states.named(state), 50, phase), seed=0, updates=8)


def test_an_offset_or_a_wild_sample_is_no_drift():
    data = CLEAN["coherent state, one slow sweep"].draw(np.random.default_rng(0))
    quadrature = data["quadrature"] + 0.3
    quadrature[[100, -10]] = 50, 7
    online = OnlineEstimator(Homodyne(12))
    online.add(phase=data["phase"], quadrature=quadrature)
    assert onset(online.update().warnings) is None


def test_tables_of_counts_are_compared_with_each_other():
    rng, online = np.random.default_rng(0), OnlineEstimator(Pauli(2))
    for row in [*np.eye(9, dtype=int), *np.ones((5, 9), dtype=int)]:
        online.add(counts=pauli_counts(noisy("bell", 2, 0.95), 100).draw(rng)["counts"] * row[:, None])
        assert onset(online.update().warnings) is None
    online.add(**pauli_counts(noisy("bell:psi+", 2, 0.95), 100).draw(rng))
    assert onset(online.update().warnings) == pytest.approx(5400, abs=50)


def test_a_povms_outcomes_may_be_counted_in_turn():
    online = OnlineEstimator(Povm([np.diag([1, 0]), np.diag([0, 1])]))
    online.add(counts=[500, 0])
    online.add(counts=[0, 500])
    assert onset(online.update().warnings) is None


def test_alignment_mode_expects_change():
    scenario = DRIFTS["Unlocked phase, scanned cat"]
    assert not streamed(scenario, 20, window=Window(shots=4000)).warnings


def test_an_estimate_is_judged_on_its_own_shots():
    rng, online = np.random.default_rng(0), OnlineEstimator(Homodyne(5))
    online.add(**light(states.vacuum(), online.model, 2000).draw(rng))
    before = online.update()
    online.add(**light(states.fock(1), online.model, 2000).draw(rng))
    assert not before.warnings
    assert onset(online.update().warnings) == pytest.approx(2000, abs=50)
