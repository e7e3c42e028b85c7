"""Any bytes give shots or our own error, and the two ways of reading a block agree."""

import io
from contextlib import suppress
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import TableFormat
from tomo_daq.io.tables.open import open_table
from tomo_daq.io.tables.text_table import TextTable
from tomo_daq.measurements.homodyne.files.tables import read_homodyne
from tomo_daq.measurements.ions.files.tables import read_ion_pulses
from tomo_daq.measurements.ions.readout.distributions import PoissonReadout
from tomo_daq.measurements.qubits.files.tables import read_qubits


def saved(save, *arrays, **named):
    stream = io.BytesIO()
    save(stream, *arrays, **named)
    return stream.getvalue()


SEEDS = [
    b"Phase (deg),x,note\n" + b"30,0.5,a\n60,-1.25e-1,b\n" * 4,
    b"# run\n" + b"0,5;1,25\r\n1;-0,75\r\n" * 4,
    b"  1.0D+00  -2.5D-01\n" * 6,
    "angle\tphase\tphotons\n0\t0\t3\n1.57\t1\t20\n".encode("utf-16"),
    b"setting,00,01,10,11\nXX,1,2,3,4\nZY,0,0,5,6\n",
    b"setting,outcome,counts\nXX,01,2\nZY,11,6\n",
    b"projector,counts\nHH,10\nRD,3\n",
    b'{"XZ": {"00": 5, "0x3": 4}, "YY": {"1 0": 2}}',
    saved(np.save, np.ones((3, 2))),
    saved(np.savez, phase=[0.0, 1], angle=1, x=[0.5, 1], photons=[1, 2]),
]
PARTS = [
    *(bytes([byte]) for byte in b',;\t |"\n\r#%!.-+eD019(){}\0\xff\x0c\x1c'),
    *(
        text.encode()
        for text in ("nan", "1e308", "1e999", "//", "phase", "x", "XX", "\u00a0", "²", "9" * 400)
    ),
]


@st.composite
def damaged(draw):
    content = bytearray(draw(st.sampled_from(SEEDS)))
    for _ in range(draw(st.integers(0, 4))):
        at = draw(st.integers(0, len(content)))
        content[at : at + draw(st.integers(0, 3))] = draw(st.sampled_from(PARTS) | st.binary(max_size=2))
    return bytes(content)


CONTENTS = damaged() | st.lists(st.sampled_from(PARTS), max_size=30).map(b"".join) | st.binary(max_size=200)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table"


@given(content=CONTENTS)
def test_any_bytes_give_valid_data_or_our_error(path, content):
    path.write_bytes(content)
    with suppress(InputError):
        columns = read_homodyne(path).columns()
        assert np.isfinite([columns["phase"], columns["quadrature"]]).all()
    with suppress(InputError):
        _, shots = read_ion_pulses(path, ions=2, readout=PoissonReadout(bright_mean=9, dark_mean=1))
        assert shots.columns()["photons"].min() >= 0
    with suppress(InputError):
        table = read_qubits(path, bit_order="right")
        assert table.counts.shape == table.model.shape


def outcome(path):
    try:
        table = open_table(path, TableFormat(), lambda name: name == "x")
        return [np.column_stack(piece.columns).tolist() for piece in table.pieces(range(len(table.names)))]
    except InputError as error:
        return str(error).partition("may be cut short")[0]


@given(content=CONTENTS)
def test_reading_at_once_agrees_with_reading_line_by_line(path, content):
    path.write_bytes(content)
    with patch.object(TextTable, "_at_once", return_value=None):
        expected = outcome(path)
    assert outcome(path) == expected


@given(
    values=st.lists(st.tuples(st.floats(-6, 6), st.floats(-1e6, 1e6)), min_size=1, max_size=12),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]),
    comma=st.booleans(),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_what_was_written_is_read_exactly(path, values, separator, comma, end, encoding):
    mark = "," if comma and "," not in separator else "."
    lines = [separator.join(f"{value:.16e}".replace(".", mark) for value in row) for row in values]
    path.write_bytes(end.join([f"theta{separator}x", *lines]).encode(encoding))
    columns = read_homodyne(path).columns()
    assert list(zip(columns["phase"], columns["quadrature"], strict=True)) == values
