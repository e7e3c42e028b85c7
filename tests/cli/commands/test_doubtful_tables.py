"""Files of ions and qubits that are easily misread give the right state, a warning or a refusal."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.commands import refusal, result_of
from tomo_daq.io import text
from tomo_daq.io.tables.base import TableFormat
from tomo_daq.io.tables.open import open_table

ONE_ION = ("--ions", 1, "--bright-mean", 20, "--dark-mean", 1)
PULSES = ["[]", '[{ angle = "pi/2" }]', '[{ angle = "pi/2", phase = "pi/2" }]']
RNG = np.random.default_rng(1)
SHOTS = [
    (setting, RNG.poisson(20 if RNG.random() < bright else 1))
    for _ in range(10)
    for setting, bright in enumerate((0.8, 0.3, 0.6))
]
PAULI = "setting,0,1\nX,600,400\nY,450,550\nZ,700,300\n"

# Counts in one second from the state with Bloch vector (0.2, -0.3, 0.4).
RATES = {"H": 700, "V": 300, "D": 600, "A": 400, "L": 350, "R": 650}
RHO = [[0.7, 0.1 + 0.15j], [0.1 - 0.15j, 0.3]]


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def words(kind, content, *options):
    Path("data.csv").write_text(content, encoding="utf-8")
    return "reconstruct", kind, "data.csv", *options


def message(found, code):
    (warning,) = [warning["message"] for warning in found["warnings"] if warning["code"] == code]
    return warning


def experiment(names, readout="bright_mean = 20\ndark_mean = 1"):
    settings = "".join(
        f'[[settings]]\nname = "{n}"\npulses = {p}\n' for n, p in zip(names, PULSES, strict=False)
    )
    Path("ion.toml").write_text(f"ions = 1\n[readout]\n{readout}\n{settings}")
    return "--experiment", "ion.toml"


def ion_shots(cells, header="setting,photons\n"):
    return header + "".join(f"{cells[setting]},{photons}\n" for setting, photons in SHOTS)


def assert_right_ion_state(found):
    plain = result_of(*words("ions", ion_shots("012"), *experiment("abc")))
    assert (found["shots"], found["codes"]) == (30, [])
    assert_allclose(found["rho"], plain["rho"], atol=1e-4)


def test_a_number_that_is_both_a_name_and_an_index_is_refused():
    assert "'0' is ambiguous" in refusal(*words("ions", ion_shots("201"), *experiment("201")))
    np.savez("data.npz", setting=[2, 0, 1], photons=[20, 1, 20])
    assert "ambiguous" in refusal("reconstruct", "ions", "data.npz", *experiment("201"))


@pytest.mark.parametrize(
    ("names", "cells", "header"),
    [
        ("201", "201", "setting_name"),
        ("201", "012", "setting_index"),
        ("123", "123", "setting"),
        ("123", "012", "setting"),
        ("123", ["1.0", "2.0", "3.0"], "setting"),
        ("012", "012", "setting"),
        (["02", "00", "01"], ["02", "00", "01"], "setting"),
        (["#1", "#2", "Y"], ["#1", "#2", "Y"], "setting"),
        (["#1", "#2", "Y"], ["#1", "#2", "Y"], None),
        (["%z", "!x", "//y"], ['"%z"', "!x", "//y"], "setting"),
    ],
)
def test_settings_named_like_numbers_or_comments_are_read(names, cells, header):
    content = ion_shots(cells, f"# a true comment\n{header},photons\n" if header else "")
    assert_right_ion_state(result_of(*words("ions", content, *experiment(names))))


@pytest.mark.parametrize(
    ("header", "cells", "unit"),
    [
        ("angle/pi,phase", ["0,0", "0.5,0", "0.5,90"], "deg"),
        ("angle,phase (deg)", ["0,0", "1.5708,0", "1.5708,90"], "rad"),
    ],
)
def test_a_unit_on_only_one_angle_is_refused_until_the_other_is_given(header, cells, unit):
    given = words("ions", ion_shots(cells, f"{header},photons\n"), *ONE_ION)
    assert "has no unit" in refusal(*given)
    assert_right_ion_state(result_of(*given, "--phase-unit", unit))


def test_an_angle_that_is_always_zero_needs_no_unit():
    assert result_of(*words("ions", "angle/pi,phase,photons\n0,0,20\n0.5,0,1\n", *ONE_ION))["shots"] == 2


def test_a_cut_last_line_is_warned_of_with_its_short_total():
    warning = message(result_of(*words("qubits", PAULI[:-2])), "cut_short")
    assert "line 4" in warning
    assert "no line end" in warning
    assert "Z is short: 730 shots" in warning


@pytest.mark.parametrize("content", [PAULI, PAULI[:-1], PAULI + "# end", PAULI.replace("300", "30")])
def test_a_whole_table_has_no_warning(content):
    assert result_of(*words("qubits", content))["codes"] == []


def test_every_kind_of_table_can_be_cut():
    projectors = "projector,counts\nH,700\nV,300\nD,600\nL,35"
    assert "cut_short" in result_of(*words("qubits", projectors))["codes"]
    assert "cut_short" in result_of(*words("ions", ion_shots("abc") + "a,2", *experiment("abc")))["codes"]
    assert "cut_short" in result_of(*words("ions", "angle,phase,photons\n0,0,2", *ONE_ION))["codes"]
    Path("dark.csv").write_text("0\n1\n2\n1\n" * 30)
    Path("bright.csv").write_text("18\n22\n25\n15\n" * 30 + "2")
    references = experiment("abc", 'kind = "poisson"\ndark = "dark.csv"\nbright = "bright.csv"')
    assert "bright.csv, line 121" in message(
        result_of(*words("ions", ion_shots("abc"), *references)), "cut_short"
    )


def test_lost_rows_are_located_in_any_block(monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 50)
    Path("data.csv").write_text("a b\n" + "1 2\n" * 40 + "# run 3\n#3 4\n" + "1 2\n" * 40 + "%5 6\n7 8")
    table = open_table(Path("data.csv"), TableFormat(), lambda name: name in "ab")
    assert sum(len(piece.columns[0]) for piece in table.pieces([0, 1])) == 81
    skipped, cut = table.warnings
    assert "2 line(s)" in skipped.message
    assert "line 43" in skipped.message
    assert "line 85" in cut.message


def test_rows_left_out_as_comments_or_titles_are_counted():
    assert "line 5" in message(result_of(*words("qubits", PAULI + "#Z,1,2\n")), "skipped_rows")
    joined = ion_shots("abc", "") + ion_shots("abc")
    assert "30 line(s)" in message(result_of(*words("ions", joined, *experiment("abc"))), "skipped_rows")


def timed(name, times, counted=None):
    rows = zip(RATES.items(), times, counted or times, strict=True)
    return f"projector,counts,{name}\n" + "".join(f"{p},{n * real:.0f},{t}\n" for (p, n), t, real in rows)


@pytest.mark.parametrize(
    ("name", "times", "options"),
    [
        ("t (s)", [1, 2, 1, 1, 3, 1], ()),
        ("time", [1, 2, 1, 1, 3, 1], ()),
        ("T_int [ms]", [1, 2, 3, 4, 5, 6], ()),
        ("Integration time", [1, 1, 1, 2, 2, 2], ()),
        ("Messzeit", [1, 2, 1, 1, 3, 1], ("--columns", "projector=1,counts=2,time=Messzeit")),
    ],
)
def test_counting_times_are_used(name, times, options):
    found = result_of(*words("qubits", timed(name, times), *options))
    assert_allclose(found["rho"], RHO, atol=2e-3)
    assert found["codes"] == []


@pytest.mark.parametrize("times", [range(0, 60, 10), [f"12:0{minute}" for minute in range(6)]])
def test_a_clock_is_not_taken_for_counting_times(times):
    found = result_of(*words("qubits", timed("t", times, [1] * 6)))
    assert_allclose(found["rho"], RHO, atol=2e-3)
    assert "clock" in message(found, "unused_data")
    assert result_of(*words("qubits", timed("timestamp (s)", times, [1] * 6)))["codes"] == []


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        (timed("t", [1, 1, 1, 2, 2, 2]), "call the column duration"),
        (timed("t", [30, 10, 20, 60, 50, 40]), "call the column duration"),
        (timed("duration", [1, 0, 1, 1, 1, 1]), "line 3: the counting time is 0"),
        ("setting,outcome,counts,t\nZ,0,7,1\nZ,1,6,2\nX,0,5,1\nX,1,5,1\n", "not counted for equally long"),
    ],
)
def test_unusable_counting_times_are_refused(content, fault):
    assert fault in refusal(*words("qubits", content))


def test_pauli_settings_may_be_counted_for_different_times():
    found = result_of(*words("qubits", "setting,outcome,counts,t\nZ,0,7,1\nZ,1,3,1\nX,0,9,2\nX,1,9,2\n"))
    assert found["rho"][0, 0] == pytest.approx(0.7, abs=0.01)


@pytest.mark.parametrize("name", ["accidentals", "efficiency", "Messzeit (s)", "input state", "projector 2"])
def test_an_unused_column_that_may_change_the_result_is_warned_of(name):
    content = timed(name, [1, 2, 1, 1, 3, 1], [1] * 6)
    assert repr(name) in message(result_of(*words("qubits", content)), "unused_data")
    assert result_of(*words("qubits", content, "--columns", "projector,counts,-"))["codes"] == []
    assert result_of(*words("qubits", timed(name, [1] * 6)))["codes"] == []


def test_columns_chosen_by_name_do_not_hide_the_counting_time():
    given = words("qubits", timed("t (s)", [1, 2, 1, 1, 3, 1]), "--columns", "projector=1,counts=2")
    assert "time=NAME" in message(result_of(*given), "unused_data")


@pytest.mark.parametrize(("name", "warned"), [("angle_2", True), ("ion", True), ("shot", False)])
def test_an_unused_column_of_an_ion_table(name, warned):
    found = result_of(*words("ions", f"angle,phase,photons,{name}\n0,0,20,0\n0,0,1,1\n", *ONE_ION))
    assert ("unused_data" in found["codes"]) == warned


MANY = ",".join(["20"] * 50)
HARMFUL_ADVICE = {
    "shots with no header": ("ions", f"0,0,{MANY}\n", ONE_ION, "photons"),
    "shots with a short header": ("ions", f"angle,phase,counts\n0,0,{MANY}\n", ONE_ION, "--skip-lines"),
    "a damaged first row": ("ions", "0,0,x\n0,0,1\n0,0,2\n", ONE_ION, "--skip-lines"),
    "a damaged first row of counts": ("qubits", "H,7o\nV,3\nD,4\n", (), "--skip-lines"),
    "a short row": ("qubits", PAULI + "Z,1\n", (), "leave it out"),
    "projectors over settings": ("qubits", "setting,H,V\nX,1,2\nZ,3,4\n", (), "--columns"),
    "products of eigenvalues": ("qubits", "setting,+1,-1\nXX,6,4\n", (), "--columns"),
    "a stated decimal mark": ("qubits", "projector,counts\nH,39.6\n", ("--decimal", "point"), "--decimal"),
    "lines that are skipped already": ("qubits", "words\n" * 2000, ("--skip-lines", 5), "give --skip-lines"),
}


@pytest.mark.parametrize(
    ("kind", "content", "options", "advice"), HARMFUL_ADVICE.values(), ids=HARMFUL_ADVICE
)
def test_no_advice_discards_data_or_is_already_followed(kind, content, options, advice):
    assert advice not in refusal(*words(kind, content, *options))


def test_an_experiment_without_settings_is_not_asked_for_again():
    assert "ion.toml: the data have a column" in refusal(*words("ions", ion_shots("012"), *experiment("")))


def test_one_dataset_of_a_series_is_neither_advised_nor_read_in_silence():
    with h5py.File("run.h5", "w") as file:
        file["artiq_version"] = "8"
        for point in range(3):
            file[f"datasets/counts.{point}"] = [20, 1, 20]
    given = ("reconstruct", "ions", "run.h5", *experiment("a"))
    assert "counts.0" not in refusal(*given)
    assert "3 datasets" in message(result_of(*given, "--counts-dataset", "counts.0"), "unused_data")
