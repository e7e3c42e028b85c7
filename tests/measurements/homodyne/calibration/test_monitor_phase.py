import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.phase_scans import fit, on_the_bench, sampler, squeezing_db
from tomo_daq.measurements.homodyne.calibration.monitor_phase import (
    FringeError,
    ScanWatch,
    phases_from_monitor,
)


def scan(seed=0, shots=4000, ramps=2.0, fringes=3.3, fly_back=0.05, noise=0.003, bow=0.3):
    """Random trigger times, true phases and monitor volts. The bow is a sine, unlike the simulator's."""
    rng = np.random.default_rng(seed)
    times = np.sort(rng.random(shots))
    drive = np.interp((ramps * times + rng.random()) % 1, [0, 1 - fly_back, 1], [0, 1, 0])
    phases = 2 * np.pi * fringes * (drive - bow * np.sin(np.pi * drive) / np.pi)
    phases += rng.uniform(0, 7) + 0.8 * times + rng.normal(0, 0.03, shots)
    return times, phases, 1.5 + 0.4 * (np.cos(phases) + rng.normal(0, noise, shots))


def codes(**settings):
    watch = ScanWatch()
    blocks = (scan(seed, **settings) for seed in range(10))
    return {n.code for times, _, volts in blocks for n in watch.notices(phases_from_monitor(volts, times))}


@given(st.integers(0, 1000), st.floats(1.5, 6), st.sampled_from([1e-9, 0.03, 0.1, 0.15]), st.booleans())
def test_the_phase_has_the_right_sign_and_origin(seed, fringes, fly_back, timed):
    times, phases, volts = scan(seed, fringes=fringes, fly_back=fly_back)
    found = phases_from_monitor(volts, times if timed else np.arange(len(times), dtype=float))
    error = np.angle(np.exp(1j * (found.phases - phases)))[found.known]
    assert found.known.mean() > 0.6
    assert abs(error.mean()) < 0.01
    assert error.std() < 0.05


@pytest.mark.parametrize("volts", [np.zeros(500), np.random.default_rng(0).normal(0, 0.01, 500)])
def test_a_dead_monitor_is_named(volts):
    with pytest.raises(FringeError, match="shows no fringe"):
        phases_from_monitor(volts, np.arange(500.0))


@pytest.mark.parametrize("settings", [{"fringes": 0.3}, {"fringes": 0.7}, {"ramps": 0.1}])
def test_part_of_a_fringe_is_not_stretched_into_a_whole_one(settings):
    times, _, volts = scan(**settings)
    with pytest.raises(FringeError, match="fringe"):
        phases_from_monitor(volts, times)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, set()),
        ({"fly_back": 0.5}, {"scan_reverses"}),
        ({"fly_back": 0.33}, {"scan_reverses"}),
        ({"noise": 0.04}, {"monitor_noise"}),
    ],
)
def test_a_scan_that_misleads_is_warned_of(settings, expected):
    assert codes(**settings) == expected


def test_a_block_within_the_fly_back_is_warned_of():
    times, watch = np.linspace(0, 1, 4000), ScanWatch()
    assert not watch.notices(phases_from_monitor(np.cos(20 * times), times))
    assert [n.code for n in watch.notices(phases_from_monitor(np.cos(-90 * times), times))] == ["scan_speed"]


def test_a_short_block_within_the_fly_back_is_left_out():
    times, watch = np.linspace(0, 1, 4000), ScanWatch()
    watch.notices(phases_from_monitor(np.cos(20 * times), times))
    with pytest.raises(FringeError, match="fly-back"):
        watch.notices(phases_from_monitor(np.cos(-200 * times[:400]), times[:400]))


def followed(blocks):
    """The found and the true phases, the quadratures and the warnings' codes, for blocks of one run."""
    watch, rows, found_codes = ScanWatch(), [], set()
    for phases, x, volts, times in blocks:
        found = watch.directed(phases_from_monitor(volts, times), x)
        found_codes |= {notice.code for notice in watch.notices(found)}
        rows.append(np.array([found.phases, phases, x])[:, found.known])
    return *np.concatenate(rows, axis=1), found_codes


def error_up_to_a_mirror(found, true):
    return min(np.sqrt(np.mean(np.angle(np.exp(1j * (sign * found - true))) ** 2)) for sign in (1, -1))


@pytest.mark.parametrize("shape", ["triangle", "sine"])
def test_a_scan_that_runs_both_ways_keeps_one_direction_across_gaps(shape):
    phases, *rest = on_the_bench("tilted", 40_000, scan_shape=shape, scan_rate=10)
    blocks = [
        [column[start : start + 5000] for column in (phases, *rest)] for start in range(0, 35_000, 6700)
    ]
    found, true, _, found_codes = followed(blocks)
    assert len(found) > 0.95 * 5000 * len(blocks)
    assert error_up_to_a_mirror(found, true) < 0.08
    assert found_codes == {"scan_direction"}


@pytest.mark.parametrize(
    "ramps",
    [
        [np.abs(np.linspace(-1, 1, 4000)) * 6 * np.pi] * 3,
        [np.linspace(1, 20, 2000), np.linspace(19, 2, 2000), np.linspace(3, 21, 2000)],
    ],
    ids=["turns at the top of the fringe", "turns between the blocks"],
)
def test_the_quadratures_reveal_turns_that_the_monitor_cannot_see(ramps):
    rng = np.random.default_rng(0)
    found, true, _, found_codes = followed(
        (ramp, sampler("tilted").sample(ramp, rng), np.cos(ramp), np.arange(len(ramp), dtype=float))
        for ramp in ramps
    )
    assert error_up_to_a_mirror(found, true) < 0.05
    assert found_codes == {"scan_direction"}


def test_choosing_the_direction_gives_the_vacuum_no_coherence():
    blocks = (on_the_bench("vacuum", 4000, seed, scan_shape="triangle") for seed in range(10))
    found, _, x, _ = followed(blocks)
    assert abs(np.mean(x * np.exp(1j * found))) < 3 * np.sqrt(0.5 / len(x))
    assert abs(squeezing_db(fit(found, x, cutoff=4))) < 0.15


def test_a_sawtooth_is_left_as_it_is():
    watch = ScanWatch()
    for seed in range(6):
        times, phases, volts = scan(seed)
        found = phases_from_monitor(volts, times)
        assert watch.directed(found, sampler("tilted").sample(phases, np.random.default_rng(seed))) is found
        assert not watch.notices(found)


@pytest.mark.parametrize(("fringes", "run"), [(3.3, 1), (3.3, 8), (3.3, 10), (3.3, 22), (1.5, 7)])
def test_an_instant_jump_is_not_taken_for_a_turn(fringes, run):
    watch = ScanWatch()
    for block in range(3):
        times, phases, volts = scan(100 * run + block, shots=2000, fringes=fringes, fly_back=1e-9)
        found = phases_from_monitor(volts, times)
        assert watch.directed(found, sampler("tilted").sample(phases, np.random.default_rng(block))) is found
        assert not watch.notices(found)


def test_a_jump_to_the_same_monitor_voltage_in_every_period_is_still_a_sawtooth():
    phases, watch = np.tile(np.linspace(-1, 1 + 4 * np.pi, 1000), 6), ScanWatch()
    found = phases_from_monitor(np.cos(phases), np.arange(6000.0))
    assert watch.directed(found, sampler("tilted").sample(phases, np.random.default_rng(0))) is found
    assert not watch.notices(found)
