"""A vacuum record gives the arms' offsets, gains and skew, and their errors reach the intervals."""

import json

import numpy as np
import pytest

from tests.support.heterodyne_light import KET, draw
from tomo_daq import Heterodyne, InputError, calibrate_arms, reconstruct

FAULTS = {"gain": (2e-3, 2.6e-3), "skew": 0.15, "offset": (0.5, -0.01)}
Z = 1.96


def test_faulty_arms_are_measured_named_and_corrected():
    arms = calibrate_arms(**draw("vacuum", 100_000, **FAULTS))
    found = np.array([*arms.gains, arms.skew, *arms.offsets]) - [2e-3, 2.6e-3, 0.15, 0.5, -0.01]
    assert np.all(np.abs(found) < 4 * np.array([*arms.gain_errors, arms.skew_error, *arms.offset_errors]))
    offset, balance = arms.notices
    assert (offset.code, balance.code) == ("offset", "arms")
    assert "unequal: p has 1.30" in balance.message
    assert "skewed: 98." in balance.message
    shots = arms.apply(**draw(KET, 50_000, seed=1, **FAULTS))
    estimate = reconstruct(Heterodyne(4, **arms.errors), target=KET, **shots)
    assert estimate.metrics["fidelity"] > 0.98
    assert not estimate.warnings


def test_the_stated_errors_are_the_scatter_and_sound_arms_get_no_notice():
    rng = np.random.default_rng(0)
    records = [calibrate_arms(*rng.normal(size=(2, 1000))) for _ in range(400)]
    values = [(np.sqrt(np.prod(a.gains)), a.offsets[1], a.gains[1] / a.gains[0], a.skew) for a in records]
    errors = records[0].errors
    expected = [errors[name] for name in ("scale_error", "offset_error", "balance_error", "balance_error")]
    assert np.std(values, axis=0) == pytest.approx(expected, rel=0.12)
    assert not any(arms.notices for arms in records)


def test_a_record_with_a_signal_in_it_is_suspect():
    assert [notice.code for notice in calibrate_arms(**draw("fock:1", 10_000)).notices] == ["vacuum"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x, p: (x[:50], p[:50]), "at least 100 shots"),
        (lambda x, p: (x, 0 * p + 0.1), "p is constant"),
        (lambda x, p: (x, -2 * x), "not two quadratures"),
        (lambda x, p: (x, p[1:]), "differ in length"),
        (lambda x, p: (x * 1e300, p), "x has values above"),
        (lambda x, p: (x * np.nan, p), "finite"),
    ],
)
def test_a_useless_record_is_refused(spoil, message):
    with pytest.raises(InputError, match=message):
        calibrate_arms(*spoil(*np.random.default_rng(0).normal(size=(2, 500))))


@pytest.mark.parametrize(
    ("field", "source", "slope"),
    [
        ("scale_error", "vacuum scale", 2 * (2 + 1 / 0.8)),
        ("offset_error", "vacuum offset", np.sqrt(2 / 0.8)),
        ("efficiency_error", "efficiency", 2 / 0.8),
    ],
)
def test_each_error_widens_an_interval_by_its_closed_form(field, source, slope):
    """Displaced thermal light of 1 + 1 photons, for which n = (mean of (x^2 + p^2) / 2 - 1) / efficiency."""
    x, p = np.random.default_rng(0).normal(np.sqrt(1.6) * np.array([0.6, -0.8]), np.sqrt(1.8), (40_000, 2)).T
    figure = "mean_photon_number"
    plain, wider = (
        reconstruct(Heterodyne(16, 0.8, **errors), x=x, p=p).with_intervals(figures=[figure])
        for errors in ({}, {field: 0.02})
    )
    assert np.array_equal(plain.rho, wider.rho)
    added = np.sqrt(np.ptp(wider.intervals[figure]) ** 2 - np.ptp(plain.intervals[figure]) ** 2) / 2
    assert added == pytest.approx(Z * 0.02 * slope, rel=0.2)
    assert wider.error_budget[figure][source] > 0.5


@pytest.mark.parametrize("angle", [0, np.pi / 4])
def test_the_balance_of_the_arms_limits_the_squeezing_at_any_angle(angle):
    """A relative error e of the gains' ratio, or e of skew, changes a variance V of the columns by e V."""
    along, across = np.random.default_rng(0).normal(0, np.sqrt([0.9, 1.6]), (40_000, 2)).T
    shots = (along + 1j * across) * np.exp(1j * angle)
    estimate = reconstruct(Heterodyne(10, balance_error=0.02), x=shots.real, p=shots.imag)
    estimate = estimate.with_intervals(figures=["squeezing_db"])
    share = estimate.error_budget["squeezing_db"]["arm balance"]
    added = np.ptp(estimate.intervals["squeezing_db"]) / 2 * np.sqrt(share)
    assert added == pytest.approx(Z * 0.02 * 0.9 / 0.4 * 10 / np.log(10), rel=0.2)


def test_a_runs_calibrations_give_the_model_its_errors():
    first, second = (calibrate_arms(**draw("vacuum", 2500, seed, gain=(3, 3))) for seed in (0, 1))
    one, other = (json.loads(json.dumps(arms.to_dict())) for arms in (first, second))
    model = Heterodyne(3).with_calibrations([(10, one), (10, one)])
    assert model == Heterodyne(3, scale_error=0.01, offset_error=0.02, balance_error=0.02)
    assert model.with_calibrations([(0, one)]) == model
    assert model.with_calibrations([(10, one), (10, other)]).scale_error == pytest.approx(0.01 / np.sqrt(2))
    assert Heterodyne(3, scale_error=0.05).with_calibrations([(10, one)]).scale_error == 0.05
    assert model.assumptions(one)["vacuum_variance"] == pytest.approx(9, rel=0.1)


def test_a_scale_without_a_record_has_an_unknown_error():
    model = Heterodyne(3).with_calibrations([(10, {"vacuum_variance": 4.0})])
    estimate = reconstruct(model, **draw("vacuum", 500)).with_intervals(figures=["mean_photon_number"])
    assert estimate.error_budget["mean_photon_number"]["vacuum scale"] is None


@pytest.mark.parametrize(
    "record", [{}, {"vacuum_shots": "many"}, {"vacuum_variance": [1], "vacuum_shots": 2}]
)
def test_a_calibration_that_says_nothing_changes_nothing(record):
    assert Heterodyne(3).with_calibrations([(10, record)]) == Heterodyne(3)
    assert Heterodyne(3).with_calibrations([]) == Heterodyne(3)
