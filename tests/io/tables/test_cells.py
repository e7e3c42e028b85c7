import pytest
from hypothesis import given
from hypothesis import strategies as st

from tomo_daq.io.tables.cells import COMMENT, number


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("-.5", -0.5),
        ("+3.", 3),
        ("-1.67612e-015", -1.67612e-15),
        ("1.5D+02", 150),
        ("0.1234-101", 0.1234e-101),
        ("1.5*^-3", 1.5e-3),
        ("\u22120,25", -0.25),
        ("\uff11\uff12", 12),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1\u00a0234,5", 1234.5),
        ("1'234", 1234),
        ("1,234,567", 1234567),
        ("1,234E-02", 0.01234),
    ],
)
def test_spellings(cell, value):
    assert number(cell) == value


@pytest.mark.parametrize(
    "cell",
    ["", "-", ".", "nan", "inf", "1_000", "0x10", "10²", "1e", "1.2.3", "1+2i", "2026-101", "5%", "1,"],
)
def test_other_text_is_not_a_number(cell):
    with pytest.raises(ValueError, match="is not a number"):
        number(cell)


def test_a_lone_mark_before_three_digits_is_never_guessed_to_separate_thousands():
    assert number("1,234", ",") == number("1.234", ".") == 1.234
    assert number("1,234", ".", stated=True) == number("1.234", ",", stated=True) == 1234
    for cell, decimal in (("1,234", "."), ("1.234", ",")):
        with pytest.raises(ValueError, match="`decimal="):
            number(cell, decimal)


def test_a_decimal_comma_needs_no_digits_after_it():
    assert (number("1,", ","), number("-2,e1", ",")) == (1, -20)
    for cell in (",", "-,"):
        with pytest.raises(ValueError, match="is not a number"):
            number(cell, ",")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_comes_back_exactly(value):
    assert number(repr(value)) == number(repr(value).replace(".", ","), ",") == value


@pytest.mark.parametrize("line", ["#N/A,1", "#DIV/0!;1", "#VALUE!\t1", "#WERT!;1", "#NV;1", "#####,0.5"])
def test_a_spreadsheet_error_is_not_a_comment(line):
    assert not COMMENT.match(line)
    assert COMMENT.match(f"# {line}")
