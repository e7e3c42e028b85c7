import errno
import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.support.synthetic_traces import noise, traces
from tomo_daq.errors import InputError
from tomo_daq.measurements.homodyne.calibration.monitor_phase import FringeError
from tomo_daq.measurements.homodyne.calibration.reducer import Reducer
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration, calibrate

MODE = "boxcar:20e-9:15e-9"
VERSION_1 = Path(__file__).with_name("homodyne_calibration_v1.json")


@pytest.fixture(scope="module")
def calibration():
    vacuum, dark = noise(1, 40_000, offset=0.25), noise(2, 40_000, deviation=0.04, offset=0.1)
    return calibrate([traces(vacuum)], dark=[traces(dark)], mode=MODE)


@pytest.fixture
def warnings():
    return {}


@pytest.fixture
def reducer(calibration, warnings):
    return Reducer(calibration, warnings.__setitem__)


def test_vacuum_comes_out_with_variance_one_half_whatever_the_efficiency(calibration, warnings):
    for efficiency in (1.0, 0.5):
        reducer = Reducer(calibration.replace(optical_efficiency=efficiency), warnings.__setitem__)
        reducer.add(traces(noise(3, 40_000, offset=0.25)))
        quadrature = reducer.take(0.0)["quadrature"]
        assert quadrature.mean() == pytest.approx(0, abs=0.015)
        assert quadrature.var() == pytest.approx(0.5, abs=0.015)
    assert not warnings


def test_electronic_noise_enters_the_efficiency_once(calibration):
    assert calibration.clearance == pytest.approx(20 * np.log10(2.5), abs=0.15)
    lossy = calibration.replace(optical_efficiency=0.5)
    assert lossy.model(4).efficiency == pytest.approx(0.5 * 0.84, abs=0.005)
    assert lossy.model(4, optical_efficiency=0.9).efficiency == pytest.approx(0.9 * 0.84, abs=0.005)


def test_a_new_vacuum_record_changes_only_offset_and_scale(calibration):
    again = calibration.with_vacuum([traces(noise(4, 20_000, deviation=0.2))])
    assert again.vacuum_noise == pytest.approx(0.2, rel=0.02)
    assert again.offset == pytest.approx(0, abs=0.01)
    assert (again.mode, again.dark_noise) == (calibration.mode, calibration.dark_noise)


@pytest.mark.parametrize(
    ("vacuum", "dark", "cause"),
    [
        (noise(1, 500), None, "at least 1000 traces"),
        (noise(1, deviation=2), None, "vacuum traces are clipped"),
        (np.zeros((2000, 60)), None, "flat"),
        (noise(1) + 0.1 * np.sign(noise(2, samples=1)), None, "is the signal blocked"),
        (noise(1), noise(2), "dB above the dark noise"),
        (noise(1, deviation=0.01), noise(2), "dB above the dark noise"),
    ],
)
def test_bad_records_are_refused(vacuum, dark, cause):
    with pytest.raises(InputError, match=cause):
        calibrate([traces(vacuum)], dark=None if dark is None else [traces(dark)], mode=MODE)


def test_the_file_holds_everything(calibration, tmp_path):
    calibration.save(tmp_path / "c.json")
    assert HomodyneCalibration.load(tmp_path / "c.json") == calibration
    assert [path.name for path in tmp_path.iterdir()] == ["c.json"]


def test_saving_through_a_link_updates_the_file_behind_it(calibration, tmp_path):
    real, link = tmp_path / "monday.json", tmp_path / "current.json"
    real.write_text("old")
    try:
        link.symlink_to(real)
    except OSError:
        pytest.skip("this account may not make symbolic links")
    calibration.save(link)
    assert link.is_symlink()
    assert HomodyneCalibration.load(real) == calibration


def test_a_save_that_does_not_reach_the_disk_keeps_the_old_file(calibration, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "c.json"
    path.write_text("old")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_disk)
        with pytest.raises(InputError, match=r"c\.json: cannot be written: No space"):
            calibration.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    calibration.save(path)
    assert HomodyneCalibration.load(path) == calibration


