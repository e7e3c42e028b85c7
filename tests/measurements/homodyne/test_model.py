import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from tests.support.problems import assert_physical, random_state, scanned
from tomo_daq import Homodyne, InputError, OnlineEstimator, fidelity, reconstruct, target_state
from tomo_daq.measurements.homodyne import statistics
from tomo_daq.models.registry import parse_model
from tomo_daq_simulators import states


def likelihood(model, **columns):
    statistics = model.statistics()
    statistics.add(model.check(columns))
    return statistics.likelihood()


def coherent_samples(alpha, phase, rng):
    """From the closed form, so that nothing is shared with the code under test."""
    return rng.normal(np.sqrt(2) * abs(alpha) * np.cos(phase - np.angle(alpha)), np.sqrt(0.5))


@pytest.mark.parametrize("exact", [False, True])
def test_a_lossy_coherent_state_comes_back_with_its_amplitude_and_phase(exact):
    rng, alpha = np.random.default_rng(0), 0.8 * np.exp(0.9j)
    phase = rng.uniform(-20, 20, 20_000)
    model = Homodyne(cutoff=7, efficiency=0.7, exact=exact)
    estimate = reconstruct(model, phase=phase, quadrature=coherent_samples(0.7**0.5 * alpha, phase, rng))
    assert np.sqrt(np.arange(1, 8)) @ estimate.rho.diagonal(-1) == pytest.approx(alpha, abs=0.02)


def test_cutoff_100_fits_a_bright_state():
    rng, alpha = np.random.default_rng(0), 7 * np.exp(2j)
    phase = rng.uniform(0, 2 * np.pi, 20_000)
    model = Homodyne(cutoff=100)
    estimate = reconstruct(model, phase=phase, quadrature=coherent_samples(alpha, phase, rng))
    assert estimate.converged
    assert fidelity(estimate.rho, target_state(f"coherent:{alpha:.6f}", model)) > 0.98


@pytest.mark.parametrize(("cutoff", "alpha"), [(25, 1 + 1j), (200, 9j)])
def test_bin_probabilities_are_integrals_of_the_closed_form(cutoff, alpha):
    model, phase = Homodyne(cutoff=cutoff, efficiency=0.6), 0.4321
    grid = model.statistics().histogram.grid
    x, width = grid.quadrature_centres, grid.quadrature_width
    ket = target_state(f"coherent:{alpha}", model)
    density = likelihood(model, phase=phase, quadrature=x).measurement.probabilities(
        np.outer(ket, ket.conj())
    )
    gaussian = norm(np.sqrt(1.2) * abs(alpha) * np.cos(phase - np.angle(alpha)), np.sqrt(0.5))
    assert density * width == pytest.approx(
        gaussian.cdf(x + width / 2) - gaussian.cdf(x - width / 2), abs=1e-9
    )


@given(st.integers(1, 12), st.floats(0.05, 1), st.booleans(), st.integers(0, 999))
def test_the_operator_is_the_adjoint_of_the_probabilities(cutoff, efficiency, exact, seed):
    rng = np.random.default_rng(seed)
    model = Homodyne(cutoff=cutoff, efficiency=efficiency, exact=exact)
    measurement = likelihood(model, phase=rng.uniform(-9, 9, 50), quadrature=rng.normal(size=50)).measurement
    rho = random_state(rng, cutoff + 1)
    probabilities = measurement.probabilities(rho)
    weights = rng.random(len(probabilities))
    assert probabilities.min() > 0
    assert np.trace(measurement.operator(weights) @ rho) == pytest.approx(weights @ probabilities)


def test_the_curvature_is_close_to_the_second_derivative():
    rng = np.random.default_rng(0)
    measurement = likelihood(Homodyne(cutoff=4, efficiency=0.8), **scanned(states.fock(1), 5000)).measurement
    change = random_state(rng, 5) - random_state(rng, 5)
    slopes = measurement.probabilities(change)
    weights = rng.random(len(slopes))
    curvature = np.einsum("nm,nmkl,kl", change.conj(), measurement.curvature(weights), change)
    assert curvature == pytest.approx(weights @ slopes**2, rel=0.02)


