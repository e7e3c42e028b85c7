import gzip
import json
from contextlib import suppress
from functools import reduce
from itertools import product

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tomo_daq import InputError, Pauli, read_qubits, reconstruct
from tomo_daq.io import text
from tomo_daq.io.tables.base import TableFormat
from tomo_daq.measurements.qubits.files import cell_blocks, projector_counts
from tomo_daq.measurements.qubits.files.layouts.known import layout_of

COUNTS = np.random.default_rng(3).integers(1, 6, (9, 4))
BITS = ["00", "01", "10", "11"]
DICTIONARY = {
    s: dict(zip(BITS, row, strict=True)) for s, row in zip(Pauli(2).settings, COUNTS.tolist(), strict=True)
}
CELLS = [(s, b, n) for s, row in DICTIONARY.items() for b, n in row.items()]
SHOTS = [(s, b) for s, b, n in CELLS for _ in range(n)]

KETS = {"H": [1, 0], "V": [0, 1], "D": [1, 1], "A": [1, -1], "R": [1, -1j], "L": [1, 1j]}
STATE = np.array([0.6, 0.2 + 0.4j, -0.3j, -0.5 + 0.1j]) / 0.91**0.5
RHO = 0.8 * np.outer(STATE, STATE.conj()) + 0.05 * np.eye(4)
PAIRS = ["".join(pair) for pair in product(KETS, repeat=2)]


def count(pair, weight=1):
    ket = reduce(np.kron, [np.array(KETS[letter]) for letter in pair])
    return round(1e6 * weight * (ket.conj() @ RHO @ ket).real / np.vdot(ket, ket).real)


