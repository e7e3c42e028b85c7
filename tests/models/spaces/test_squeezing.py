"""The squeezing figures against QuTiP and closed forms, and every gradient against finite differences."""

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

from tomo_daq import Homodyne, Pauli, target_state
from tomo_daq.analysis.figures import metric_figures
from tomo_daq.analysis.targets import free_target
from tomo_daq.models.spaces.figures import Nonlinear
from tomo_daq.models.spaces.fock import Loss, survival_amplitudes
from tomo_daq.models.spaces.metrics import density_matrix
from tomo_daq.models.spaces.mode import Mode
from tomo_daq.models.spaces.squeezing import looks_like_squeezed_light

NAMES = ("squeezing_db", "antisqueezing_db", "squeezing_angle")


def squeezing_of(rho):
    figures = Mode(len(rho) - 1).figures()
    return [figures[name](rho) for name in NAMES]


def random_state(rng, dimension, rank):
    factor = rng.normal(size=(dimension, rank, 2)) @ [1, 1j]
    return factor @ factor.conj().T / np.vdot(factor, factor).real


@pytest.mark.parametrize(("efficiency", "angle"), [(1.0, 0.0), (0.7, 0.4), (0.3, -1.3)])
def test_displaced_rotated_lossy_squeezing_has_its_closed_form(efficiency, angle):
    ket = qutip.displace(70, 0.8 - 0.5j) * qutip.squeeze(70, 0.6 * np.exp(2j * angle)) * qutip.basis(70, 0)
    rho = Loss(survival_amplitudes(70, efficiency)).apply(ket.proj().full())
    levels = [10 * np.log10(efficiency * np.exp(1.2 * side) + 1 - efficiency) for side in (-1, 1)]
    assert squeezing_of(rho) == pytest.approx([*levels, angle], abs=1e-7)


@settings(max_examples=25, deadline=None)
@given(st.integers(0, 1000), st.integers(2, 7), st.integers(1, 3))
def test_a_state_that_fills_its_cutoff_agrees_with_qutip_in_a_larger_space(seed, dimension, rank):
    rho = random_state(np.random.default_rng(seed), dimension, rank)
    state, a = qutip.Qobj(np.pad(rho, (0, 2))), qutip.destroy(dimension + 2)
    least, greatest, angle = squeezing_of(rho)

    def level(phase):
        quadrature = (a * np.exp(-1j * phase) + a.dag() * np.exp(1j * phase)) / np.sqrt(2)
        return 10 * np.log10(2 * qutip.variance(quadrature, state).real)

    assert [level(angle), level(angle + np.pi / 2)] == pytest.approx([least, greatest], abs=1e-9)
    assert least - 1e-9 <= level(seed) <= greatest + 1e-9
    for name in NAMES:
        figure = Mode(dimension - 1).figures()[name]
        assert figure.limits[0] <= figure(rho) <= figure.limits[1]


def test_the_highest_fock_state_has_the_variance_n_plus_a_half():
    assert squeezing_of(np.diag([0, 0, 0, 1 + 0j]))[:2] == pytest.approx([10 * np.log10(7)] * 2)


@pytest.mark.parametrize("best_phase", [False, True])
@pytest.mark.parametrize("target_rank", [1, 2, 4])
@pytest.mark.parametrize("model", [Homodyne(cutoff=3), Pauli(qubits=2)], ids=["mode", "qubits"])
def test_every_gradient_matches_finite_differences(model, target_rank, best_phase):
    rng = np.random.default_rng(3)
    rho = 0.9 * random_state(rng, 4, 1) + 0.1 * random_state(rng, 4, 4)
    target = random_state(rng, 4, target_rank)
    # A best angle is found to about 1e-8, so the step must move it by far more.
    change = 1e-3 * (random_state(rng, 4, 4) - rho)
    for name, figure in metric_figures(model, free_target(target, model, best_phase) or target).items():
        if isinstance(figure, Nonlinear):
            gradient, expected = figure.gradient(rho), (figure(rho + change) - figure(rho - change)) / 2
            assert expected != 0, name
            assert np.allclose(gradient, gradient.conj().T), name
            assert np.trace(gradient @ change).real == pytest.approx(expected, rel=5e-3), name


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("squeezed:0.6", True),
        ("squeezed:0.02", True),
        ("vacuum", True),
        ("fock:1", False),
        ("cat:1.8", False),
    ],
)
def test_squeezing_is_watched_for_squeezed_light_even_when_it_is_turned_off(name, expected):
    assert looks_like_squeezed_light(density_matrix(target_state(name, Homodyne(cutoff=25)))) is expected
