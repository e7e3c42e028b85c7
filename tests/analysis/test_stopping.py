import numpy as np
import pytest

from tests.support.scenarios import noisy, pauli_counts
from tomo_daq import InputError, OnlineEstimator, Pauli, Sender, Window, acquire_until, private_service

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
    ]:
        with pytest.raises(InputError, match=message):
            acquire_until(acquire, **{"width": 1e-3, "max_shots": 10**6} | options)
