import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.problems import METHODS, method_name, scanned, trace_distance
from tomo_daq import Homodyne, InputError, OnlineEstimator, Pauli, Povm, reconstruct
from tomo_daq.estimation import solver
from tomo_daq.measurements.homodyne.neighbours import LENGTH, MAX_STRETCHES
from tomo_daq_simulators import states

MODEL = Homodyne(cutoff=5)
DATA = scanned(states.coherent(0.5 + 0.3j), 4000)


def rows(start, stop):
    return {name: column[start:stop] for name, column in DATA.items()}


@pytest.mark.parametrize("options", METHODS, ids=method_name)
@pytest.mark.parametrize("later", [1, 400, 10**6])
def test_an_orthogonal_outcome_frees_a_pure_estimate(options, later):
    model = Povm([np.diag(row) for row in np.eye(3)])
    online = OnlineEstimator(model, gap=1e-6, **options)
    online.add(counts=[1000, 0, 0])
    assert online.update().metrics["purity"] > 1 - 1e-8
    online.add(counts=[0, later, 0])
    warm = online.update()
    assert warm.converged
    assert warm.rho == pytest.approx(np.diag([1000, later, 0]) / (1000 + later), abs=1e-7)


@pytest.mark.parametrize("options", METHODS, ids=method_name)
def test_the_warm_start_trap_with_qubits(options):
    zero, one = np.array([[500, 500], [500, 500], [1000, 0]]), np.array([[5, 5], [5, 5], [0, 10]])
    online = OnlineEstimator(Pauli(qubits=1), gap=1e-4, **options)
    online.add(counts=zero)
    assert online.update().metrics["purity"] > 1 - 1e-6
    online.add(counts=one)
    warm, cold = online.update(), reconstruct(Pauli(qubits=1), counts=zero + one, gap=1e-4)
    assert warm.converged
    assert trace_distance(warm.rho, cold.rho) < 1e-6


@pytest.mark.parametrize("options", METHODS, ids=method_name)
def test_the_warm_start_trap_with_quadratures(options):
    # Narrower than the vacuum, so that the first estimate is exactly pure.
    first, second = scanned(states.vacuum(), 3000), scanned(states.fock(1), 3000, seed=1)
    first["quadrature"] *= 0.8
    online = OnlineEstimator(Homodyne(cutoff=2), gap=1e-3, **options)
    online.add(**first)
    assert online.update().metrics["purity"] > 1 - 1e-4
    online.add(**second)
    warm = online.update()
    cold = reconstruct(online.model, gap=1e-3, **{k: np.append(first[k], second[k]) for k in first})
    assert warm.converged
    assert cold.rho[1, 1].real > 0.1
    assert trace_distance(warm.rho, cold.rho) < 1e-4


@settings(max_examples=12)
@given(cuts=st.lists(st.integers(0, 4000), max_size=6), exact=st.booleans())
def test_how_the_data_are_cut_does_not_change_the_answer(cuts, exact):
    model = MODEL.replace(exact=exact)
    online = OnlineEstimator(model, gap=1e-6)
    for start, stop in itertools.pairwise([0, *sorted(cuts), 4000]):
        online.add(**rows(start, stop))
        if stop:
            online.update()
    pieces, whole = online.update(), reconstruct(model, gap=1e-6, **DATA)
    assert pieces.shots == 4000
    assert pieces.log_likelihood == pytest.approx(whole.log_likelihood, abs=1e-6)
    assert trace_distance(pieces.rho, whole.rho) < 1e-6


def test_a_warm_update_takes_under_half_the_evaluations_of_a_cold_fit():
    cat = states.with_loss(states.cat(1.2, "odd"), 0.8)
    online = OnlineEstimator(Homodyne(cutoff=12, efficiency=0.8))
    online.add(**scanned(cat, 200_000))
    cold = online.update()
    online.add(**scanned(cat, 2000, seed=1))
    warm = online.update()
    assert warm.converged
    assert warm.evaluations <= cold.evaluations / 2
    assert online.update().evaluations == 0


