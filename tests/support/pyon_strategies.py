"""Hypothesis strategies for the values that ARTIQ sends, and for damage to their text."""

import numpy as np
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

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