def lines(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def grid(header):
    return header + "\n" + lines([s, *row.values()] for s, row in DICTIONARY.items())


def kwiat_rows(weights=(1,) * 36, times=(1,) * 36, singles=0):
    return [
        [time, singles, singles, count(pair, weight * time), *KETS[pair[0]], *KETS[pair[1]]]
        for pair, weight, time in zip(PAIRS, weights, times, strict=True)
    ]


def two_detector_rows(efficiencies, rates):
    return [
        [1, 0, 0, 0, 0]
        + [count(a + b, rate * each) for (a, b), each in zip(product(*bases), efficiencies, strict=True)]
        + [*KETS[bases[0][0]], *KETS[bases[1][0]]]
        for bases, rate in zip(product(["HV", "DA", "RL"], repeat=2), rates, strict=True)
    ]


def kwiat_json(entry=lambda pair: {}, weight=lambda pair: 1, **fields):
    data = [
        {"basis": list(pair), "counts": [0, 0, count(pair, weight(pair))], **entry(pair)} for pair in PAIRS
    ]
    return json.dumps({"n_qubits": 2, "measurement_states": KETS, "data": data, **fields}, default=str)


def detectors(pair):
    return [2 * (pair[0] in "VAL"), 1 + 2 * (pair[1] in "VAL")]


RISING = np.linspace(1, 2, 36).tolist()
EFFICIENCY = [[1, 1, 1, 0.9], [1, 1, 0.7, 1], [1, 0.7, 1, 0.8], [0.9, 1, 0.8, 1]]
TOMO_INPUT = f"tomo_input={kwiat_rows()}\n"
QISKIT = [{"header": {"name": str(tuple(s))}, "data": {"counts": row}} for s, row in DICTIONARY.items()]

BY_SETTING = [
    ("counts with metadata", json.dumps({"shots": 5, "run": {"counts": DICTIONARY}})),
    ("counts with metadata", json.dumps({"shots": 5, **DICTIONARY})),
    ("Qiskit result", json.dumps({"results": QISKIT})),
    ("shot a row", "basis,bitstring\n" + lines(SHOTS)),
    ("shot a row", lines(SHOTS)),
    ("shot a row", "shot,basis,outcome\n" + lines((i, *shot) for i, shot in enumerate(SHOTS))),
    ("eigenvalue columns", grid("setting,++,+-,-+,--")),
    ("eigenvalue columns", grid("basis,+1+1,+1-1,-1+1,-1-1")),
    (
        "table of counts",
        "setting,outcome,n\n" + lines((s, b.replace("0", "+").replace("1", "-"), n) for s, b, n in CELLS),
    ),
]
BY_PROJECTOR = [
    ("projectors on both edges", lines([["", *KETS], *([a, *(count(a + b) for b in KETS)] for a in KETS)])),
    ("projector labels", "states,counts\n" + lines((pair, count(pair)) for pair in PAIRS)),
    ("Kwiat matrix", lines(kwiat_rows()).replace("j", "i")),
    ("Kwiat matrix", "Bell state of Monday\n" + lines(kwiat_rows())),
    ("Kwiat tomo_input", TOMO_INPUT),
    ("Kwiat tomo_input", f"tomo_input = np.array({kwiat_rows(RISING)})\nintensity = np.array({RISING})"),
    ("Kwiat tomo_input", f"tomo_input={two_detector_rows([1] * 4, RISING[::4])}"),
    (
        "Kwiat tomo_input",
        f"tomo_input={two_detector_rows([1, 0.9, 0.7, 0.8], [1] * 9)}\nconf['Efficiency'] = [1,0.9,0.7,0.8]",
    ),
    ("Kwiat JSON", kwiat_json(lambda pair: {"relative_intensity": ord(pair[0])}, lambda pair: ord(pair[0]))),
    (
        "Kwiat JSON",
        kwiat_json(
            lambda pair: {"detectors_used": detectors(pair)},
            lambda pair: np.array(EFFICIENCY)[tuple(detectors(pair))],
            n_detectors_per_qubit=2,
            relative_efficiency=EFFICIENCY,
        ),
    ),
]


def names(cases):
    return [name for name, _ in cases]


@pytest.fixture
def save(tmp_path):
    def save(content, name="data.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def state(data):
    return reconstruct(data.model, counts=data.counts).rho


def resaved(content):
    """As other programs would save it."""
    yield content
    yield content.replace("\n", "\r\n").encode("utf-16")
    yield content.replace("\n", "\r").encode("utf-8-sig")
    yield gzip.compress(content.encode())
    if not content.startswith(("{", "tomo")):
        yield from (content.replace(",", separator) for separator in ";\t")


@pytest.mark.parametrize(("name", "content"), BY_SETTING, ids=names(BY_SETTING))
def test_layouts_by_setting(save, name, content):
    for variant in resaved(content):
        assert layout_of(save(variant)).name == name
        data = read_qubits(save(variant), bit_order="left")
        assert_array_equal(data.counts, COUNTS)
        assert not data.warnings


@pytest.mark.parametrize(("name", "content"), BY_PROJECTOR, ids=names(BY_PROJECTOR))
def test_layouts_by_projector(save, name, content):
    data = read_qubits(save(content))
    assert_allclose(state(data), RHO, atol=1e-3)
    assert not data.warnings
    for variant in resaved(content):
        assert layout_of(save(variant)).name == name
        assert read_qubits(save(variant)).model == data.model


def test_a_spreadsheet_may_drop_the_sign_of_plus_one(save):
    assert read_qubits(save(",-1,1\nX,4,6\nZ,3,7\n")).counts.tolist() == [[6, 4], [0, 0], [7, 3]]
    assert read_qubits(save("setting,outcome,counts\nZ,-1,3\nZ,1,7\n")).counts[2].tolist() == [7, 3]


def test_bits_and_bases_in_two_files(save):
    bases, bits = (
        save("# a run\n" + "".join(" ".join(shot[i]) + "\n" for shot in SHOTS), f"{i}") for i in (0, 1)
    )
    assert_array_equal(read_qubits([bits, bases]).counts, COUNTS)
    with pytest.raises(InputError, match="must match line by line"):
        read_qubits([bases, save("0 1\n")])
    with pytest.raises(InputError, match="line 201: '0 2'"):
        read_qubits([bases, save("0 1\n" * 200 + "0 2\n")])


def test_several_files_add_up(save):
    paths = [save("setting,outcome,counts\n" + lines(CELLS[i : i + 4]), f"{i}") for i in range(0, 36, 4)]
    assert_array_equal(read_qubits(paths).counts, COUNTS)
    with pytest.raises(InputError, match="cannot be joined"):
        read_qubits([*paths, save("projector,counts\nHH,5\n")])


def test_each_file_keeps_its_own_counting_time(save):
    first = save("projector,counts,duration (s)\n" + lines((p, count(p), 1) for p in PAIRS[:9]), "a")
    second = save("projector,counts,duration (ms)\n" + lines((p, count(p, 3), 3000) for p in PAIRS[9:]), "b")
    assert_allclose(state(read_qubits([first, second])), RHO, atol=1e-3)
    with pytest.raises(InputError, match="only some of the files"):
        read_qubits([first, save("projector,counts\nHH,5\n")])


@pytest.mark.parametrize("content", [grid("setting,00,01,10,11"), BY_PROJECTOR[0][1]], ids=["Pauli", "Povm"])
def test_the_other_sign_conjugates_the_state(save, content):
    plain, other = (state(read_qubits(save(content), phase_sign=sign)) for sign in (1, -1))
    assert np.abs(plain.imag).max() > 0.02
    assert_allclose(other, plain.conj(), atol=1e-6)


def test_named_counts_win_over_channels_that_look_like_outcomes(save):
    data = read_qubits(
        save("label,C1,C4\nH,90,7\nV,90,3\n"), form=TableFormat(columns="projector=label,counts=C4")
    )
    assert data.counts.tolist() == [7, 3]


def test_a_missing_count_takes_its_time_with_it(save):
    form = TableFormat(skip_missing=True)
    data = read_qubits(save("projector,counts,duration\nH,7,1\nD,NaN,9\nV,6,2\n"), form=form)
    assert_allclose(data.model.operators, [np.diag([0.5, 0]), np.diag([0, 1])])
    assert data.warnings
    with pytest.raises(InputError, match="count of zero"):
        read_qubits(save("setting,outcome,counts\nZ,0,7\nZ,1,NaN\n"), form=form)


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (f"tomo_input={kwiat_rows(times=RISING)}", "unequal_times"),
        (f"tomo_input={kwiat_rows(singles=10**7)}", "accidentals"),
        (TOMO_INPUT + "conf['DoAccidentalCorrection'] = 'yes'", "accidentals"),
        (kwiat_json(dark_counts=5), "unused_data"),
    ],
    ids=["times", "singles", "correction", "unknown field"],
)
def test_what_the_kwiat_program_would_do_differently_is_warned_of(save, content, code):
    data = read_qubits(save(content))
    assert [notice.code for notice in data.warnings] == [code]
    assert_allclose(state(data), RHO, atol=1e-3)


