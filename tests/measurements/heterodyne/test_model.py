"""Estimates from heterodyne shots, and what is kept of them."""

import pickle

import numpy as np
import pytest
import qutip

from tests.support.heterodyne_light import KET, draw, unbinned_likelihood
from tomo_daq import Heterodyne, InputError, OnlineEstimator, determinacy, reconstruct
from tomo_daq.estimation.solver import SolverOptions, solve


def gaussian_shots(mean, covariance, shots, seed=0):
    x, p = np.random.default_rng(seed).multivariate_normal(mean, covariance, shots).T
    return {"x": x, "p": p}


def test_a_displaced_squeezed_state_is_found_from_its_gaussian():
    """The shots come from the closed form, and the state from QuTiP."""
    alpha, r, angle, efficiency = 0.7 - 0.4j, 0.4, 0.5, 0.75
    ket = qutip.displace(40, alpha) @ qutip.squeeze(40, r * np.exp(2j * angle)) @ qutip.basis(40)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    state = turn @ np.diag(np.exp([-2 * r, 2 * r]) / 2) @ turn.T
    mean = np.sqrt(2 * efficiency) * np.array([alpha.real, alpha.imag])
    shots = gaussian_shots(mean, efficiency * state + (1 - efficiency / 2) * np.eye(2), 100_000)
    estimate = reconstruct(Heterodyne(12, efficiency), target=ket.full().ravel(), **shots)
    assert not estimate.warnings
    assert estimate.metrics["fidelity"] > 0.99
    truths = {
        "squeezing_db": -20 * r / np.log(10),
        "squeezing_angle": angle,
        "mean_photon_number": abs(alpha) ** 2 + np.sinh(r) ** 2,
    }
    for name, truth in truths.items():
        low, high = estimate.interval(name, confidence=0.999)
        assert low < truth < high < low + 0.2 * abs(truth)


def test_the_other_sign_of_p_gives_the_complex_conjugate():
    shots = draw(KET, 20_000)
    mirrored = reconstruct(Heterodyne(4), x=shots["x"], p=-shots["p"]).rho
    assert (KET @ mirrored @ KET.conj()).real > 0.97
    assert (KET.conj() @ mirrored @ KET).real < 0.5


def test_an_amplifiers_added_noise_is_an_efficiency():
    added, ideal = 1.5, draw(KET, 200_000)
    noise = np.random.default_rng(1).normal(0, np.sqrt(added), (2, 200_000))
    x, p = (np.array([ideal["x"], ideal["p"]]) + noise) / np.sqrt(1 + added)
    estimate = reconstruct(Heterodyne(4, 1 / (1 + added)), x=x, p=p, target=KET)
    low, high = estimate.interval("mean_photon_number", confidence=0.999)
    assert low < np.abs(KET) ** 2 @ np.arange(5) < high < low + 0.08
    low, high = estimate.interval("fidelity", confidence=0.999)
    assert low > 0.8
    assert high > 0.999
    assert not estimate.warnings


def test_binning_costs_under_a_tenth_of_a_nat():
    model, shots = Heterodyne(6, 0.9), draw(KET, 100_000, efficiency=0.9)
    estimate, exact = reconstruct(model, gap=0.01, **shots), unbinned_likelihood(model, shots)
    best = solve(exact, SolverOptions(gap=0.01), start=estimate.rho)
    assert best.log_likelihood + best.gap - exact(estimate.rho) < 0.1
    assert estimate.log_likelihood == pytest.approx(best.log_likelihood, rel=1e-4)


def test_a_very_noisy_amplifier_still_converges_quickly():
    estimate = reconstruct(Heterodyne(5, 0.05), max_iterations=400, **draw("fock:1", 50_000, added_noise=19))
    assert estimate.converged


def test_statistics_do_not_depend_on_the_batches_or_grow_with_the_shots():
    model, shots = Heterodyne(4), draw(KET, 40_000)
    shots["x"][[5, 30_000]] = 1e308, -40
    whole, pieces, later = model.statistics(), model.statistics(), model.statistics()
    whole.add(shots)
    for start, stop in ((0, 1), (1, 1), (1, 17_001)):
        pieces.add({name: column[start:stop] for name, column in shots.items()})
    later.add({name: column[17_001:] for name, column in shots.items()})
    pieces.merge(later)
    assert (pieces.shots, pieces.outliers, pieces.counts.sum()) == (40_000, 2, 39_998)
    assert np.array_equal(pieces.counts, whole.counts)
    assert np.array_equal(*(each.overview(np.eye(5))["husimi_counts"] for each in (pieces, whole)))
    assert pieces.moments()[1] == pytest.approx(whole.moments()[1])
    assert pieces.warnings() == whole.warnings()
    assert "2 of 40,000 shots" in whole.warnings()[0].message
    for _ in range(20):
        whole.add(shots)
    assert len(pickle.dumps(whole)) < 1e6


