import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import TableFormat
from tomo_daq.measurements.qubits.files.tables import read_qubits
from tomo_daq.measurements.qubits.model import Pauli

COUNTS = np.random.default_rng(3).integers(0, 50, (27, 8))
SETTINGS = Pauli(3).settings
BITS = [f"{index:03b}" for index in range(8)]
CELLS = [(s, b, int(COUNTS[i, j])) for i, s in enumerate(SETTINGS) for j, b in enumerate(BITS)]


def grid(labels=BITS, first="setting", order=slice(None)):
    lines = [[first, *labels[order]]] + [
        [s, *map(str, row[order])] for s, row in zip(SETTINGS, COUNTS, strict=True)
    ]
    return "".join(",".join(line) + "\n" for line in lines)


def dictionary(setting=lambda text: text, outcome=lambda text: text):
    return {setting(s): {outcome(b): n for t, b, n in CELLS if t == s and n} for s in SETTINGS}


def backwards(text):
    return text[::-1]


@pytest.fixture
def read(tmp_path):
    def read(content, bit_order=None, **form):
        (tmp_path / "counts.csv").write_text(content, encoding="utf-8")
        return read_qubits(tmp_path / "counts.csv", bit_order=bit_order, form=TableFormat(**form))

    return read


ORDINARY = {
    "plain": grid(),
    "columns in another order": grid(first="Basis", order=slice(None, None, -1)),
    "lower case with a title": "GHZ, Monday\n\n" + grid().lower().replace(",", ";"),
    "spaces": grid().replace(",", "  "),
    "kets": grid([f"|{bits}>" for bits in BITS]),
    "kept as text in a spreadsheet": grid([f'"=""{bits}"""' for bits in BITS]),
    "unnamed first column": grid(first=""),
    "no header": grid().partition("\n")[2],
    "one count a row": "counts,outcome,setting\n" + "".join(f"{n},{b},{s}\n" for s, b, n in CELLS),
}


@pytest.mark.parametrize("content", ORDINARY.values(), ids=ORDINARY)
def test_an_ordinary_table_gives_the_clean_counts(read, content):
    table = read(content)
    assert table.model == Pauli(3)
    assert_array_equal(table.counts, COUNTS)


@pytest.mark.parametrize(
    "content",
    [
        grid([str(int(bits)) for bits in BITS], order=slice(None, None, -1)),
        grid([f"{int(bits):.2E}" for bits in BITS]),
        "setting,outcome,counts\n" + "".join(f"{s},{int(b)},{n}\n" for s, b, n in CELLS),
    ],
    ids=["grid", "exponents", "list"],
)
def test_labels_that_lost_their_zeros_are_restored_aloud(read, content):
    table = read(content)
    assert_array_equal(table.counts, COUNTS)
    assert "lost their leading zeros" in table.notes[0]


def test_missing_settings_are_zero_and_repeated_ones_add_up(read):
    table = read("setting,0,1\nZ,1,2\nX,3,4\nZ,10,20\n")
    assert table.counts.tolist() == [[3, 4], [0, 0], [11, 22]]
    assert "added up" in table.notes[0]


@pytest.mark.parametrize(
    ("order", "content"),
    [
        ("left", json.dumps(dictionary())),
        ("right", json.dumps(dictionary(backwards, backwards), indent=1)),
        ("right", repr(dictionary(backwards, lambda bits: hex(int(bits[::-1], 2))))),
        ("outcomes-right", json.dumps(dictionary(outcome=lambda bits: " ".join(bits[::-1])))),
    ],
    ids=["left", "Qiskit", "printed, hexadecimal", "registers"],
)
def test_a_dictionary_needs_its_bit_order(read, order, content):
    with pytest.raises(InputError, match="`bit_order"):
        read(content)
    assert_array_equal(read(content, order).counts, COUNTS)


@pytest.mark.parametrize("counts", [COUNTS, COUNTS.T])
def test_counts_in_an_array(tmp_path, counts):
    np.savez(tmp_path / "a.npz", counts=counts, rho=np.eye(8))
    assert_array_equal(read_qubits(tmp_path / "a.npz").counts, COUNTS)


@pytest.mark.parametrize("content", ["Counts;Projector\n7;hr\n5;DL\n", "HR 7\nDL 5\n"])
def test_projectors_have_the_stated_handedness_and_order(read, content):
    table = read(content)
    kets = np.array([[1, -1j, 0, 0], [1, 1j, 1, 1j]]) / np.sqrt([[2], [4]])
    assert_allclose(table.model.operators, kets[:, :, None] * kets[:, None, :].conj(), atol=1e-15)
    assert table.counts.tolist() == [7, 5]


@pytest.mark.parametrize(("cell", "decimal"), [("34,749", "point"), ("34.749", "comma"), ("34.000", "comma")])
def test_thousands_need_the_decimal_mark(read, cell, decimal):
    content = f"projector;counts\nH;{cell}\nV;324\n"
    with pytest.raises(InputError, match=r"line 2.*`decimal"):
        read(content)
    assert read(content, decimal=decimal).counts.tolist() == [int(cell[:2] + cell[3:]), 324]


REFUSED = {
    "indices for labels": (grid(list("01234567")), "the outcome '[2-7]' is not 3 bit"),
    "a mangled label": (grid().replace("010", "O10"), "line 1: 3 qubit.* each of the 8 outcomes"),
    "a label twice": (grid().replace("010", "001"), "each of the 8 outcomes"),
    "short labels only": ("setting,outcome,counts\nXXXX,10,5\nXXXX,11,5\n", "dropped its leading zeros"),
    "a negative count": ("setting,0,1\nX,1,2\nY,-1,2\n", "line 3: the count -1"),
    "probabilities": ("setting,0,1\nX,0.5,0.5\n", "line 2: the count 0.5"),
    "a total": (grid() + "Total" + ",9" * 8, "line 29: the setting 'Total'"),
    "mixed sizes": ("setting,0,1\nX,1,2\nYY,1,2\n", "line 3: the setting 'YY' is for 2"),
    "an empty first count": ("projector,counts\nH,\nV,3\nD,4\n", "line 2: column 'counts' is empty"),
    "a cut first row": ("HH\nHV,3\nVV,4\n", "line 1: .* looks like a row"),
    "an unknown letter": ("projector,counts\nHH,1\nHQ,3\n", "line 3: the projector 'HQ'"),
    "too many qubits": (f"projector,counts\n{'H' * 30},1\n", "too many"),
    "unequal times": ("projector,counts,time (s)\nH,9,1\nV,9,2\n", "call the column duration"),
    "all zero": ("setting,0,1\nX,0,0\n", "no counts"),
    "a key twice": ('{"X": {"0": 1}, "X": {"1": 1}}', "'X' appears twice"),
    "no settings": ('{"00": 1, "11": 1}', "not a setting with a dictionary"),
    "a list": ('[{"0": 1}]', "which setting"),
    "broken JSON": ('{"X":\n {"0": 1,}}', "line 2: not valid JSON"),
    "true for a count": ('{"X": {"0": true}}', "not a number"),
    "an empty outcome": ('{"H": {"": 1}}', "'H'"),
    "deep nesting": ('{"X":' * 10**5, "nested too deeply"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_unusable_counts(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
