import numpy as np
import pytest

from tests.support import scenarios
from tests.support.faults import at_phases
from tests.support.scenarios import light, noisy, pauli_counts
from tomo_daq import Homodyne, InputError, Ions, OnlineEstimator, Pauli, parity_scan, reconstruct
from tomo_daq.analysis.uncertainty import bias, profile
from tomo_daq.estimation.solver import solve
from tomo_daq_simulators import states


@pytest.fixture(scope="module")
def bell():
    return scenarios.bell_pair().estimate(0)


def test_a_pure_state_is_covered_although_every_fit_is_mixed():
    scenario = light(states.fock(1), Homodyne(cutoff=8), 2000, "fock:1")
    intervals = np.array([scenario.estimate(seed).interval("fidelity") for seed in range(20)])
    assert np.sum(intervals[:, 1] == 1) >= 17
    assert np.median(intervals[:, 0]) > 0.92


def test_an_empty_level_is_not_called_occupied():
    scenario = light(states.with_loss(states.fock(1), 0.7), Homodyne(cutoff=3), 2000)
    assert sum(scenario.estimate(seed).interval("population:2")[0] > 0 for seed in range(40)) <= 2


def test_far_from_the_boundary_the_interval_is_the_usual_one():
    estimate = reconstruct(Pauli(1), counts=[[5500, 4500], [4000, 6000], [7000, 3000]])
    for confidence, z in ((0.6827, 1), (0.95, 1.96), (0.9973, 3)):
        low, high = estimate.interval("population:0", confidence)
        assert ((low + high) / 2, (high - low) / 2) == pytest.approx((0.7, z * 0.21**0.5 / 100), abs=5e-4)


def test_all_intervals_take_fewer_evaluations_than_twelve_cold_fits(monkeypatch):
    evaluations = []

    def counted(*arguments, **options):
        fit = solve(*arguments, **options)
        evaluations.append(fit.evaluations)
        return fit

    monkeypatch.setattr(profile, "solve", counted)
    monkeypatch.setattr(bias, "solve", counted)
    for scenario in (scenarios.lossy_cat(), scenarios.single_photon(), scenarios.bell_pair()):
        evaluations.clear()
        estimate = scenario.estimate(0)
        estimate.with_intervals()
        assert 0 < sum(evaluations) <= 12 * estimate.evaluations


def test_a_figure_that_is_not_measured_has_a_wide_interval():
    counts = np.zeros((9, 4))
    counts[-1] = 5000, 0, 0, 5000
    estimate = reconstruct(Pauli(2), counts=counts, target="bell").with_intervals()
    assert estimate.intervals["fidelity"] == pytest.approx((0, 1), abs=1e-3)
    assert (estimate.intervals["purity"], estimate.intervals["concurrence"]) == ((0.25, 1), (0, 1))
    assert np.ptp(estimate.interval("population:00")) < 0.025


def test_one_pmt_cannot_tell_which_ion_is_bright():
    model = Ions(ions=2, settings=parity_scan(8), readout=scenarios.READOUT)
    low, high = (
        scenarios.trap(model, noisy("ket:01", 2, 0.97), 5000, "ket:01").estimate(0).interval("fidelity")
    )
    assert (low, high) == pytest.approx((0, 0.98), abs=0.02)


def test_one_phase_leaves_the_other_quadrature_open():
    estimate = at_phases(states.with_loss(states.fock(2), 0.5), 6, np.zeros(5000)).estimate(0)
    lower = np.diag(np.sqrt(np.arange(1, 7)), 1)
    assert np.ptp(estimate.interval((lower + lower.T) / 2**0.5)) < 0.1
    assert np.ptp(estimate.interval((lower - lower.T) / 2**0.5 / 1j)) > 1


@pytest.mark.parametrize("resamples", [None, 20])
def test_errors_that_were_never_seen_still_have_room(resamples):
    estimate = pauli_counts(noisy("bell", 2, 1), 100).estimate(0).with_intervals(resamples=resamples)
    assert 0.9 < estimate.intervals["purity"][0] < 0.99
    assert estimate.intervals["purity"][1] == pytest.approx(1)


@pytest.mark.parametrize("resamples", [None, 20])
def test_every_metric_gets_an_interval_that_holds_it(bell, resamples):
    shares = []
    estimate = bell.with_intervals(0.9, resamples=resamples, progress=shares.append)
    assert list(estimate.intervals) == list(estimate.metrics)
    assert all(low <= estimate.metrics[name] <= high <= 1 for name, (low, high) in estimate.intervals.items())
    assert (estimate.confidence, set(estimate.bias)) == (0.9, {"purity", "concurrence", "negativity"})
    assert (shares == sorted(shares), shares[0], shares[-1]) == (True, 0, 1)
    assert list(bell.with_intervals(resamples=0).intervals) == ["fidelity"]
    assert not bell.intervals


