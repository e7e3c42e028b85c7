"""Columns and lists that are not the phases of the shots beside them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tomo_daq import InputError, read_homodyne
from tomo_daq.io.tables.base import TableFormat

COUNT = np.arange(400)
X = np.random.default_rng(0).normal(0, 0.7, 400)


@pytest.fixture
def read(tmp_path):
    def read(*columns, header="", chosen=None, **options):
        np.savetxt(tmp_path / "a.csv", np.column_stack(columns), delimiter=",", header=header, comments="")
        shots = read_homodyne(tmp_path / "a.csv", form=TableFormat(columns=chosen), **options)
        return shots.columns() | {"warnings": list(shots.warnings)}

    return read


@pytest.mark.parametrize("header", ["", "phase,quadrature"])
@pytest.mark.parametrize(
    "index",
    [COUNT, COUNT + 1, COUNT[::-1], 10 * COUNT, COUNT + COUNT // 7, COUNT % 200 * 5, 1.7e9 + COUNT],
    ids=["from 0", "from 1", "down", "every tenth", "with gaps", "starting again", "seconds"],
)
def test_an_index_is_no_phase(read, index, header):
    with pytest.raises(InputError, match="an index is no phase"):
        read(index, X, header=header)


def test_whole_degrees_are_read_once_their_unit_is_known(read):
    for found in (read(COUNT, X, phase_unit="deg"), read(COUNT, X, header="phase (deg),x")):
        assert_allclose(found["phase"], np.radians(COUNT))
        assert found["warnings"] == []
    assert read(COUNT, X, phase_unit="rad")["warnings"] == ["not_phase"]


@pytest.mark.parametrize(("unit", "size"), [("pi", np.pi), ("turns", 2 * np.pi)])
def test_phases_in_pi_and_in_turns(read, unit, size):
    assert_allclose(read(COUNT / 400, X, phase_unit=unit)["phase"], size * COUNT / 400)
    assert_allclose(read(X, phases=[0.25], phase_unit=unit)["phase"], size / 4)


def test_the_time_axis_of_an_oscilloscope_is_no_phase(read):
    assert read(1e-6 * COUNT - 2e-4, X)["warnings"] == ["not_phase"]
    assert read(1e-2 * COUNT, X)["warnings"] == read(0 * COUNT, X)["warnings"] == []


def test_a_transposed_table_is_read_whole(tmp_path):
    (tmp_path / "a.csv").write_text("".join(f"{name},{','.join(map(str, X))}\n" for name in ("phase", "x")))
    np.testing.assert_array_equal(read_homodyne(tmp_path / "a.csv").columns()["quadrature"], X)


def test_a_column_headed_as_a_time_is_no_phase(read):
    with pytest.raises(InputError, match="'Time' is no phase"):
        read(COUNT / 80, X, header="Time,signal")
    with pytest.raises(InputError, match=r"'t \(ms\)' is a time"):
        read(COUNT / 80, X, header="t (ms),signal", chosen="phase,quadrature")
    assert read(COUNT / 80, X, header="Time,signal", chosen="phase,quadrature")["warnings"] == ["not_phase"]


@pytest.mark.parametrize(
    ("columns", "header"),
    [
        ([X] * 12, ""),
        ([X] * 12, ",".join(map(str, range(12)))),
        ([X, X, COUNT], "phase,x,counts"),
    ],
    ids=["a column for each phase", "with numbers on top", "a histogram"],
)
def test_no_advice_would_leave_shots_out(read, columns, header):
    with pytest.raises(InputError, match="one shot a row") as refusal:
        read(*columns, header=header)
    assert "`columns" not in str(refusal.value)


def test_columns_that_were_given_are_not_asked_for_again(read):
    with pytest.raises(InputError, match="does not say which is the phase"):
        read(COUNT / 80, X, header="a,b", chosen="quadrature=b")


@pytest.mark.parametrize(
    ("names", "phases", "warned"),
    [
        ("run1 run10 run11 run2", [0, 15, 30, 45], True),
        ("run10 run11 run1 run2", [0, 15, 30, 45], True),
        ("run-1 run-10 run-2", [0, 15, 30], True),
        ("run10 run9", [0, 90], True),
        ("1/x 10/x 2/x", [0, 15, 30], True),
        ("v_-1 v_-2 v_0 v_1", [0, 15, 30, 45], True),
        ("run1 run10 run11 run2", [0, 135, 150, 15], False),
        ("run1 run2 run10 run11", [0, 15, 30, 45], False),
        ("run01 run02 run10", [0, 15, 30], False),
        ("run3 run1 run2", [0, 15, 30], False),
        ("q_-30 q_-60 q_0 q_30", [-30, -60, 0, 30], False),
        ("a b c", [0, 60, 30], False),
    ],
)
def test_a_list_of_phases_that_meets_the_order_of_a_shell(tmp_path, names, phases, warned):
    paths = [tmp_path / f"{name}.dat" for name in names.split()]
    for path in paths:
        path.parent.mkdir(exist_ok=True)
        path.write_text("0.1\n")
    shots = read_homodyne(paths, phases=phases, phase_unit="deg")
    assert list(shots.warnings) == ["file_order"] * warned
