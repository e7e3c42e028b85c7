import json

import numpy as np
import pytest
from typer.testing import CliRunner

from tomo_daq.cli.main import app
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration
from tomo_daq_simulators.lecroy import SimulatedLeCroy

STATE = "coherent:1+1.2j"


def command(*words):
    return CliRunner().invoke(app, [str(word) for word in words])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    with SimulatedLeCroy("recorder", state=STATE, efficiency=0.7, paced=False) as bench:
        bench.clearance(8)
        bench.save_traces(folder / "signal", 8)
        bench.signal_shutter(False)
        bench.save_traces(folder / "vacuum", 8)
        bench.lo_shutter(False)
        bench.save_traces(folder / "dark", 2)
    return folder


@pytest.fixture
def here(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.mark.usefixtures("here")
@pytest.mark.parametrize(
    ("stored", "given"), [(0.7, []), (0.7, ["--efficiency", 0.7]), (0.9, ["--efficiency", 0.7])]
)
def test_recorded_traces_give_the_state_with_the_efficiency_applied_once(folder, tmp_path, stored, given):
    path = tmp_path / "calibration.json"
    records = ["--vacuum", "vacuum", "--dark", "dark/C1*.trc", "--signal", "signal", "--channel", "c1"]
    result = command("calibrate", *records, "--efficiency", stored, "-o", path)
    assert result.exit_code == 0, result.output
    assert f"{stored:.3f} optical x 0.86" in result.stdout

    options = ["--calibration", path, "--cutoff", 10, "--target", STATE, "--json", *given]
    result = command("reconstruct", "homodyne", *sorted(folder.glob("signal/*.trc")), *options)
    assert result.exit_code == 0, result.output
    metrics = json.loads(result.stdout)["metrics"]
    assert metrics["fidelity"] > 0.98
    assert metrics["mean_photon_number"] == pytest.approx(2.44, abs=0.1)


@pytest.mark.usefixtures("here")
def test_the_users_own_mode_and_no_dark_record(tmp_path):
    np.save(tmp_path / "mode.npy", 1.0 * (np.arange(102) // 2 == 25))
    path = tmp_path / "c.json"
    result = command("calibrate", "--vacuum", "vacuum/C1*", "--mode", tmp_path / "mode.npy", "-o", path)
    assert "electronic noise is not corrected" in result.stderr
    calibration = HomodyneCalibration.load(path)
    assert calibration.mode.weights == pytest.approx([0.5**0.5] * 2)
    assert calibration.efficiency == 1


@pytest.mark.usefixtures("here")
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--vacuum vacuum --signal signal", "say which is the detector with --channel"),
        ("--vacuum vacuum --channel C3", "no traces of C3, only of C1, C2"),
        ("--vacuum absent", "--vacuum absent: there are no .trc files"),
        ("--vacuum vacuum/C1*", "needs signal traces"),
        ("--vacuum signal/C1* --mode boxcar:8e-8:4e-8", "is the signal blocked"),
        ("--vacuum dark/C1* --dark vacuum/C1* --mode boxcar:8e-8:4e-8", "above the dark noise"),
        ("--vacuum vacuum/C1* --mode boxcar:80:40", "less than 99%"),
        ("--vacuum vacuum/C1* --mode boxcar:8e-8:4e-8 --efficiency 85", "optical_efficiency"),
    ],
)
def test_bad_input_gets_one_message_and_no_file(words, cause, tmp_path):
    result = command("calibrate", *words.split(), "-o", tmp_path / "c.json")
    assert result.exit_code == 2
    assert cause in result.stderr
    assert not list(tmp_path.iterdir())


def record(folder, **faults):
    """One sequence of vacuum, as the detector's file and the monitor's."""
    with SimulatedLeCroy("recorder", state="vacuum", paced=False, seed=len(faults)) as bench:
        for name, value in faults.items():
            setattr(bench.faults, name, value)
        return bench.save_traces(folder)


def calibrate_from(vacuum, output):
    return command("calibrate", "--vacuum", vacuum, "--mode", "boxcar:8e-8:4e-8", "-o", output)


def reconstruct_from(files, calibration):
    options = ["--calibration", calibration, "--cutoff", 3, "--json"]
    return command("reconstruct", "homodyne", *files, *options, *(["--phases", 0] * (len(files) == 1)))


@pytest.mark.parametrize("channel", ["C1", "C2"])
def test_averaged_files_are_refused_by_name(tmp_path, channel):
    calibrate_from(record(tmp_path / "plain")[0], tmp_path / "c.json")
    files = record(tmp_path / "averaged", averaged={channel: 4})
    (averaged,) = (path for path in files if path.name.startswith(channel))
    for result in (
        calibrate_from(averaged, tmp_path / "d.json"),
        reconstruct_from(files, tmp_path / "c.json"),
    ):
        assert result.exit_code == 2
        assert f"{averaged.name}: the waveform is an average of 4 sweeps" in result.stderr


@pytest.mark.parametrize("filtered", ["vacuum", "signal"])
def test_a_filter_on_either_kind_of_file_is_flagged(tmp_path, filtered):
    vacuum, signal = (
        record(tmp_path / name, **({"filtered": {"C1"}} if name == filtered else {}))[0]
        for name in ("vacuum", "signal")
    )
    result = calibrate_from(vacuum, tmp_path / "c.json")
    assert ("applied a digital filter" in result.stderr) == (filtered == "vacuum")
    result = reconstruct_from([signal], tmp_path / "c.json")
    assert "filtered" in {warning["code"] for warning in json.loads(result.stdout)["warnings"]}


def test_a_file_with_an_older_template_gives_the_same_calibration(tmp_path):
    new, old = record(tmp_path)[0], tmp_path / "old.trc"
    old.write_bytes(new.read_bytes().replace(b"LECROY_2_3", b"LECROY_2_2"))
    for path in (new, old):
        assert calibrate_from(path, path.with_suffix(".json")).exit_code == 0
    assert old.with_suffix(".json").read_text() == new.with_suffix(".json").read_text()
