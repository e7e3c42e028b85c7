"""What incomplete measurements fix of the squeezing and the target's phase, and their intervals."""

import numpy as np
import pytest

from tests.support.gaussian_light import squeezed_shots
from tomo_daq import Homodyne, Pauli, reconstruct
from tomo_daq.view.panels import panels

TRUTH = {"squeezing_db": -4.343, "antisqueezing_db": 4.343, "squeezing_angle": 0.7}


@pytest.mark.parametrize("phases", [[0.0, 1.0, 2.2], [0.0, np.pi / 2], [0.7]])
def test_three_locked_phases_fix_the_squeezing_and_fewer_do_not(phases):
    shots = squeezed_shots(np.random.default_rng(1), 30_000, efficiency=0.8, amplitude=0.3j, phases=phases)
    estimate = reconstruct(Homodyne(cutoff=12, efficiency=0.8), **shots)
    assert not estimate.determined
    assert TRUTH.keys() & estimate.undetermined == (set() if len(phases) == 3 else TRUTH.keys())
    for name, (low, high) in estimate.with_intervals(0.999, figures=list(TRUTH)).intervals.items():
        assert low <= TRUTH[name] <= high
        assert (high - low < 2) is (len(phases) == 3)


def test_one_axis_fixes_the_fidelity_but_not_its_best_phase():
    options = {"target": "ket:+", "counts": [[90, 10], [0, 0], [50, 50]]}
    assert "fidelity" in reconstruct(Pauli(qubits=1), **options).metrics
    assert {"fidelity", "target_phase"} <= reconstruct(
        Pauli(qubits=1), best_phase=True, **options
    ).undetermined


def test_the_coherence_alone_fixes_the_phase():
    counts = [[500, 500], [900, 100], [0, 0]]
    estimate = reconstruct(Pauli(qubits=1), target="ket:+", best_phase=True, counts=counts).with_intervals()
    assert [estimate.metrics["fidelity"], estimate.metrics["target_phase"]] == pytest.approx(
        [0.9, np.pi / 2], abs=0.01
    )
    low, high = estimate.intervals["target_phase"]
    assert low < np.pi / 2 < high < low + 0.25


def test_the_interval_covers_where_there_is_no_coherence_to_maximise():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(100):
        counts = rng.multinomial(500, [0.5, 0.5], 3)
        low, high = reconstruct(Pauli(qubits=1), target="ket:+", best_phase=True, counts=counts).interval(
            "fidelity"
        )
        covered += low <= 0.5 <= high
    assert covered >= 91


def test_the_fitted_variance_passes_through_the_measured_points_despite_loss():
    shots = squeezed_shots(np.random.default_rng(0), 100_000, efficiency=0.7)
    estimate = reconstruct(Homodyne(cutoff=12, efficiency=0.7), **shots)
    (chart,) = (panel for panel in panels(estimate) if panel.key == "variance")
    series = {each.label: each for each in chart.series}
    points, fit = series["measured"], series["fit"]
    pulls = (points.y - np.interp(points.x, fit.x, fit.y)) / (points.high - points.y)
    assert abs(pulls.mean()) < 0.3
    assert 0.7 < pulls.std() < 1.4
    assert series["corrected"].y.min() == pytest.approx(estimate.metrics["squeezing_db"], abs=0.01)
