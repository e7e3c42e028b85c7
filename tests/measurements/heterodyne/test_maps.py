"""The probabilities of the cells, against QuTiP and closed forms."""

import numpy as np
import pytest
import qutip
from scipy.stats import gamma

from tests.support.heterodyne_light import KET
from tomo_daq.measurements.heterodyne.description import MAX_CUTOFF
from tomo_daq.measurements.heterodyne.grid import RING_WIDTH, PolarGrid
from tomo_daq.measurements.heterodyne.maps import husimi_map


def cell_probabilities(rho, efficiency=1.0):
    grid = PolarGrid.for_cutoff(len(rho) - 1)
    return grid, husimi_map(len(rho), efficiency, grid).probabilities(rho).reshape(grid.sectors, grid.rings)


@pytest.mark.parametrize("efficiency", [1.0, 0.63])
def test_cells_hold_qutips_husimi_function_of_the_state_after_loss(efficiency):
    rho = 0.8 * qutip.ket2dm(qutip.Qobj(KET)) + 0.2 * qutip.coherent_dm(5, 0.3 - 0.9j)
    decay = (-np.log(efficiency) * qutip.lindblad_dissipator(qutip.destroy(5))).expm()
    detected = qutip.vector_to_operator(decay @ qutip.operator_to_vector(rho))
    grid, probabilities = cell_probabilities(rho.full(), efficiency)
    sector, ring = np.random.default_rng(0).integers([grid.sectors, 90], size=(40, 2)).T
    # A cell is wider at its outer edge, so its centre of area lies a little outside its middle.
    x, p = grid.centres(sector, ring) * (1 + (RING_WIDTH / grid.radii[ring]) ** 2 / 12)
    expected = qutip.qfunc(detected, x, p).diagonal()
    assert probabilities[sector, ring] / grid.areas[ring] == pytest.approx(expected, abs=5e-5)
    assert expected.max() > 0.05
    assert probabilities.sum() == pytest.approx(1, abs=1e-9)


def test_a_bright_coherent_state_is_a_unit_gaussian_at_its_amplitude():
    alpha, efficiency = 5 - 4j, 0.7
    ket = qutip.coherent(MAX_CUTOFF + 1, alpha, method="analytic").full()
    grid, probabilities = cell_probabilities(ket @ ket.conj().T, efficiency)
    places = np.outer(np.exp(1j * grid.angles), grid.radii)
    expected = np.exp(-(np.abs(places - np.sqrt(2 * efficiency) * alpha) ** 2) / 2) / (2 * np.pi)
    assert np.abs(probabilities / grid.areas - expected).max() < 1e-4


@pytest.mark.parametrize("photons", [1, 30])
def test_the_rings_of_a_fock_state_are_exact_far_into_both_tails(photons):
    grid, probabilities = cell_probabilities(np.diag(np.eye(photons + 1, dtype=complex)[photons]))
    edges, law = (RING_WIDTH * np.arange(grid.rings + 1)) ** 2 / 2, gamma(photons + 1)
    rings = probabilities.sum(axis=0)
    assert rings[:20] == pytest.approx(np.diff(law.cdf(edges))[:20], rel=1e-9, abs=0)
    assert rings[-20:] == pytest.approx(-np.diff(law.sf(edges))[-20:], rel=1e-9, abs=0)


def test_the_curvature_is_that_of_the_probabilities():
    """The solver's Newton steps stall if it is off by a factor."""
    grid, rng = PolarGrid.for_cutoff(4), np.random.default_rng(0)
    measurement, weights = husimi_map(5, 0.7, grid), rng.uniform(size=grid.sectors * grid.rings)
    change = np.outer(KET, KET.conj()) - np.eye(5) / 5
    found = np.einsum("nm,nmkl,kl", change.conj(), measurement.curvature(weights), change).real
    assert found == pytest.approx(weights @ measurement.probabilities(change) ** 2, rel=0.05)


def test_moved_counts_have_the_moved_mean_and_covariance():
    grid = PolarGrid.for_cutoff(4)
    counts = cell_probabilities(np.outer(KET, KET.conj()))[1]
    matrix, offset = np.array([[1.1, 0], [0.2, 0.9]]), np.array([0.3, -0.1])
    places = grid.centres(*np.indices(counts.shape).reshape(2, -1))
    before, after = counts.ravel(), grid.moved(counts, matrix, offset).ravel()
    assert after.sum() == pytest.approx(before.sum())
    assert places @ after == pytest.approx(matrix @ places @ before + offset, abs=1e-3)
    expected = matrix @ np.cov(places, aweights=before, ddof=0) @ matrix.T
    assert np.cov(places, aweights=after, ddof=0) == pytest.approx(expected, abs=3e-3)
