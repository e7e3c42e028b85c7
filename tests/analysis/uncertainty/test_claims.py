import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tomo_daq import InputError
from tomo_daq.analysis.uncertainty.claims import Claim


@pytest.mark.parametrize(
    ("text", "claim"),
    [
        ("fidelity > 1/2", Claim("fidelity", True, 0.5)),
        (" W(0,0)<0 ", Claim("wigner_origin", False, 0)),
        ("squeezing_db < -3", Claim("squeezing_db", False, -3)),
        ("population:01 > 1e-2", Claim("population:01", True, 0.01)),
    ],
)
def test_a_claim_is_read_and_written(text, claim):
    assert Claim.parse(text) == claim == Claim.parse(str(claim))


@pytest.mark.parametrize(
    "text",
    ["", "fidelity", "0.5 < fidelity", "a = 1", "a > 1/0", "a > 1e999", "a > nan", "a > 0,5", "a > 2*3", 0.5],
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="`claim` must"):
        Claim.parse(text)


@pytest.mark.parametrize(
    ("interval", "outcome"),
    [
        ((0.1, 0.2), "certified"),
        ((0.0, 0.2), "undecided"),
        ((0.0, 0.0), "refuted"),
        ((math.nan, math.nan), "undecided"),
    ],
)
def test_a_value_on_the_bound_is_not_above_it(interval, outcome):
    assert Claim.parse("concurrence > 0").verdict(interval, 0.95).outcome == outcome


@given(st.lists(st.floats(-1, 1), min_size=3, max_size=3), st.booleans(), st.floats(-1, 1))
def test_an_interval_that_holds_the_truth_gives_no_wrong_verdict(values, above, bound):
    low, truth, high = sorted(values)
    wrong = "refuted" if (truth > bound if above else truth < bound) else "certified"
    assert Claim("x", above, bound).verdict((low, high), 0.95).outcome != wrong
