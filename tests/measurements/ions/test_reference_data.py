"""Two-ion counts from Keith, Baldwin, Glancy and Knill, arXiv:1803.08245. There |0> is dark."""

import numpy as np
import pytest

from tomo_daq import (
    Ions,
    PoissonReadout,
    calibrate_readout,
    parity_scan,
    reconstruct,
    refine_readout,
    settings_from_pulses,
)


@pytest.fixture(scope="module")
def runs(reference_data):
    folder = reference_data / "ions-two-ion-photons"
    return [np.loadtxt(folder / f"hist{index}.csv", delimiter=",") for index in range(13)]


def calibrations(runs, kind):
    return [calibrate_readout(dark=runs[0][:, ion], bright=runs[3][:, ion], kind=kind) for ion in (0, 1)]


def test_bell_fidelity_from_one_pmt(reference_data):
    path = reference_data / "ions-two-ion-photons" / "summed_shots.csv"
    angle, phase, photons = np.loadtxt(path, delimiter=",", skiprows=1).T
    settings, setting = settings_from_pulses(angle, phase)
    readout = PoissonReadout(bright_mean=30.1, dark_mean=0.96)
    model = Ions(ions=2, settings=settings, readout=readout, bright_state=1)
    estimate = reconstruct(model, setting=setting, photons=photons, target="bell")
    assert (estimate.shots, estimate.converged) == (11_050, True)
    assert estimate.metrics["fidelity"] == pytest.approx(0.9821, abs=2e-4)


@pytest.mark.parametrize(
    ("kind", "fidelity", "tolerance"),
    [("poisson", 0.9850, 2e-4), ("histogram", 0.990, 1e-3), ("decay", 0.990, 1.5e-3)],
)
def test_bell_fidelity_from_a_count_per_ion(runs, kind, fidelity, tolerance):
    readout = [calibration.readout for calibration in calibrations(runs, kind)]
    model = Ions(ions=2, settings=parity_scan(8), detectors="each", readout=readout, bright_state=1)
    setting = np.repeat(range(9), [len(run) for run in runs[4:]])
    estimate = reconstruct(model, setting=setting, photons=np.concatenate(runs[4:]), target="bell")
    assert estimate.metrics["fidelity"] == pytest.approx(fidelity, abs=tolerance)


def test_poisson_is_reported_as_a_poor_fit_to_the_references(runs):
    for calibration in calibrations(runs, "poisson"):
        assert not calibration.good
        assert calibration.fits[0].p_value < 1e-12
        assert [notice.code for notice in calibration.warnings] == ["readout_misfit"]
        assert "poor fit" in str(calibration)
    assert all(calibration.good for calibration in calibrations(runs, "decay"))


def test_the_joint_fit_agrees_with_the_authors_program(runs):
    readout = [calibration.readout for calibration in calibrations(runs, "histogram")]
    model = Ions(ions=2, settings=parity_scan(8), detectors="each", readout=readout, bright_state=1)
    setting = np.repeat(range(9), [len(run) for run in runs[4:]])
    shots = {"setting": setting, "photons": np.concatenate(runs[4:])}
    refined = refine_readout(model, **shots)
    assert [notice.code for notice in refined.warnings] == ["readout_refined"]
    estimate = reconstruct(refined.model, target="bell", **shots)
    # The tolerance is just below their standard error.
    assert estimate.metrics["fidelity"] == pytest.approx(0.9901, abs=1.5e-3)
    assert estimate.interval("fidelity") == pytest.approx((0.9871, 0.9936), abs=1.5e-3)
