import numpy as np
import pytest

from tests.support.ion_calibration import CalibratedRun
from tests.support.made_up_estimates import KET, homodyne, made_up
from tests.support.scenarios import noisy, pauli_counts
from tomo_daq import InputError, OnlineEstimator, Pauli, Sender, Window, acquire_until, private_service
from tomo_daq.analysis.uncertainty.claims import Claim

RHO = noisy("bell", 2, 0.9)


def counts(shots, rng):
    return pauli_counts(RHO, -(-shots // 9)).draw(rng)["counts"]


def experiment(measured=1, **options):
    online, rng = OnlineEstimator(Pauli(2), target="bell", **options), np.random.default_rng(0)

    def acquire(shots):
        online.add(counts=counts(shots, rng) * measured)
        return online.update()

    return acquire


def test_it_stops_soon_after_the_interval_is_narrow_enough():
    estimate = acquire_until(experiment(), width=0.01, max_shots=10**7)
    assert 0.008 < np.ptp(estimate.intervals["fidelity"]) <= 0.01
    assert not estimate.warnings


def test_the_limit_ends_it_with_a_warning():
    estimate = acquire_until(experiment(), width=0.001, max_shots=9000, figure="purity", confidence=0.9)
    assert 9000 <= estimate.shots < 9009
    assert (list(estimate.intervals), estimate.confidence) == (["purity"], 0.9)
    assert [notice.code for notice in estimate.warnings] == ["shot_limit"]


def test_an_undetermined_figure_is_never_taken_as_reached():
    estimate = acquire_until(experiment(measured=np.eye(9, 1, -8)), width=0.1, max_shots=2000)
    assert "more shots may not help" in estimate.warnings[0].message


def test_it_works_through_the_stream(tmp_path):
    rng = np.random.default_rng(0)
    with private_service(tmp_path) as service, Sender(service.endpoint, Pauli(2), target="bell") as run:

        def acquire(shots):
            run.send(counts=counts(shots, rng))
            return run.estimate(intervals=True)

        estimate = acquire_until(acquire, width=0.04, max_shots=10**6)
        assert estimate.shots == run.shots > 1008
        assert not estimate.anytime
        decided = acquire_until(acquire, claim="fidelity > 0.87", max_shots=10**6)
        assert decided.verdict.interval == run.estimate(anytime=True).intervals["fidelity"]
        assert decided.verdict
    assert np.ptp(estimate.intervals["fidelity"]) <= 0.04


def test_mistakes_are_refused_instead_of_running_for_ever():
    stuck = experiment()(900)
    for acquire, options, message in [
        (lambda shots: stuck, {}, "added no shots"),
        (lambda shots: None, {}, "must return an Estimate"),
        (experiment(window=Window(shots=2000)), {}, "alignment mode"),
        (experiment(), {"width": 0}, "width"),
        (experiment(), {"max_shots": np.inf}, "max_shots"),
        (experiment(), {"figure": "beauty"}, "not a figure"),
        (experiment(), {"width": None}, "either `width` or `claim`"),
        (experiment(), {"claim": "purity > 0.5"}, "either `width` or `claim`"),
        (experiment(), {"width": None, "claim": "beauty > 0.5"}, "not a figure"),
    ]:
        with pytest.raises(InputError, match=message):
            acquire_until(acquire, **{"width": 1e-3, "max_shots": 10**6} | options)


@pytest.mark.parametrize(
    ("claim", "outcome"),
    [("fidelity > 1/2", "certified"), ("fidelity > 0.92", "refuted"), ("purity<.85", "certified")],
)
def test_it_stops_once_a_claim_is_decided(claim, outcome):
    estimate = acquire_until(experiment(), claim=claim, max_shots=10**7)
    assert (estimate.verdict.outcome, bool(estimate.verdict)) == (outcome, outcome == "certified")
    assert estimate.shots < 50_000
    assert estimate.anytime
    assert estimate.verdict.interval == estimate.interval(Claim.parse(claim).figure)
    assert f"is {outcome.upper()} at 95% confidence" in str(estimate)
    assert estimate.to_dict()["verdict"]["outcome"] == outcome
    assert not estimate.warnings


def test_a_claim_on_the_truth_itself_is_left_undecided():
    estimate = acquire_until(experiment(), claim="fidelity > 0.9", max_shots=9000)
    assert (estimate.verdict.outcome, bool(estimate.verdict)) == ("undecided", False)
    assert 9000 <= estimate.shots < 9009
    assert "shot_limit: After 9,00" in str(estimate)
    assert "fidelity > 0.9 is undecided" in estimate.warnings[0].message


def test_plain_intervals_from_the_caller_decide_nothing():
    acquire = experiment()
    estimate = acquire_until(lambda n: acquire(n).with_intervals(), claim="fidelity > 0.5", max_shots=2000)
    assert estimate.verdict.interval == estimate.interval("fidelity", anytime=True)


@pytest.mark.parametrize("goal", [{"width": 0.005}, {"claim": "fidelity > 0.965"}])
def test_it_gives_up_early_if_the_calibration_is_in_the_way(goal):
    model, shots = CalibratedRun(shots=900_000).take(0)
    order = np.random.default_rng(0).permutation(900_000)
    online = OnlineEstimator(model, target="bell")

    def acquire(more):
        rows = order[online.shots : online.shots + more]
        online.add(**{name: column[rows] for name, column in shots.items()})
        return online.update()

    estimate = acquire_until(acquire, max_shots=900_000, first=4000, **goal)
    assert estimate.shots < 200_000
    (message,) = (notice.message for notice in estimate.warnings if notice.code == "shot_limit")
    assert "No number of shots would be enough" in message
    assert "calibrate it with 8,000 reference shots" in message


def test_a_width_near_the_floor_of_the_calibration_is_reached_in_few_rounds():
    rounds = []

    def acquire(more):
        rounds.append(more)
        from_shots = 1 / sum(rounds)
        variance = from_shots + 0.009**2
        budget = {"fidelity": {"shots": from_shots / variance, "readout": 1 - from_shots / variance}}
        intervals = {"fidelity": (0.5, 0.5 + variance**0.5)}
        return made_up(Pauli(2), KET, shots=sum(rounds), intervals=intervals, error_budget=budget)

    estimate = acquire_until(acquire, width=0.01, max_shots=10**7)
    assert estimate.shots == pytest.approx(1 / (0.01**2 - 0.009**2), rel=0.15)
    assert len(rounds) <= 5
    assert not estimate.warnings


def test_an_angle_is_not_above_or_below_anything():
    with pytest.raises(InputError, match="is an angle"):
        acquire_until(lambda shots: homodyne(), claim="squeezing_angle > 0", max_shots=10**5)