PHASES = {
    "scanned": lambda rng, n: rng.uniform(0, 2 * np.pi, n),
    # A sinusoidal scan that dwells at its turning points, on a coarse converter that misses the bin centres.
    "uneven": lambda rng, n: np.round((1.3 + 1.9 * np.sin(rng.uniform(0, 2 * np.pi, n))) / 0.0171) * 0.0171,
    "locked": lambda rng, n: np.repeat(0.011 + np.arange(16) * np.pi / 16, n // 16),
}


@pytest.mark.parametrize("phases", PHASES)
def test_binning_adds_no_visible_bias_at_ten_million_samples(phases):
    rng, alpha, model = np.random.default_rng(1), 1.1 * np.exp(0.7j), Homodyne(cutoff=14)
    online = OnlineEstimator(model)
    sums, gram = np.zeros(2), np.zeros((2, 2))
    for _ in range(10):
        phase = PHASES[phases](rng, 10**6)
        # A tenth of a thermal photon keeps the state off the boundary, where any estimate has a bias.
        x = coherent_samples(alpha, phase, rng) + rng.normal(0, 0.1**0.5, len(phase))
        online.add(phase=phase, quadrature=x)
        design = np.sqrt(2) * np.stack([np.cos(phase), np.sin(phase)])
        sums, gram = sums + design @ x, gram + design @ design.T
    estimate = online.update()
    amplitude = np.sqrt(np.arange(1, 15)) @ estimate.rho.diagonal(-1)
    # The statistical errors are 2.4e-4 and 2.7e-4. Bin centres would shift these by up to 1.2e-2 and 5e-4.
    assert estimate.converged
    assert amplitude == pytest.approx(complex(*np.linalg.solve(gram, sums)), abs=5e-5)
    assert estimate.metrics["mean_photon_number"] - abs(amplitude) ** 2 == pytest.approx(0.1, abs=7e-4)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("wild", [50, -1e308])
def test_a_wild_sample_is_counted_and_warned_of(exact, wild):
    online = OnlineEstimator(Homodyne(cutoff=6, exact=exact), gap=1e-4)
    online.add(**scanned(states.fock(1), 2000))
    before = online.update()
    online.add(phase=[0.3], quadrature=[wild])
    after = online.update()
    assert (after.shots, after.converged) == (2001, True)
    assert after.rho == pytest.approx(before.rho, abs=1e-5)
    assert "1 of 2,001 samples" in next(w.message for w in after.warnings if w.code == "outlier")


@pytest.mark.parametrize("cutoff", [1, 14, 40])
@pytest.mark.parametrize("efficiency", [1, 0.3])
def test_a_sample_at_the_very_edge_of_the_grid_is_fitted(cutoff, efficiency):
    model = Homodyne(cutoff=cutoff, efficiency=efficiency)
    online = OnlineEstimator(model)
    online.add(**scanned(states.vacuum(), 3000))
    online.update()
    online.add(phase=[1.0], quadrature=[np.nextafter(model.statistics().histogram.grid.reach, 0)])
    estimate = online.update()
    assert estimate.converged
    assert_physical(estimate.rho)
    assert estimate.rho[0, 0].real > 0.9


def test_data_that_are_all_out_of_range_are_an_error():
    with pytest.raises(InputError, match="`vacuum_variance`"):
        reconstruct(Homodyne(cutoff=4), phase=[0, 1], quadrature=[2000, 2100])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"cutoff": 5, "efficiency": 0}, "efficiency: .* greater than 0"),
        ({"cutoff": 5, "efficiency": 80}, "efficiency: .* less than or equal to 1"),
        ({"cutoff": 5, "efficiency": np.nan}, "efficiency"),
        ({"cutoff": 0}, "cutoff"),
        ({"cutoff": 10**6}, "cutoff: .*too large for memory.* 200"),
        ({}, "cutoff"),
    ],
)
def test_a_bad_model_is_refused(fields, cause):
    with pytest.raises(InputError, match=cause):
        Homodyne(**fields)


def test_an_exact_model_refuses_the_batch_that_would_not_fit_in_memory(monkeypatch):
    monkeypatch.setattr(statistics, "MAX_EXACT_BYTES", 150_000)
    online, batch = OnlineEstimator(Homodyne(cutoff=2, exact=True)), scanned(states.vacuum(), 1000)
    online.add(**batch)
    with pytest.raises(InputError, match="memory"):
        online.add(**batch)
    assert online.update().shots == 1000


def test_the_model_travels_as_json():
    model = Homodyne(cutoff=9, efficiency=0.5, exact=True)
    assert parse_model(model.model_dump(mode="json")) == model


def test_the_gkp_data_of_konno_et_al_have_the_reference_likelihood(reference_data):
    degrees = [-90, -60, -30, 0, 30, 60]
    parts = [np.load(reference_data / "homodyne-gkp" / f"quad_{d}deg.npy") for d in degrees]
    columns = {
        "phase": np.repeat(np.radians(degrees), [len(p) for p in parts]),
        "quadrature": np.hstack(parts),
    }
    exact = reconstruct(Homodyne(cutoff=15, exact=True), **columns)
    assert exact.log_likelihood == pytest.approx(-201239.41, abs=0.02)
    binned = reconstruct(Homodyne(cutoff=15), **columns)
    assert exact.statistics.likelihood()(binned.rho) > exact.log_likelihood - 0.15
