import time
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from tomo_daq_drivers.artiq.pyon import Opaque, PyonError, decode
from tomo_daq_simulators.artiq.pyon import encode

KEYS = st.text(max_size=5) | st.integers()
NUMBERS = arrays.arrays(
    st.sampled_from(["<i4", ">i8", "|u1", "<f8", "<c16"]), arrays.array_shapes(min_side=0)
)
VALUES = st.recursive(
    st.none() | st.booleans() | KEYS | st.floats() | NUMBERS | st.integers(-9, 9).map(np.int32),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.lists(inner, max_size=3).map(tuple)
        | st.dictionaries(KEYS, inner, max_size=3)
        | st.builds(slice, st.integers(), st.none())
    ),
    max_leaves=8,
)
PIECES = [
    *(bytes([mark]) for mark in b"()[]{},: \\\"'-.ej0\xff"),
    *b'nparray( npscalar( slice( Fraction( OrderedDict( b" "<i4" "|O" b"EwAAAA=="'.split(),
    *b'{"__jsonclass__":[ "nparray", "dict", "set", "tuple", "bytes", "complex", ]}'.split(),
    *b"null nan 1e999 (4,) 99999999999999999999".split(),
]


def damaged(line, edits):
    for place, length, piece in edits:
        place %= len(line) + 1
        line = line[:place] + piece + line[place + length :]
    return line


EDITS = st.lists(
    st.tuples(st.integers(0, 999), st.integers(0, 4), st.sampled_from([b"", *PIECES])), max_size=3
)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("(false, [], {})", (False, [], {})),
        ("(1, )", (1,)),
        ("()", ()),
        ('{"a", "b"}', {"a", "b"}),
        ("{1: -2.5e-07, (2, 3): null}", {1: -2.5e-7, (2, 3): None}),
        ("slice(0, 2, None)", slice(0, 2)),
        ("[(1-2j), 1e+20j, -inf]", [1 - 2j, 1e20j, -np.inf]),
        (r"""[b'\x00\n"', b"'\\"]""", [b'\0\n"', b"'\\"]),
        (r'("\u00b5s \"x\" nan, (", "µ")', ('µs "x" nan, (', "µ")),
        (
            r'["npscalar(\"<i4\", b\"EwAAAA==\")", npscalar("|u1", b"Bw==")]',
            ['npscalar("<i4", b"EwAAAA==")', 7],
        ),
        ("Fraction(1, 3)", Fraction(1, 3)),
        ('OrderedDict([("b", 1), ("a", 2)])', {"b": 1, "a": 2}),
        ('{"__jsonclass__":["dict",[[[1,2]]]]}', {1: 2}),
        ('{"__jsonclass__":["bytes",["AAE="]]}', b"\0\1"),
        ('{"__jsonclass__":["complex",[1,2]]}', 1 + 2j),
        ('[{"__jsonclass__":["lab.Trap",[1]]},7]', [Opaque("lab.Trap"), 7]),
        ("[Trap(1), 7]", [Opaque("Trap"), 7]),
    ],
)
def test_known_forms(text, value):
    assert decode(text.encode()) == value


@settings(max_examples=150)
@given(VALUES, st.sampled_from([1, 2]))
def test_reads_what_a_master_writes(value, version):
    line = encode(value, version)
    assert encode(decode(line), version) == line


def test_code_is_never_run(tmp_path):
    path = tmp_path / "made"
    assert decode(f'open("{path.as_posix()}", "w")'.encode()) == Opaque("open")
    with pytest.raises(PyonError):
        decode(f'__import__("os").mkdir("{path.as_posix()}")'.encode())
    assert not path.exists()


@pytest.mark.parametrize("text", ["", "[1 2]", "{1: 2, 3}", "(1,,)", "1 + 1", "[1]]", "{[]: 1}", '"open'])
def test_malformed_text_is_refused(text):
    with pytest.raises(PyonError, match="not PYON"):
        decode(text.encode())


@pytest.mark.parametrize(
    "line",
    [
        b"[" * 10**5,
        b"(" * 10**5,
        b"9" * 10**5,
        b'("' + b"\\\\" * 10**5,
        b"(" + b" " * 10**5 + b"?",
        b'nparray((100000000000, ), "<i4", b"")',
        b'nparray((1, ), "|V999999999", b"")',
        b'nparray((1, ), "|O8", b"AAAAAAAAAAA=")',
        b'Fraction("1e999999999")',
        b"Fraction(1, 0)",
        b'{"__jsonclass__":["bytes",[99999999999]]}',
    ],
    ids=lambda line: line[:20].decode(),
)
def test_lines_that_ask_for_much_get_little(line):
    began = time.process_time()
    tracemalloc.start()
    try:
        result = decode(line)
    except PyonError as error:
        result = error
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert isinstance(result, Opaque | PyonError)
    assert peak < 10**7
    assert time.process_time() - began < 10


@settings(max_examples=300)
@given(
    st.binary(max_size=40)
    | st.lists(st.sampled_from(PIECES), max_size=12).map(b"".join)
    | st.builds(damaged, st.builds(encode, VALUES, st.sampled_from([1, 2])), EDITS)
)
def test_any_bytes_give_a_value_or_our_error(line):
    try:
        outcome = repr(decode(line))
    except PyonError as error:
        outcome = str(error)
    assert len(outcome) < 1000 + 100 * len(line)
