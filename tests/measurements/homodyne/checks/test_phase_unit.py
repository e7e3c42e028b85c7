"""A column that is not the phase in radians is named as the cause, and true phases never are."""

import numpy as np
import pytest

from tomo_daq import Homodyne, reconstruct
from tomo_daq_simulators import states
from tomo_daq_simulators.quadratures import QuadratureSampler

RAMP = np.linspace(0, 1, 6000)
TRIANGLE = np.abs(2 * (3 * RAMP % 1) - 1)
RANDOM = np.random.default_rng(0).uniform(size=6000)
STATES = {"squeezed": states.squeezed(0.4, 0.3), "coherent": states.coherent(0.6 + 0.8j)}


def warnings_of(state, column, true_phase, offset=0):
    quadrature = QuadratureSampler(state).sample(true_phase, np.random.default_rng(1)) + offset
    estimate = reconstruct(Homodyne(8), phase=column, quadrature=quadrature, gap=1)
    return {notice.code: notice.message for notice in estimate.warnings}


NO_PHASES = {
    "milliseconds": (20 * RAMP, 2 * np.pi * RAMP),
    "a millisecond in seconds": (1e-3 * RAMP, 2 * np.pi * RAMP),
    "five seconds": (5 * RAMP, 2 * np.pi * RAMP),
    "three minutes": (180 * RAMP, 2 * np.pi * RAMP),
    "the time of day": (1.7e9 + 10 * RAMP, 2 * np.pi * RAMP),
    "forty turns": (3 * RAMP, 80 * np.pi * RAMP),
    "an uneven scan": (20 * RAMP, 2 * np.pi * (0.85 * RAMP + 0.15 * RAMP**2)),
    "piezo volts": (0.2 + 0.6 * RAMP, 2 * np.pi * RAMP),
    "piezo volts up and down": (40 * TRIANGLE, 7 * TRIANGLE),
    "numbers of steps": (np.arange(6000) // 500, np.arange(6000) // 500 * np.pi / 12),
}


@pytest.mark.parametrize("state", STATES.values(), ids=STATES)
@pytest.mark.parametrize(("column", "true_phase"), NO_PHASES.values(), ids=NO_PHASES)
def test_a_time_or_a_voltage_is_named_first(state, column, true_phase):
    found = warnings_of(state, column, true_phase)
    assert next(iter(found)) == "not_phase"
    assert not {"drift", "offset", "phase_unit"} & set(found)


@pytest.mark.parametrize("state", STATES.values(), ids=STATES)
@pytest.mark.parametrize("turns", [RANDOM, RANDOM - 0.5, 3 * RAMP, np.arange(6000) // 1000 / 12])
@pytest.mark.parametrize(("unit", "per_turn"), [("pi", 2), ("turns", 1)])
def test_the_unit_is_named(state, turns, unit, per_turn):
    found = warnings_of(state, per_turn * turns, 2 * np.pi * turns)
    assert f'`phase_unit="{unit}"`,' in next(iter(found.values()))
    assert "offset" not in found


@pytest.mark.parametrize("state", [*STATES.values(), states.fock(1)], ids=[*STATES, "fock"])
@pytest.mark.parametrize(
    "phase",
    [2 * RAMP, 5 * RAMP, 47 * RAMP, 5 * TRIANGLE, 3 * RANDOM, np.radians(np.round(10_000 * RAMP))],
    ids=["2 rad", "5 rad", "47 rad", "triangle", "random", "whole degrees over 174 rad"],
)
def test_true_phases_raise_nothing(state, phase):
    assert set(warnings_of(state, phase, phase)) <= {"incomplete"}


@pytest.mark.parametrize("state", STATES.values(), ids=STATES)
def test_a_jump_of_the_phase_is_still_a_drift(state):
    found = warnings_of(state, 7 * RAMP, 7 * RAMP + (RAMP > 0.6))
    assert {"drift", "phase_unit", "not_phase"} & set(found) == {"drift"}


def test_no_offset_is_made_up_from_a_narrow_range():
    column = np.arange(6000) // 1200 * 0.15  # Five voltages: too few to search for their factor.
    assert "offset" not in warnings_of(STATES["coherent"], column, 8.3 * column)


@pytest.mark.parametrize("step", [np.pi / 4, np.pi / 3, 1])
def test_a_true_offset_is_found_at_three_phases(step):
    phase = np.arange(6000) % 3 * step
    assert "offset" in warnings_of(STATES["squeezed"], phase, phase, offset=0.5)
