import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tomo_daq.models.plot_spec import Axis, round_up, short
from tomo_daq.view.ticks import ticks


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (-0.0, "0"), (-0.25, "\N{MINUS SIGN}0.25"), (14153, "14.2k"), (999_999, "1M")],
)
def test_short(value, text):
    assert short(value) == text


@given(st.floats(1e-12, 1e12))
def test_a_rounded_limit_holds_the_value_and_wastes_little(value):
    assert value * (1 - 1e-8) <= round_up(value) < 1.34 * value


@given(st.integers(-(10**10), 10**10), st.integers(2, 10**10), st.sampled_from([1, 1e-3]))
def test_each_tick_is_on_the_axis_and_says_where(start, span, unit):
    start = max(min(start, 10**6 * span), -(10**6) * span)
    axis = Axis("", start * unit, (start + span) * unit)
    assert 2 <= len(ticks(axis)) <= 7
    for tick, text in ticks(axis):
        number = text.replace("\N{MINUS SIGN}", "-").replace(",", "")
        for prefix, power in zip("kMGT", (3, 6, 9, 12), strict=True):
            number = number.replace(prefix, f"e{power}")
        assert float(number) == pytest.approx(tick, abs=1e-3 * span * unit)
        assert -1e-6 <= (tick - axis.start) / (span * unit) <= 1 + 1e-6


@given(st.integers(1, 300))
def test_many_named_ticks_are_thinned_but_keep_both_ends(count):
    kept = [place for place, _ in ticks(Axis("", -1, count, tuple((i, str(i)) for i in range(count))))]
    assert (kept[0], kept[-1]) == (0, count - 1)
    assert kept == sorted(set(kept))
    assert len(kept) == count if count <= 16 else len(kept) <= 9


def test_phase_and_log_ticks():
    assert [text for _, text in ticks(Axis("", -0.1, 2 * math.pi + 0.1, "phase"))] == [
        "0",
        "π/2",
        "π",
        "3π/2",
        "2π",
    ]
    assert len(ticks(Axis("", 0, 1e6, "phase"))) <= 9
    assert [text for _, text in ticks(Axis("", 900, 2e6, log=True))] == ["1k", "10k", "100k", "1M"]


def test_a_tick_that_needs_four_digits_is_not_rounded():
    assert (100.5, "100.5") in ticks(Axis("", 98, 101))
