"""The readout's error: its size against closed forms and against calibrating again, and how it is kept."""

import pickle

import numpy as np
import pytest

from tests.support.ion_calibration import CalibratedRun
from tomo_daq import (
    HistogramReadout,
    InputError,
    Ions,
    PoissonReadout,
    calibrate_readout,
    load_experiment,
    parity_scan,
    reconstruct,
)
from tomo_daq.measurements.ions.readout.parameters import parameters_of


def calibrated(seed, kind="poisson", shots=1000):
    rng = np.random.default_rng(seed)
    return calibrate_readout(dark=rng.poisson(0.3, shots), bright=rng.poisson(6, shots), kind=kind)


def per_ion(readout):
    return Ions(ions=2, settings=parity_scan(8), detectors="each", readout=readout)


def test_the_interval_holds_at_fifty_times_more_shots_than_references():
    # Intervals from the shots alone hold in half of such runs, and would pass with a chance of 0.001.
    held, width, needed = CalibratedRun(reference_shots=300, shots=30_000).coverage(20)
    assert held >= 17 / 20
    assert width < 1.4 * needed


def test_poisson_means_have_their_textbook_errors():
    readout = calibrated(0).readout
    errors = parameters_of(readout).errors()
    expected = np.diag([readout.dark_mean, readout.bright_mean]) / 1000
    assert errors.T @ errors == pytest.approx(expected, rel=0.1, abs=1e-8)


def test_a_rate_of_jumps_that_was_never_seen_is_uncertain_by_about_one_shot():
    rng = np.random.default_rng(0)
    readout = calibrate_readout(dark=rng.poisson(0.3, 1000), bright=rng.poisson(40, 1000)).readout
    jumps = np.linalg.norm(parameters_of(readout).errors(), axis=0)[2:]
    assert jumps == pytest.approx([1e-3, 1e-3], rel=0.7)


@pytest.mark.parametrize("kind", ["decay", "histogram"])
def test_the_error_is_the_scatter_from_calibrating_again(kind):
    model, shots = CalibratedRun(kind=kind, jumps=0.05, fidelity=0.8, shots=20_000).take(1)
    statistics = model.statistics()
    statistics.add(model.check(shots))
    table, rng, values = statistics.table(), np.random.default_rng(0), []
    for _ in range(25):
        dark, bright = (
            rng.multinomial(1000, np.divide(run, 1000)) for run in parameters_of(model.readout[0]).runs
        )
        readout = calibrate_readout(dark=dark, bright=bright, kind=kind, histograms=True).readout
        values.append(reconstruct(model.replace(readout=readout), target="bell", **table).metrics["fidelity"])
    estimate = reconstruct(model, target="bell", **table).with_intervals(figures=["fidelity"])
    error = (
        np.ptp(estimate.intervals["fidelity"]) / 3.92 * estimate.error_budget["fidelity"]["readout"] ** 0.5
    )
    assert error == pytest.approx(np.std(values, ddof=1), rel=0.35)


def test_a_shared_readout_is_one_error_and_separate_ones_partly_cancel():
    model, shots = CalibratedRun(detectors="each", shots=20_000).take(0)
    first = model.readout[0]
    dark, bright = first.references
    twin = first.replace(references=[[*dark, 0], bright])  # As large an error, from other references.
    shared, separate = (
        reconstruct(per_ion(readout), target="bell", **shots).with_intervals().error_budget["fidelity"]
        for readout in (first, [first, twin])
    )
    assert list(shared) == ["shots", "readout"]
    assert list(separate) == ["shots", "readout of detector 0", "readout of detector 1"]
    assert 1 / shared["shots"] - 1 == pytest.approx(2 * (1 / separate["shots"] - 1), rel=0.15)


def test_a_readout_given_as_numbers_has_an_unknown_error():
    _, shots = CalibratedRun(detectors="each", shots=2000).take(0)
    model = per_ion(PoissonReadout(bright_mean=6, dark_mean=0.3))
    estimate = reconstruct(model, target="bell", **shots).with_intervals()
    assert estimate.error_budget["fidelity"] == {"shots": 1, "readout": None}


@pytest.mark.parametrize("kind", ["poisson", "decay", "histogram"])
def test_the_error_survives_json_pickle_and_toml(kind, tmp_path):
    calibration = calibrated(0, kind)
    model = per_ion(calibration.readout)
    path = tmp_path / "trap.toml"
    path.write_text('ions = 2\ndetectors = "each"\nschedule = "parity"\n' + calibration.to_toml())
    copies = Ions.model_validate_json(model.model_dump_json()), pickle.loads(pickle.dumps(model))
    for copy in (*copies, load_experiment(path)):
        assert copy.readout == model.readout
        assert [error.reference_shots for error in copy.calibration_errors()] == [2000]
    assert "references" not in str(model.dump_for_first_release()) + repr(model)


@pytest.mark.parametrize("ions", [1, 3])
def test_slopes_of_convolved_histograms_match_differences(ions):
    measured = parameters_of(calibrated(0, "histogram").readout)
    parameters = parameters_of(measured.moved(np.zeros(len(measured.at_zero))))
    step = 1e-3 * np.random.default_rng(0).normal(size=len(parameters.at_zero))
    up, down = (np.exp(parameters.moved(sign * step).log_table(ions)) for sign in (1, -1))
    assert np.tensordot(step, parameters.slopes(ions), 1) == pytest.approx((up - down) / 2, abs=1e-8)


@pytest.mark.parametrize("references", [[[5, 1]], [[], [1, 5]], [[5], [0, 0]]])
def test_references_need_a_dark_and_a_bright_run(references):
    with pytest.raises(InputError, match="references must begin with a dark run"):
        PoissonReadout(bright_mean=6, dark_mean=0.3, references=references)


def test_errors_that_do_not_suit_the_readout_are_refused():
    runs = calibrated(0).readout.references
    readout = HistogramReadout(histograms=runs, references=runs, refined_errors=[[0.1, 0.2]])
    with pytest.raises(InputError, match="refine it again"):
        per_ion(readout).calibration_errors()


def test_smoothing_the_histograms_adds_few_misread_shots():
    # Each 0.001 that smoothing adds to the chance of misreading raises a Bell fidelity by about 0.003.
    readout = calibrated(0, "histogram").readout
    (dark, bright), table = readout.histograms, np.exp(readout.log_table())
    assert table[3:, 0].sum() == pytest.approx(sum(dark[3:]) / 1000, abs=6e-4)
    assert table[:2, 1].sum() == pytest.approx(sum(bright[:2]) / 1000, abs=6e-4)