def test_shots_on_the_axes_and_at_the_edge_of_the_reach_are_counted():
    statistics = Heterodyne(2).statistics()
    edge = np.nextafter(statistics.grid.reach, 0) * (1 - 1e-15)
    statistics.add(
        {"x": np.array([0, edge, -edge, -edge, 0, 0]), "p": np.array([0, 0, 0, -0.0, edge, -edge])}
    )
    quarter = statistics.grid.sectors // 4
    assert statistics.counts[::quarter, -1].tolist() == [1, 1, 2, 1]
    assert statistics.overview(np.eye(3))["husimi_counts"].sum() == 6


def test_the_picture_has_x_across_and_p_upwards():
    model = Heterodyne(12)
    estimate = reconstruct(model, **gaussian_shots([2, -1], np.eye(2), 20_000))
    (image,) = model.pictures(estimate.overview)
    density = image.layers[0][1]
    x, p = image.x.centres(density.shape[1]), image.y.centres(len(density))
    shares = density * (x[1] - x[0]) * (p[1] - p[0])
    assert [shares.sum(), shares.sum(axis=0) @ x, shares.sum(axis=1) @ p] == pytest.approx(
        [1, 2, -1], abs=0.03
    )
    assert "Measured $x$" in [axes.get_xlabel() for axes in estimate.plot().axes]


def test_the_whole_state_is_determined():
    assert determinacy(Heterodyne(7, 0.3)).complete


@pytest.mark.parametrize(
    ("state", "efficiency", "least", "most"),
    [("vacuum", 1, 2, 6), ("fock:3", 1, 3, 13), ("cat:2:odd", 0.8, 11, 22), ("coherent:1+1j", 0.1, 7, 30)],
)
def test_the_suggested_cutoff_holds_the_state_and_ignores_a_glitch(state, efficiency, least, most):
    shots = draw(state, 20_000, efficiency=efficiency)
    model = Heterodyne(1, efficiency).with_suggested_cutoff([shots, {"x": [1e308], "p": [1e308]}])
    assert least <= model.cutoff <= most
    assert model.efficiency == efficiency


def test_bright_coherent_light_gets_the_limit_and_brighter_light_is_refused():
    assert Heterodyne(1).with_suggested_cutoff([gaussian_shots([9, 6], np.eye(2), 50_000)]).cutoff == 100
    with pytest.raises(InputError, match="above the limit of 100"):
        Heterodyne(1).with_suggested_cutoff([gaussian_shots([12, 6], np.eye(2), 1000)])
    with pytest.raises(InputError, match="no data"):
        Heterodyne(1).with_suggested_cutoff([])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((101,), "the limit is 100"), ((0,), "cutoff"), ((5, 80), "efficiency"), ((5, 0), "efficiency")],
)
def test_a_model_out_of_range_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Heterodyne(*arguments)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"x": [1.0, 2.0], "p": [1.0]}, "differ in length"),
        ({"x": [[1.0, 2.0]], "p": [[1.0, 2.0]]}, "x must be one column"),
        ({"x": [1j], "p": [0.0]}, "real numbers"),
        ({"phase": [0.0], "quadrature": [0.0]}, "takes x and p"),
    ],
)
def test_a_bad_batch_is_refused_and_the_next_is_taken(columns, message):
    online = OnlineEstimator(Heterodyne(2))
    with pytest.raises(InputError, match=message):
        online.add(**columns)
    online.add(x=[0.1, 0.5], p=[0.3, -1.0])
    assert online.update().shots == 2


def test_shots_that_are_all_out_of_reach_are_refused():
    with pytest.raises(InputError, match=r"3 of 3 shots lie over .* variance of 1"):
        reconstruct(Heterodyne(3), x=[2000, 2050, 2100], p=[2040, 2010, 2000])
