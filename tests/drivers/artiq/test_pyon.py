import time
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.pyon_strategies import EDITS, PIECES, VALUES, damaged
from tomo_daq_drivers.artiq.pyon import Opaque, PyonError, decode
from tomo_daq_simulators.artiq.pyon import encode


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