def test_a_budget_ends_the_fit_in_time_with_its_true_gap(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(solver.time, "perf_counter", lambda: now[0])
    online = OnlineEstimator(MODEL, gap=1e-6)
    online.add(**DATA)
    early = online.update(budget=5, progress=lambda *_: now.__setitem__(0, now[0] + 1))
    assert 0 < early.iterations == now[0] <= 5
    assert not early.converged
    final = online.update()
    assert final.converged
    assert 0 < final.log_likelihood - early.log_likelihood <= early.gap


def test_updates_on_a_short_budget_add_up_to_convergence():
    online = OnlineEstimator(MODEL)
    online.add(**DATA)
    assert any(online.update(budget=0).converged for _ in range(2000))


def test_an_estimate_is_immutable_and_keeps_its_own_data():
    online = OnlineEstimator(MODEL)
    online.add(**rows(0, 1000))
    estimate = online.update()
    online.add(**rows(1000, 4000))
    assert estimate.overview["histogram"].sum() == estimate.shots == 1000
    with pytest.raises(ValueError, match="read-only"):
        estimate.rho[0, 0] = 1
    with pytest.raises(AttributeError):
        estimate.gap = 0


def test_the_statistics_do_not_grow_with_the_shots():
    statistics = MODEL.statistics()
    sizes = []
    # The sample of neighbouring shots is at its fullest after this many stretches times a power of two.
    for stretches in (MAX_STRETCHES, 7 * MAX_STRETCHES):
        for _ in range(stretches):
            statistics.add(rows(0, LENGTH))
        sizes.append(len(pickle.dumps(statistics)))
    assert sizes[1] < sizes[0] + 16


def test_one_thread_adds_while_another_updates():
    online = OnlineEstimator(MODEL)
    online.add(**rows(0, 20))
    with ThreadPoolExecutor(1) as pool:
        adding = pool.submit(lambda: [online.add(**rows(n, n + 20)) for n in range(20, 4000, 20)])
        while not adding.done():
            estimate = online.update()
            assert estimate.overview["histogram"].sum() == estimate.shots
        adding.result()
    assert online.update().log_likelihood == pytest.approx(reconstruct(MODEL, **DATA).log_likelihood, abs=0.1)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"phase": [0, 1], "quadrature": [0, np.nan]}, r"quadrature\[1\] is nan"),
        ({"phase": [np.inf, 1], "quadrature": [0, 0]}, r"phase\[0\] is inf"),
        ({"phase": [0, 1e300], "quadrature": [0, 0]}, "too large for an angle"),
        ({"phase": [0, 1], "quadrature": [0, 1, 2]}, "phase has 2, quadrature has 3"),
        ({"phase": [0], "quadrature": [0, 1]}, "differ in length"),
        ({"phase": [0], "quadrature": [1j]}, "real numbers"),
        ({"phase": ["0"], "quadrature": [1]}, "real numbers"),
        ({"phase": [[0, 1]], "quadrature": [[0, 1]]}, "one column"),
        ({"phase": [0, 1], "quadrature": np.ma.array([0, 9], mask=[0, 1])}, "masked"),
        ({"theta": [0], "quadrature": [0]}, "takes phase and quadrature"),
        ({}, "no data"),
    ],
)
def test_a_bad_batch_is_refused_and_changes_nothing(columns, cause):
    online = OnlineEstimator(MODEL)
    online.add(**DATA)
    before = online.update()
    with pytest.raises(InputError, match=cause):
        online.add(**columns)
    after = online.update()
    assert after.shots == 4000
    assert np.array_equal(after.rho, before.rho)


def test_no_data_is_an_error_that_more_data_mend():
    online = OnlineEstimator(MODEL)
    online.add(phase=[], quadrature=[])
    with pytest.raises(InputError, match="no data"):
        online.update()
    online.add(phase=0.3, quadrature=[0.1, -0.4])
    assert online.update().shots == 2