def test_the_bootstrap_interval_is_its_deviation_widened_by_its_bias(bell):
    spread = bell.bootstrap("purity", resamples=20, seed=2)["purity"]
    estimate = bell.with_intervals(figures="purity", resamples=20, seed=2)
    assert estimate.bias == {"purity": spread.bias}
    width = 2 * 1.959964 * spread.deviation + abs(spread.bias) / (2**0.5 - 1)
    assert np.ptp(estimate.intervals["purity"]) == pytest.approx(width)


def test_with_random_phases_a_figure_is_that_of_the_averaged_state():
    data = light(states.coherent(0.8), Homodyne(6), 20_000).draw(np.random.default_rng(0))
    estimate = reconstruct(Homodyne(6, phase_mode="random"), target="coherent:0.8", **data).with_intervals()
    overlap = np.sum(states.coherent(0.8).diagonal().real ** 2)
    for name, truth in {"fidelity": overlap, "purity": overlap, "mean_photon_number": 0.8**2}.items():
        low, high = estimate.intervals[name]
        assert 0.9 * truth < low < truth < high < 1.1 * truth


def test_figures_by_name_and_by_matrix_agree(bell):
    named = bell.with_intervals(figures="populations").intervals
    assert list(named) == [f"population:{bits}" for bits in ("00", "01", "10", "11")]
    own = bell.with_intervals(figures={"mine": np.diag([0, 0, 1, 0])}).intervals
    assert own == {"mine": named["population:10"]} == {"mine": bell.interval("population:2")}


def test_a_mixed_target_can_go_to_the_bootstrap():
    scenario = pauli_counts(noisy("bell", 2, 0.8), 5000)
    data = scenario.draw(np.random.default_rng(0))
    estimate = reconstruct(Pauli(2), target=noisy("bell", 2, 0.6), **data)
    estimate = estimate.with_intervals(figures="fidelity", resamples=30)
    low, high = estimate.intervals["fidelity"]
    assert low < (0.48**0.5 + 0.08**0.5) ** 2 < high < low + 0.06
    assert estimate.bias["fidelity"] < 0


def test_a_fit_that_was_cut_short_is_finished_first_and_stays_inside_its_interval(bell):
    online = OnlineEstimator(Pauli(2), target="bell")
    online.add(counts=bell.statistics.counts)
    early = online.update(budget=0)
    expected = early.metrics["fidelity"], bell.interval("fidelity")[1]
    assert early.interval("fidelity") == pytest.approx(expected, abs=1e-3)


def test_an_exact_model_gives_the_binned_ones_interval():
    data = light(states.coherent(0.6j), Homodyne(5), 1500).draw(np.random.default_rng(0))
    binned, exact = (reconstruct(Homodyne(5, exact=exact), **data) for exact in (False, True))
    assert exact.interval("mean_photon_number") == pytest.approx(
        binned.interval("mean_photon_number"), abs=0.02
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence": 95}, "between 0 and 1"),
        ({"confidence": float("nan")}, "between 0 and 1"),
        ({"resamples": 1}, "resamples"),
        ({"anytime": "yes"}, "True or False"),
        ({"seed": -1}, "seed"),
        ({"executor": 4}, "executor"),
        ({"figures": "mean_photon_number"}, "not a figure of this model"),
        ({"figures": ["population:4"]}, "run from 0 to 3"),
        ({"figures": np.eye(4)}, "dictionary from names"),
        ({"figures": {"a": np.eye(3)}}, "shape"),
        ({"figures": {"a": np.triu(np.ones((4, 4)))}}, "Hermitian"),
        ({"figures": {"a": np.full((4, 4), np.nan)}}, "finite"),
    ],
)
def test_bad_requests_are_refused(bell, options, message):
    with pytest.raises(InputError, match=message):
        bell.with_intervals(**options)


def test_bad_conditions_and_a_missing_target_are_refused(bell):
    with pytest.raises(InputError, match="positive"):
        bell.interval(np.eye(4), given=-np.eye(4))
    with pytest.raises(InputError, match="vanish where"):
        bell.interval(np.eye(4), given=np.diag([1, 1, 0, 0]))
    with pytest.raises(InputError, match="needs a target"):
        reconstruct(Pauli(1), counts=np.ones((3, 2))).interval("fidelity")