def test_a_version_2_file_still_reads():
    calibration = HomodyneCalibration.load(VERSION_1.with_name("homodyne_calibration_v2.json"))
    assert calibration.efficiency == pytest.approx(0.8 * 0.99)
    assert (calibration.processing, calibration.input_settings) == ("a digital filter", "DC 50 ohm")
    model = calibration.model(3)
    assert (model.scale_error, model.dark_error, model.efficiency_error) == pytest.approx(
        (0.005, 0.01, 0.0198)
    )


def test_a_version_1_file_still_reads():
    calibration = HomodyneCalibration.load(VERSION_1)
    assert calibration.efficiency == pytest.approx(0.8 * 0.99)
    assert calibration.mode.times == pytest.approx([20e-9, 21e-9])
    assert (calibration.model(3).scale_error, calibration.model(3).dark_error) == (pytest.approx(0.005), None)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3}, "version 3 needs a newer"),
        ({"format": "other"}, "not a homodyne calibration"),
        ({"vacuum_noise": 0}, "vacuum_noise"),
        ({"offset": float("nan")}, "offset"),
        ({"mode": {"start": 0, "interval": 1, "weights": [0]}}, "all zero"),
        ({"self": 1}, "self"),
    ],
)
def test_a_bad_file_is_named(change, cause, tmp_path):
    path = tmp_path / "bad.json"
    path.write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(InputError, match=f"bad.json: .*{cause}"):
        HomodyneCalibration.load(path)


def test_a_file_without_input_settings_suits_any(calibration, warnings):
    assert HomodyneCalibration.load(VERSION_1).input_settings is calibration.input_settings is None
    Reducer(calibration, warnings.__setitem__).add(replace(traces(noise(1, 3)), input_settings="AC"))
    assert not warnings


def test_records_with_unlike_input_settings_make_no_calibration():
    vacuum = replace(traces(noise(1, 2000)), input_settings="DC")
    other = replace(vacuum, input_settings="AC")
    with pytest.raises(InputError, match="'DC' and 'AC'"):
        calibrate([vacuum, other], mode=MODE)
    with pytest.raises(InputError, match="'DC' and 'AC'"):
        calibrate([vacuum], dark=[other], mode=MODE)
    with pytest.raises(InputError, match="'DC' and 'AC'"):
        calibrate([vacuum], mode=MODE).with_vacuum([other])


def test_one_filtered_record_marks_the_calibration(calibration):
    vacuum = traces(noise(1, 2000))
    filtered = replace(vacuum, processing="a filter")
    dark = replace(traces(noise(2, 2000, deviation=0.04)), processing="a filter")
    assert calibration.processing == ""
    assert calibrate([vacuum, filtered, filtered, vacuum], mode=MODE).processing == "a filter"
    assert calibrate([vacuum], dark=[dark], mode=MODE).processing == "a filter"
    assert calibration.with_vacuum([filtered]).processing == "a filter"


def test_the_phase_convention_is_applied(calibration, warnings):
    reducer = Reducer(calibration.replace(phase_sign=-1, phase_offset=0.25), warnings.__setitem__)
    reducer.add(traces(noise(1, 3)))
    assert reducer.take(1.0)["phase"] == pytest.approx([-0.75] * 3)


def test_a_few_clipped_traces_are_kept_and_warned_of(reducer, warnings):
    volts = noise(1, 1000)
    volts[5, 25] = 9
    reducer.add(traces(volts))
    assert len(reducer.take(0.0)["quadrature"]) == 1000
    assert "1 of the first 1000 traces" in warnings["clipping"]


def test_another_vertical_range_is_warned_of(reducer, warnings):
    reducer.add(traces(noise(1, 10), gain=2e-4))
    assert list(warnings) == ["range_changed"]


def test_a_clipped_monitor_gives_no_phase(reducer):
    fringe = 4 * np.cos(np.linspace(0, 30, 2000))[:, None] + np.zeros(60)
    reducer.add(traces(noise(1, 2000)), traces(fringe))
    with pytest.raises(FringeError, match="monitor channel is clipped"):
        reducer.take()
    assert reducer.unphased == 2000


def test_channels_from_different_acquisitions_are_refused(reducer):
    with pytest.raises(InputError, match="not from the same acquisition"):
        reducer.add(traces(noise(1, 10), stamp="now"), traces(noise(2, 10), stamp="before"))
