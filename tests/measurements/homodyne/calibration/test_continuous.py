"""Unbroken records, made with SciPy's filters, and traces of plain volts."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.filtered_records import CASES, RATE, Beam
from tomo_daq import InputError
from tomo_daq.measurements.homodyne.calibration.continuous import (
    choose_samples_per_shot,
    cut,
    unbroken_record,
)
from tomo_daq.measurements.homodyne.calibration.mode import MARGIN
from tomo_daq.measurements.homodyne.calibration.reducer import Reducer
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration, calibrate


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def quadratures(calibration, record):
    reducer = Reducer(calibration, pytest.fail, phase_mode="random")
    reducer.add(*record)
    return reducer.take()["quadrature"]


@given(st.integers(1, 3), st.integers(1, 30), st.integers(0, 100))
def test_shots_take_each_sample_once_and_never_span_two_records(rows, length, spare):
    samples = length + 2 * MARGIN + spare
    codes = np.arange(rows * samples).reshape(rows, samples)
    shots = cut(replace(unbroken_record([0.0], RATE), codes=codes, starts=np.zeros(rows)), length)
    used = (1 + spare // length) * length
    assert (
        shots.codes[:, MARGIN:-MARGIN].ravel().tolist() == codes[:, MARGIN : MARGIN + used].ravel().tolist()
    )


@pytest.mark.parametrize("case", list(CASES)[:-1])
def test_auto_gives_independent_shots_with_the_variance_of_the_spectrum(case, rng):
    beam, sideband = CASES[case]
    vacuum, light = beam.record(rng, 10**6), beam.record(rng, 10**6, fringe=250_000)
    calibration = calibrate(vacuum, signal=light, samples_per_shot="auto", sideband=sideband)
    shots = quadratures(calibration, beam.record(rng, 2 * 10**6, fringe=250_000))
    error = len(shots) ** -0.5
    assert abs(np.corrcoef(shots[1:], shots[:-1])[0, 1]) < 0.025 + 3 * error
    assert shots.var() == pytest.approx(np.mean(beam.variances(calibration)), rel=6 * error)
    assert quadratures(calibration, vacuum).var(ddof=1) == pytest.approx(0.5, rel=1e-4)


def test_narrow_squeezing_lengthens_the_shots(rng):
    beam = Beam(low_pass=30e6, squeezing_bandwidth=1e6)
    vacuum = beam.record(rng, 10**6)
    assert choose_samples_per_shot(vacuum) < 6
    assert choose_samples_per_shot(vacuum, beam.record(rng, 10**6, fringe=250_000)) > 60


@pytest.mark.parametrize(("fringe", "mean"), [(300, 2.0), (300, 0.12), (1000, 0.5), (50_000, 1.0)])
def test_a_scanned_mean_is_not_averaged_away_by_longer_shots(rng, fringe, mean):
    beam = Beam(pump=0)
    vacuum, light = beam.record(rng, 10**6), beam.record(rng, 10**6, fringe, mean)
    assert choose_samples_per_shot(vacuum, light) == choose_samples_per_shot(vacuum)


def test_a_detector_that_is_correlated_at_every_length_needs_a_sideband(rng):
    wander = 1e-5 * rng.standard_normal(10**6).cumsum()
    vacuum = [unbroken_record(Beam().volts(rng, 10**6) + wander, RATE)]
    assert choose_samples_per_shot(vacuum, sideband=5e6) < 100
    with pytest.raises(InputError, match=r"slow noise.*`sideband`"):
        calibrate(vacuum, samples_per_shot="auto")


def test_a_sideband_sees_neither_the_offset_nor_slow_noise(rng):
    volts = Beam().volts(rng, 200_000)
    calibration = calibrate([unbroken_record(volts, RATE)], samples_per_shot=47, sideband=5.3e6)
    disturbed = volts + 0.3 + 0.02 * np.sin(2 * np.pi * 1e4 * np.arange(len(volts)) / RATE)
    clean, other = (quadratures(calibration, [unbroken_record(each, RATE)]) for each in (volts, disturbed))
    assert np.abs(other - clean).max() < 0.01


def test_vacuum_and_dark_are_cut_alike_and_the_file_keeps_the_cut(rng, tmp_path):
    def record(deviation):
        return [unbroken_record(rng.normal(0.1, deviation, 400_000), RATE)]

    calibration = calibrate(record(2e-3), dark=record(1e-3), samples_per_shot=40, sideband=2e7)
    assert calibration.electronic_efficiency == pytest.approx(0.75, abs=0.02)
    assert calibration.vacuum_shots == 9999
    assert calibration.with_vacuum(record(3e-3)).vacuum_noise == pytest.approx(3e-3, rel=0.03)
    calibration.save(tmp_path / "c.json")
    loaded = HomodyneCalibration.load(tmp_path / "c.json")
    assert loaded == calibration
    loaded.require_cut("auto", 2e7)
    for other in [(41, 2e7), (40, None), (None, None), ("auto", 1e7)]:
        with pytest.raises(InputError, match="calibration is for `samples_per_shot=40` with `sideband="):
            loaded.require_cut(*other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples_per_shot": 0}, "whole number"),
        ({"samples_per_shot": 2.5}, "whole number"),
        ({"samples_per_shot": 50_000}, "too short"),
        ({"samples_per_shot": 100}, "at least 1000 shots of 100 samples"),
        ({"sideband": 1e6}, "needs `samples_per_shot`"),
        ({"samples_per_shot": 10, "sideband": 1e6}, "`samples_per_shot=200`"),
        ({"samples_per_shot": 10, "sideband": 49e6}, "`samples_per_shot=200`"),
        ({"samples_per_shot": 10, "sideband": 60e6}, "alias"),
        ({"samples_per_shot": "auto", "sideband": 1e5}, "too short to choose"),
        ({"samples_per_shot": 10, "sideband": 25e6, "mode": np.ones(10)}, "only one"),
        ({"samples_per_shot": 10, "mode": np.ones(22)}, "a shot's 10 samples"),
    ],
)
def test_a_cut_that_cannot_work_is_refused(rng, options, message):
    with pytest.raises(InputError, match=message):
        calibrate(Beam().record(rng, 20_000), **options)


@pytest.mark.parametrize("mode", [np.ones(10), "boxcar:-5e-9:1e-7"])
def test_a_given_mode_describes_one_shot(rng, mode):
    calibration = calibrate(Beam().record(rng, 20_000), samples_per_shot=10, mode=mode)
    assert calibration.mode.start == pytest.approx(0, abs=1e-12)
    assert len(calibration.mode.weights) == 10


@pytest.mark.parametrize("samples_per_shot", [5, "auto"])
@pytest.mark.parametrize("volts", [0.0, 0.123])
def test_constant_volts_are_flat(volts, samples_per_shot):
    with pytest.raises(InputError, match="flat"):
        calibrate([unbroken_record(np.full(20_000, volts), RATE)], samples_per_shot=samples_per_shot)
