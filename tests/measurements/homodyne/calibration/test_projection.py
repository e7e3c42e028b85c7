from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.synthetic_traces import INTERVAL, noise, traces
from tomo_daq.errors import InputError
from tomo_daq.measurements.homodyne.calibration.mode import given_mode
from tomo_daq.measurements.homodyne.calibration.projection import project

SAMPLES = INTERVAL * np.arange(60)
MODE = given_mode(np.exp(-(((SAMPLES - 30e-9) / 2.5e-9) ** 2)), traces(np.zeros((1, 60))))


@given(st.floats(-5, 5), st.floats(0, 6))
def test_each_traces_trigger_offset_is_honoured(centre, spread):
    def pulse(times):
        # Off the mode's centre, where a timing error shows most.
        return np.exp(-(((times - 32e-9) / 2.5e-9) ** 2))

    starts = INTERVAL * (centre + spread * np.linspace(-0.5, 0.5, 41))
    values, _ = project(traces(pulse(starts[:, None] + SAMPLES), starts), MODE)
    assert values == pytest.approx(pulse(MODE.times) @ MODE.weights, rel=0.015)


def test_volts_are_used_whatever_the_codes():
    signed = traces(noise(1, 3000, offset=0.2))
    unsigned = replace(signed, codes=(signed.codes + np.int32(32768)).astype(np.uint16), zero=-3.2768)
    first = round(MODE.start / INTERVAL)
    expected = signed.volts()[:, first : first + len(MODE.weights)] @ MODE.weights
    for block in (signed, unsigned):
        assert project(block, MODE)[0] == pytest.approx(expected, abs=1e-5)


def test_only_clipping_within_the_mode_counts():
    volts = np.zeros((5000, 60))
    volts[[3, 4999], 30] = 9, -9
    volts[3, 31] = volts[7, 0] = 9
    assert project(traces(volts), MODE)[1] == 2


def test_traces_that_do_not_match_the_mode_are_refused():
    with pytest.raises(InputError, match="sampled every 2e-09 s"):
        project(traces(np.zeros((1, 60)), interval=2e-9), MODE)
    for start in (25e-9, -25e-9):
        with pytest.raises(InputError, match="do not cover"):
            project(traces(np.zeros((1, 60)), start), MODE)
