import json
import pickle
import shlex
from pathlib import Path

import h5py
import numpy as np
import pytest

from tests.support.commands import command, not_json, refusal, result_of
from tests.support.file_formats import DEGREES, PHASE, ROWS, WRITERS, X, lines, write_workbook
from tomo_daq.cli.inspection import command_line, inspect_file
from tomo_daq.io.advice import Advice
from tomo_daq.io.file_command import FileCommand, TableOptions

TESTS = Path(__file__).parents[2]


def inspected(path, *options):
    result = command("inspect", "--json", *options, "--", path)
    assert (result.exit_code, result.stderr) == (0, "")
    return json.loads(result.stdout, parse_constant=not_json)


def only_reading(path, *options):
    (reading,) = inspected(path, *options)["readings"]
    return reading


def run_printed(reading):
    return result_of(*shlex.split(reading["command"])[1:])


@pytest.mark.parametrize("name", ["workbook", "tdms", "gzip", "labview", "transposed"])
def test_the_printed_command_works(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    WRITERS[name](path := Path("-Ann's `cutoff` $1.dat"))
    reading = only_reading(path)
    assert (reading["measurement"], reading["shots"], run_printed(reading)["shots"]) == ("homodyne", 60, 60)
    assert reading["command"] in command("inspect", "--", path).stdout


def test_what_is_seen_and_what_is_left_out(tmp_path):
    rows = [
        ("Phase (deg)", "x", "who"),
        *((d, x, "Ann") for d, x in zip(DEGREES, X, strict=True)),
        (1, "nan", ""),
    ]
    (path := tmp_path / "a.csv").write_text(lines(rows))
    found = inspected(path)
    phase, x, who = found["columns"]
    assert (found["format"], found["rows"], phase["unit"], who["words"]) == ("text", 61, "deg", ["Ann"])
    assert (x["minimum"], x["maximum"], x["missing"]) == (X.min(), X.max(), 1)
    assert found["readings"][0]["command"] is None
    assert "give --skip-missing" in found["readings"][0]["problem"]
    reading = only_reading(path, "--skip-missing")
    assert "'who' not used" in reading["notes"]
    assert reading["warnings"][0]["code"] == "skipped_rows"
    assert run_printed(reading)["codes"].count("skipped_rows") == 1


def test_the_options_given_are_in_the_command(tmp_path):
    write_workbook(path := tmp_path / "a.xlsx", **{"run 1": ROWS, "run 2": ROWS[:55]})
    assert "with --dataset" in inspected(path)["problem"]
    assert run_printed(only_reading(path, "--dataset", "run 2"))["shots"] == 55


@pytest.mark.parametrize(
    ("text", "measurement", "missing"),
    [
        (lines(zip(X, strict=True)), "homodyne", ["--phase-mode"]),
        (lines(zip(np.arange(60) / 10, X / 100, strict=True)), "homodyne", ["--phase-mode", "--vacuum"]),
        (lines(zip(DEGREES, X, strict=True)), "homodyne", ["--phase-unit"]),
        (lines(zip(PHASE / np.pi, X, strict=True)), "homodyne", ["--phase-unit"]),
        ("angle,phase,photons\n0,0,21\n1.5,0,2\n", "ions", ["--ions", "--bright-mean", "--dark-mean"]),
        ("setting,photons\nX,21\nY,2\n", "ions", ["--experiment"]),
        ('{"XZ": {"00": 48, "11": 49}}', "qubits", ["--bit-order"]),
    ],
    ids=range(7),
)
def test_what_only_the_user_knows_is_not_guessed(tmp_path, text, measurement, missing):
    (tmp_path / "a").write_text(text)
    reading = only_reading(tmp_path / "a")
    assert (reading["measurement"], list(reading["missing"]), reading["command"]) == (
        measurement,
        missing,
        None,
    )
    assert all(flag in reading["template"] for flag in missing)


def test_a_phase_in_the_name_and_qubit_counts(tmp_path):
    np.save(tmp_path / "run2_-30deg.npy", X)
    assert "phase -30 degrees" in only_reading(tmp_path / "run2_-30deg.npy")["notes"][0]
    (tmp_path / "q.csv").write_text("X,60,40\nY,45,55\nZ,80,20\n")
    assert run_printed(only_reading(tmp_path / "q.csv"))["rho"][0, 0] == pytest.approx(0.8, abs=0.02)


def test_artiq_results_list_their_arrays_first(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"artiq_version": "8", "datasets/a": 1.5, "datasets/scan": np.ones((3, 50), int)})
    found = inspected(tmp_path / "a.h5")
    assert [array["name"] for array in found["arrays"]] == ["datasets/scan", "datasets/a"]
    assert "'scan'" in found["readings"][0]["missing"]["--counts-dataset"]


@pytest.mark.parametrize(
    ("name", "holds"),
    [
        ("io/fixtures/estimate-v1.nc", "an estimate"),
        ("io/fixtures/estimate-v1.npz", "an estimate"),
        ("measurements/homodyne/calibration/homodyne_calibration_v2.json", "a calibration"),
        ("runs/fixtures/run-v2.sqlite", "the run"),
    ],
)
def test_our_own_files(tmp_path, name, holds):
    (tmp_path / "a").write_bytes((TESTS / name).read_bytes())
    reading = only_reading(tmp_path / "a")
    assert reading["holds"].startswith(holds)
    assert reading["problem"] or run_printed(reading)["shots"] == reading["shots"]


def test_files_that_are_not_read(tmp_path):
    (tmp_path / "a").write_bytes(pickle.dumps(X))
    found = inspected(tmp_path / "a")
    assert (found["format"], found["readings"]) == ("a Python pickle", [])
    assert "no such file" in refusal("inspect", tmp_path / "b")


def test_a_plugin_is_asked_like_any_other_measurement(tmp_path):
    (tmp_path / "a").write_text("1\n")
    commands = {
        "silent": FileCommand("", TableOptions),
        "new": FileCommand(
            "", TableOptions, advise=lambda path, form: Advice("clicks", problem="give `dataset`")
        ),
    }
    (reading,) = inspect_file(tmp_path / "a", TableOptions(), commands).readings
    assert (reading.measurement, reading.problem) == ("new", "give --dataset")


def test_quoting_for_windows():
    words = [r"C:\my data\a.csv", "--columns", "phase=1,quadrature=2"]
    assert (
        command_line(words, windows=True) == r'tomo-daq "C:\my data\a.csv" --columns "phase=1,quadrature=2"'
    )