REFUSED = {
    "expectation values": "setting,expectation,total_counts\nIX,-0.01,400\nXX,0.7,400\n",
    "sequences of gates": "## Columns = 0 count, 1 count\n{} 990 10\nGx 503 497\n",
    "histograms": json.dumps({"phi": [0, 1], "x": [0, 1, 2], "pr": [[1, 2, 3]] * 2}),
    "no counts. Add its lines": "conf['NQubits'] = 2\nconf['NDetectors'] = 1\n",
    "not their bases": "0 1\n1 1\n",
    "not their outcomes": "X Y\nZ Z\n",
    "crosstalk between": TOMO_INPUT + "conf['Crosstalk'] = [[0.9,0.1],[0.1,0.9]]",
    "states crosstalk": kwiat_json(crosstalk=[[[0.9, 0], [0.1, 0.8]]] * 2),
    "count twice": f"tomo_input={kwiat_rows(times=RISING)}\nintensity={RISING}",
    "cut short": TOMO_INPUT[:-30],
    "need nqubits to be 2": TOMO_INPUT + "conf['NQubits'] = 1",
    "only lists of numbers": TOMO_INPUT.strip() + " * 2",
    "36 are needed": TOMO_INPUT + "intensity=[1,1]",
    "several sets of counts": json.dumps({"raw": DICTIONARY, "mitigated": DICTIONARY}),
    "the setting 'XQ'": json.dumps({"shots": 5, **DICTIONARY, "XQ": {"00": 1}}),
    "does not say what was measured": json.dumps(
        {"results": [{"header": {"name": "circuit-7"}, "data": {}}]}
    ),
    "hardly single shots": "index,setting,outcome\n" + lines((n, s, b) for s, b, n in CELLS),
    "no column for counts": "setting,outcome,Anzahl\n" + lines(CELLS),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_its_cause(save, cause):
    with pytest.raises(InputError, match=cause):
        read_qubits(save(REFUSED[cause]), bit_order="left")


def test_a_long_table_of_projectors_is_added_up(save, monkeypatch):
    monkeypatch.setattr(projector_counts, "MAX_SEPARATE_ROWS", 40)
    monkeypatch.setattr(text, "BLOCK", 100)
    data = read_qubits(save("projector,counts\n" + lines((p, count(p)) for p in (PAIRS * 3)[:-7])))
    assert len(data.counts) == 36
    assert_allclose(state(data), RHO, atol=1e-3)


SEEDS = [content for _, content in BY_SETTING + BY_PROJECTOR] + [
    grid('"setting",00,01,10,11'),
    "setting outcome counts t\n" + lines((*cell, 1 + (cell[0] == "XX")) for cell in CELLS).replace(",", "  "),
    *REFUSED.values(),
]
PIECES = [
    *'\n,;\t "#[]{}-+.019eijXH=:\0é',
    "",
    "nan",
    "1e999",
    "null",
    "[]",
    "true",
    ",,\n",
    "setting,outcome,n\n",
]


@st.composite
def damaged(draw):
    content = draw(st.sampled_from(SEEDS))
    for _ in range(draw(st.integers(0, 3))):
        start = draw(st.integers(0, len(content)))
        content = content[:start] + draw(st.sampled_from(PIECES)) + content[start + draw(st.integers(0, 4)) :]
    return content


@settings(max_examples=150, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(content=damaged(), rates=st.booleans())
def test_a_damaged_file_is_read_or_refused_alike_by_arrow_and_line_by_line(save, monkeypatch, content, rates):
    results = []
    for short in (0, 10**9):
        monkeypatch.setattr(cell_blocks, "SHORT_BLOCK", short)
        results.append(None)
        with suppress(InputError):
            data = read_qubits(save(content), bit_order="left", rates=rates)
            results[-1] = (data.model, data.counts.tolist(), data.notes, data.warnings)
    assert results[0] == results[1]
