import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tomo_daq.measurements.homodyne.recovery.sweeps import legs, passes_real_extremes


@given(st.floats(-10, 10), st.floats(1, 30))
def test_the_legs_of_a_triangle_end_at_its_turns(low, width):
    sweep = np.interp(np.arange(301), [0, 100, 200, 300], [low, low + width, low, low + width])
    assert np.allclose(legs(sweep), [(low, low + width), (low + width, low), (low, low + width)])


@given(st.integers(-3, 3), st.floats(0, 6.2))
def test_a_turn_in_disguise_is_no_real_extreme(extreme, reach):
    assert not passes_real_extremes(extreme * np.pi - reach, extreme * np.pi + reach, needed=2)


def test_a_lopsided_leg_over_a_crest_and_a_trough_is_real():
    assert passes_real_extremes(-1.0, 5.5, needed=2)
