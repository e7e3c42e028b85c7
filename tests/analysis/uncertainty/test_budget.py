"""Calibration errors, on a qubit whose answers are known in closed form."""

from functools import partial
from typing import Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tomo_daq import reconstruct
from tomo_daq.analysis.uncertainty.budget import calibration_advice, narrowest_width
from tomo_daq.models import CountModel, DenseMap, Qubits
from tomo_daq.models.calibration_error import CalibrationUncertainty

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
CONTRAST, ERROR = 0.8, 0.008


class FadedQubit(CountModel):
    """X, Y and Z with a contrast below 1. Its error is the sum of `parts` equal, independent ones."""

    kind: Literal["faded"] = "faded"
    contrast: float = CONTRAST
    error: float | None = ERROR
    parts: int = 1

    @property
    def space(self):
        return Qubits(1)

    @property
    def shape(self):
        return 3, 2

    def measurement(self):
        return DenseMap(
            [(np.eye(2) + sign * self.contrast * axis) / 2 for axis in (X, Y, Z) for sign in (1, -1)]
        )

    def calibration_errors(self):
        if self.error is None:
            return [CalibrationUncertainty("contrast", None, advice="Measure it.")]
        return [CalibrationUncertainty("contrast", partial(_shifted, self), self.parts, reference_shots=500)]


def _shifted(model, statistics, shift):
    contrast = model.contrast + model.error * shift.sum() / np.sqrt(model.parts)
    return model.replace(contrast=contrast).likelihood(statistics.counts)


def estimate(bloch=(0.3, -0.4, 0.5), shots=10**7, **fields):
    up = np.rint(shots * (1 + CONTRAST * np.array(bloch)) / 2)
    return reconstruct(FadedQubit(**fields), counts=np.c_[up, shots - up])


@pytest.mark.parametrize("parts", [1, 3, 30])
@pytest.mark.parametrize("shots", [10**4, 10**7])
def test_the_error_adds_to_that_of_the_shots_in_quadrature(parts, shots):
    error = np.hypot(0.5 * ERROR / CONTRAST, np.sqrt((1 - 0.4**2) / shots) / CONTRAST)
    low, high = estimate(shots=shots, parts=parts).interval(Z)
    assert (0.5 - low, high - 0.5) == pytest.approx((1.96 * error, 1.96 * error), rel=0.08)


@pytest.mark.parametrize("parts", [1, 30])
def test_an_estimate_pressed_against_the_boundary_still_has_the_error(parts):
    # The data ask for a Bloch vector of length 1.03, so no change within the error moves a plain fit.
    low, high = estimate((0, 0, 1.03), parts=parts).interval(Z)
    assert high == 1
    assert 1 - low == pytest.approx(1.96 * ERROR / CONTRAST, rel=0.2)


@pytest.mark.parametrize("parts", [1, 30])
@pytest.mark.parametrize("resamples", [None, 20])
def test_a_nonlinear_figure_is_widened(parts, resamples):
    result = estimate(parts=parts).with_intervals(figures=["purity"], resamples=resamples)
    assert np.ptp(result.intervals["purity"]) == pytest.approx(3.92 * 0.5 * ERROR / CONTRAST, rel=0.08)


def test_a_conditional_value_is_widened():
    up = np.diag([1.0, 0])
    low, high = estimate(parts=30).interval(up, given=np.diag([1.0, 2]))  # (1 + z) / (3 - z)
    assert high - low == pytest.approx(3.92 * 4 / 2.5**2 * 0.5 * ERROR / CONTRAST, rel=0.08)


def test_an_anytime_interval_widens_the_calibration_too():
    result = estimate()
    assert 1.3 < np.ptp(result.interval(Z, anytime=True)) / np.ptp(result.interval(Z)) < 2.2


def test_the_budget_and_the_warning_follow_the_latest_intervals():
    result = estimate().with_intervals().with_intervals(figures={"z": Z})
    assert list(result.error_budget) == ["z"]
    assert result.error_budget["z"]["contrast"] > 0.99
    (warning,) = [notice for notice in result.warnings if notice.code == "calibration_limited"]
    assert "2,000 reference shots in place of 500" in warning.message
    assert "purity" not in warning.message
    assert not estimate(shots=1000).with_intervals().warnings


def test_a_stopping_rule_can_tell_the_width_that_more_shots_would_leave():
    early = estimate(shots=20_000).with_intervals(figures={"z": Z})
    floor = narrowest_width(early.intervals["z"], early.error_budget["z"])
    assert floor == pytest.approx(np.ptp(estimate().interval(Z)), rel=0.08)
    assert "halve" in calibration_advice(early.model.calibration_errors(), early.error_budget["z"])


def test_an_unknown_error_is_said_to_be_unknown():
    result = estimate(error=None).with_intervals()
    assert result.error_budget["purity"] == {"shots": 1, "contrast": None}
    assert [notice.code for notice in result.warnings] == ["calibration_unknown"]


@given(st.floats(0, 1), st.floats(0, 10))
def test_the_narrowest_width_is_never_wider_than_the_interval(share, width):
    assert 0 <= narrowest_width((0, width), {"shots": share, "scale": 1 - share}) <= width
