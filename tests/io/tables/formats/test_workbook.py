import re
import zipfile

import pytest

from tests.support.file_formats import ROWS, assert_shots, write_parquet, write_workbook
from tomo_daq import read_qubits
from tomo_daq.errors import InputError
from tomo_daq.io.tables.formats import workbook

TABLE = [("phase", "quadrature"), *ROWS]


def rewrite(path, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, re.sub(pattern, replacement, content))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.xlsx"


def test_a_table_below_titles_beside_a_sheet_of_settings(path):
    table = [("Cat state",), (None, "Power", 12.5), (), *((None, *row) for row in TABLE)]
    write_workbook(path, settings=[("gain", 3), ("power", 12.5)], shots=table, empty=[])
    (note,) = assert_shots(path).notes
    assert "not the 2 number(s) in 'settings'" in note
    assert "skipped, with 1 number(s)" in note


@pytest.mark.parametrize("other", [TABLE[:9], ROWS])
def test_sheets_that_may_each_hold_data_need_a_choice(path, other):
    write_workbook(path, more=other, cat=TABLE)
    with pytest.raises(InputError, match="choose from 'more', 'cat' with `dataset`"):
        assert_shots(path)
    assert_shots(path, dataset="cat")


@pytest.mark.parametrize("decimal", ["point", "comma"])
def test_the_decimal_mark_cannot_change_a_stored_number(path, decimal):
    write_workbook(path)
    assert_shots(path, decimal=decimal)
    write_parquet(path)
    assert_shots(path, decimal=decimal)


def test_a_formula_needs_its_stored_value(path):
    write_workbook(path, data=[TABLE[0], ("=1+1", "=2+2"), *ROWS[1:]])
    with pytest.raises(InputError, match="cell A2: this formula was never calculated"):
        assert_shots(path)
    rewrite(path, rb"</f><v ?/?>(</v>)?", b"</f><v>0</v>")
    with pytest.raises(InputError, match="never calculated"):
        assert_shots(path)
    rewrite(path, rb"1\+1</f><v>0", b"1+1</f><v>%r" % ROWS[0][0])
    rewrite(path, rb"2\+2</f><v>0", b"2+2</f><v>%r" % ROWS[0][1])
    assert_shots(path)


def test_a_row_of_averages_is_no_shot(path):
    write_workbook(path, data=[*TABLE, ("=AVERAGE(A2:A61)", "=AVERAGE($B$2:$B$61)")])
    rewrite(path, rb"</f><v ?/?>(</v>)?", b"</f><v>0.5</v>")
    assert "totals or averages left out: row 62" in assert_shots(path).notes[0]


def test_an_error_cell_is_named_by_sheet_and_row(path):
    write_workbook(path, data=[*TABLE, ("#DIV/0!", 1.5)])
    with pytest.raises(InputError, match="sheet 'data', row 62: '#DIV/0!' in column 'phase'"):
        assert_shots(path)
    assert_shots(path, skip_missing=True)


def test_the_size_that_a_sheet_states_is_not_believed(path):
    write_workbook(path)
    rewrite(path, rb"A1:B61", b"A1:B5")
    assert_shots(path)


@pytest.mark.parametrize("limit", ["MAX_CELLS", "MAX_UNPACKED_BYTES"])
def test_limits(path, monkeypatch, limit):
    monkeypatch.setattr(workbook, limit, 100)
    write_workbook(path)
    with pytest.raises(InputError, match=r"over .* save it as CSV"):
        assert_shots(path)


def test_cells_of_text_reach_the_qubit_reader(path):
    write_workbook(path, data=[("setting", "0", "1"), ("X", 60, 40), ("Y", 45, 55), ("Z", 80, 20)])
    assert read_qubits(path).counts.tolist() == [[60, 40], [45, 55], [80, 20]]
    write_parquet(path, **{"setting": ["X", "Y", "Z"], "0": [60, 45, 80], "1": [40, 55, 20]})
    assert read_qubits(path).counts.tolist() == [[60, 40], [45, 55], [80, 20]]
