import numpy as np
import pytest
from scipy.stats import chi2

from tests.support.ion_oracle import READOUT, draw, random_state, statistics_of
from tomo_daq import Ions, parity_scan, pauli_settings, purification_experiment
from tomo_daq.measurements.ions.frequencies import cell_counts, cell_probabilities, detector_frequencies


@pytest.mark.parametrize("bright_state", [0, 1])
@pytest.mark.parametrize("detectors", ["all", "each", [[2], [0, 1]]])
def test_the_parity_curve_of_a_ghz_state_has_its_closed_form(detectors, bright_state):
    phases = np.array([2.0, 0.0, 0.5, 1.0, 1.5])
    model = Ions(
        ions=3, settings=parity_scan(phases), detectors=detectors, readout=READOUT, bright_state=bright_state
    )
    ket = np.array([1, 0, 0, 0, 0, 0, 0, np.exp(0.4j)]) / np.sqrt(2)
    rho = np.outer(ket, ket.conj())
    statistics = statistics_of(model, **draw(model, rho, 30_000))
    view = statistics.overview(rho)
    # The pulse turns Z into the axis at phase + pi/2.
    exact = np.cos(3 * (np.sort(phases) + np.pi / 2) - 0.4)
    np.testing.assert_allclose(view["parity_phase"], np.sort(phases))
    np.testing.assert_allclose(view["parity_model"], exact, atol=1e-12)
    assert np.all(np.abs(view["parity"] - exact) < 4 * view["parity_error"])
    assert view["parity_error"].max() < 0.04
    np.testing.assert_array_equal(statistics.overview(np.eye(8) / 8)["parity"], view["parity"])


def test_histograms_hold_every_shot_and_there_is_no_parity_without_a_scan():
    model = Ions(ions=2, settings=pauli_settings(2), detectors="each", readout=READOUT)
    rho = random_state(4, 0, rank=1)
    shots = draw(model, rho, 20_000)
    view = statistics_of(model, **shots).overview(rho)
    assert set(view) == {"photons", "histogram", "histogram_model"}
    np.testing.assert_array_equal(view["histogram"][1, :15], np.bincount(shots["photons"][:, 1])[:15])
    np.testing.assert_allclose([view["histogram"].sum(1), view["histogram_model"].sum(1)], 20_000)
    assert np.all(
        np.abs(view["histogram"] - view["histogram_model"]) < 4.5 * np.sqrt(view["histogram_model"])
    )


def test_frequencies_agree_with_the_true_state_and_not_with_another():
    model, rho = purification_experiment(READOUT), random_state(16, 3, rank=2)
    batch = model.check(draw(model, rho, 50_000))

    def p_value(observed, expected):
        np.testing.assert_allclose(observed.sum(axis=1), expected.sum(axis=1))
        full = expected > 5
        return chi2.sf(((observed - expected)[full] ** 2 / expected[full]).sum(), full.sum() - 9)

    counts = cell_counts(model, batch)
    shots = counts.sum(axis=1, keepdims=True)
    assert shots.sum() == 50_000
    assert p_value(counts, shots * cell_probabilities(model, rho)) > 0.001
    assert p_value(counts, shots * cell_probabilities(model, np.eye(16) / 16)) < 1e-9
    for detector in (0, 1):
        assert p_value(*detector_frequencies(model, batch, rho, detector)) > 0.001
