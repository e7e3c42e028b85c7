import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.problems import (
    METHODS,
    assert_physical,
    method_name,
    random_problem,
    random_state,
    scanned,
)
from tomo_daq import Homodyne, InputError, Pauli, Povm, reconstruct
from tomo_daq.estimation.objective import Objective
from tomo_daq.estimation.scaling import Frame, NewtonScaling
from tomo_daq.estimation.solver import SolverOptions, solve
from tomo_daq_simulators import states

QUBIT = Povm([np.diag([1, 0]), np.diag([0, 1])])
seeds = st.integers(0, 2**32 - 1)


def counterexample(**options):
    """The paper's: |0> seen once and |1> twice."""
    return reconstruct(QUBIT, counts=[1, 2], **options)


def likelihoods(model, counts, steps, **options):
    fits = [reconstruct(model, counts=counts, gap=0, max_iterations=n, **options) for n in range(steps)]
    for fit in fits:
        assert_physical(fit.rho)
    return np.array([fit.log_likelihood for fit in fits])


def test_rrr_cycles_for_ever_and_says_that_it_has_not_converged():
    for steps, expected in [(1, [0.2, 0.8]), (2, [0.5, 0.5]), (101, [0.2, 0.8]), (102, [0.5, 0.5])]:
        estimate = counterexample(method="rrr", max_iterations=steps)
        assert estimate.rho == pytest.approx(np.diag(expected), abs=1e-12)
        assert not estimate.converged
        assert "not_converged" in [warning.code for warning in estimate.warnings]
        assert "not converged" in str(estimate).lower()


@pytest.mark.parametrize("epsilon", [0.05, 1, 25.8, 300, "adaptive", "optimal", "random", None])
def test_any_finite_epsilon_ends_the_cycle(epsilon):
    estimate = counterexample(epsilon=epsilon, gap=1e-9)
    assert estimate.converged
    assert estimate.rho == pytest.approx(np.diag([1 / 3, 2 / 3]), abs=1e-9)


def test_the_likelihood_rises_at_every_step_at_25_7_and_not_at_25_8():
    assert np.diff(likelihoods(QUBIT, [1, 2], 40, epsilon=25.7)).min() > 0
    assert np.diff(likelihoods(QUBIT, [1, 2], 40, epsilon=25.8)).min() < 0


def test_a_diluted_step_is_the_papers_formula_with_g():
    model, counts = random_problem(3)
    operators, identity = model.operators, np.eye(model.dimension)
    total = operators.sum(axis=0)
    probabilities = np.einsum("jaa->j", operators).real / total.trace().real
    r = np.linalg.solve(total, np.tensordot(counts / counts.sum() / probabilities, operators, 1))
    expected = (identity + 0.7 * r) @ (identity + 0.7 * r).conj().T
    stepped = reconstruct(model, counts=counts, epsilon=0.7, max_iterations=1)
    assert stepped.rho == pytest.approx(expected / expected.trace(), abs=1e-12)


@pytest.mark.parametrize("options", [m for m in METHODS if m.get("epsilon") != 2.0], ids=method_name)
@settings(max_examples=15)
@given(seed=seeds)
def test_the_state_stays_physical_and_the_likelihood_never_falls(options, seed):
    assert np.diff(likelihoods(*random_problem(seed), 12, **options)).min() > -1e-9


@given(seeds, st.sampled_from([*METHODS, {"method": "rrr"}]), st.integers(0, 30), st.integers(1, 9))
def test_the_gap_bounds_the_distance_to_a_tight_fit(seed, options, steps, power):
    model, counts = random_problem(seed, shots=10**power)
    tight = reconstruct(model, counts=counts, gap=1e-3)
    early = reconstruct(model, counts=counts, max_iterations=steps, **options)
    assert tight.converged
    assert_physical(early.rho)
    rounding = 1e-13 * counts.sum()
    assert tight.log_likelihood - early.log_likelihood <= early.gap + rounding
    assert model.likelihood(counts)(early.rho) == pytest.approx(early.log_likelihood, rel=1e-10, abs=1e-9)


def test_the_gap_is_reached_at_a_billion_shots_a_setting():
    rng = np.random.default_rng(0)
    model = Pauli(qubits=1)
    probabilities = model.likelihood(np.ones((3, 2))).measurement.probabilities(random_state(rng, 2, 1))
    counts = rng.multinomial(10**9, probabilities.reshape(3, 2))
    assert reconstruct(model, counts=counts).gap <= 0.1


def test_a_gap_below_rounding_ends_with_the_gap_that_was_reached():
    model, counts = random_problem(1, shots=10**9)
    estimate = reconstruct(model, counts=counts, gap=1e-14, max_iterations=500)
    assert_physical(estimate.rho)
    assert estimate.gap < 1e-3
    assert estimate.converged == (estimate.gap <= 1e-14)


def test_directions_that_no_operator_sees_are_left_empty():
    estimate = reconstruct(Povm([np.diag([1, 0, 0]), np.diag([0, 0.5, 0])]), counts=[30, 30], gap=1e-8)
    assert estimate.rho == pytest.approx(np.diag([1 / 3, 2 / 3, 0]), abs=1e-8)


def test_a_shift_moves_the_maximum_to_the_closed_form():
    # 30 / p - 70 / (1 - p) + 80 = 0 at p = 1/2.
    shift = np.diag([80.0 + 0j, 0])
    fit = solve(QUBIT.likelihood(np.array([30.0, 70.0])), SolverOptions(gap=1e-9), shift=shift)
    assert fit.rho[0, 0] == pytest.approx(0.5, abs=1e-9)
    assert fit.log_likelihood == pytest.approx(100 * np.log(0.5))


def test_newton_steps_converge_far_faster_than_diluted_ones():
    statistics = Homodyne(cutoff=5, efficiency=0.8).statistics()
    statistics.add(scanned(states.with_loss(states.cat(0.6 + 0.5j, "odd"), 0.7), 50_000))
    objective = Objective(statistics.likelihood())
    near = solve(statistics.likelihood(), SolverOptions(gap=0.01))
    values, vectors = np.linalg.eigh(near.rho)
    point = objective.at(vectors * np.sqrt(np.abs(values)))
    for _ in range(4):
        point, _ = point.step(NewtonScaling(Frame(point), objective.curvature(point))(point.gradient))
    assert point.gap < 1e-4 * near.gap


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gap": -1}, "gap"),
        ({"gap": np.nan}, "gap"),
        ({"max_iterations": 1.5}, "max_iterations"),
        ({"method": "newton"}, "method must be one of"),
        ({"epsilon": 0}, "epsilon must be"),
        ({"epsilon": "best"}, "epsilon must be"),
        ({"method": "rrr", "epsilon": 1}, "takes no epsilon"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        counterexample(**options)
