import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.commands import refusal, result_of
from tests.support.gaussian_light import squeezed_shots
from tests.support.homodyne_calibration import photon
from tomo_daq import Homodyne, InputError, Sender, read_homodyne, reconstruct, reconstruct_many
from tomo_daq.estimation.window import Window
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration
from tomo_daq.models.calibration_error import calibration_use
from tomo_daq.runs.folder import find_run

Z = 1.96
PHOTONS = "mean_photon_number"
VERSION_1 = Path(__file__).parent / "calibration" / "homodyne_calibration_v1.json"


def thermal(shots=20_000, variance=0.8):
    rng = np.random.default_rng(0)
    return {"phase": rng.uniform(0, 2 * np.pi, shots), "quadrature": rng.normal(0, variance**0.5, shots)}


def record(noise=1.0, shots=5000, **more):
    return {"vacuum_noise": noise, "offset": 0.0, "vacuum_shots": shots, **more}


def standard_errors(estimate, figure=PHOTONS):
    """What each source adds to the figure, in standard errors."""
    estimate = estimate.with_intervals(figures=[figure] if isinstance(figure, str) else figure)
    ((low, high),), (shares,) = estimate.intervals.values(), estimate.error_budget.values()
    return {name: (high - low) / (2 * Z) * share**0.5 for name, share in shares.items()}


@pytest.mark.parametrize(
    ("phase_mode", "exact"),
    [("known", False), ("known", True), ("recover", False), ("random", False), ("random", True)],
)
def test_the_photon_number_moves_as_the_closed_form_says(phase_mode, exact):
    # n = (V - 1/2) / efficiency, and efficiency = optical x (1 - noise).
    errors = {"scale_error": 0.02, "efficiency_error": 0.03, "electronic_noise": 0.3, "dark_error": 0.05}
    model = Homodyne(9, efficiency=0.6, phase_mode=phase_mode, exact=exact, **errors)
    shots = thermal(5000 if exact else 20_000)

    def photons(variance=1.0, noise=1.0, loss=0.0):
        efficiency = (0.6 - loss) * (1 - 0.3 * noise) / (1 - 0.3)
        return (variance * shots["quadrature"].var() - 0.5) / efficiency

    # A smaller vacuum noise raises both the variance and the electronic noise. The second gives a sixth.
    factor = math.exp(2 * Z * 0.02)
    moved = {
        "vacuum scale": photons(variance=factor, noise=factor),
        "electronic noise": photons(noise=math.exp(2 * Z * 0.05)),
        "efficiency": photons(loss=Z * 0.03),
    }
    found = standard_errors(reconstruct(model, **shots))
    for name, value in moved.items():
        assert found[name] == pytest.approx((value - photons()) / Z, rel=0.08)


@pytest.mark.parametrize("exact", [False, True])
def test_an_offset_moves_the_amplitude_on_half_a_turn_but_not_on_a_whole_one(exact):
    lowering = np.diag(np.arange(1, 9) ** 0.5, 1)
    momentum = {"p": (lowering - lowering.T) / (2**0.5 * 1j)}
    shots, model = thermal(8000), Homodyne(8, offset_error=0.03, exact=exact)
    assert standard_errors(reconstruct(model, **shots), momentum)["vacuum offset"] < 0.002
    # A constant's best fit by sin(phase) over half a turn has the amplitude 4 / pi.
    half = reconstruct(model, phase=shots["phase"] / 2, quadrature=shots["quadrature"])
    assert standard_errors(half, momentum)["vacuum offset"] == pytest.approx(0.03 * 4 / np.pi, rel=0.12)


def test_the_squeezing_moves_by_the_scale_in_decibels():
    shots = squeezed_shots(np.random.default_rng(0), 50_000, squeezing=0.4, efficiency=0.7)
    found = standard_errors(reconstruct(Homodyne(10, scale_error=0.02), **shots), "squeezing_db")
    assert found["vacuum scale"] == pytest.approx(0.02 * 20 / math.log(10), rel=0.1)


@pytest.mark.parametrize("efficiency", [0.99, 1])
def test_an_efficiency_near_one_keeps_its_error(efficiency):
    estimate = reconstruct(Homodyne(8, efficiency=efficiency, efficiency_error=0.1), **thermal())
    highest = estimate.metrics[PHOTONS] * efficiency / (efficiency - Z * 0.1)
    assert estimate.interval(PHOTONS)[1] == pytest.approx(highest, abs=0.005)


def test_a_large_error_of_a_small_efficiency_still_gives_an_interval():
    low, high = reconstruct(Homodyne(8, efficiency=0.3, efficiency_error=0.3), **thermal()).interval(PHOTONS)
    assert 0 <= low < 0.45
    assert high > 2


@pytest.mark.parametrize("errors", [{"efficiency_error": 2}, {"scale_error": -0.1}, {"offset_error": np.nan}])
def test_an_impossible_error_is_refused(errors):
    with pytest.raises(InputError, match=next(iter(errors))):
        Homodyne(3, **errors)


def test_the_whole_chain_covers_the_truth():
    # With 16 runs, a coverage of 95% passes 99 times in 100, and one of 50% passes once.
    held, width, needed = photon().coverage(16)
    assert held >= 13 / 16
    assert width < 1.4 * needed


def test_an_offset_within_the_calibration_s_error_is_no_fault():
    shots = thermal(100_000)
    shots["quadrature"] += 0.04
    for error, warned in ((0, True), (0.02, False), (0.005, True)):
        warnings = reconstruct(Homodyne(8, offset_error=error), **shots).warnings
        assert ("offset" in [notice.code for notice in warnings]) == warned


@pytest.mark.parametrize(
    ("uses", "error"),
    [
        ([(100, record())], 0.01),
        ([(100, record(1 + k / 100)) for k in range(4)], 0.005),
        ([(100, record())] * 4, 0.01),  # A driver records the same calibration at each start.
        ([(300, record()), (100, record(1.1))], 0.01 * math.hypot(0.75, 0.25)),
        ([(0, record()), (100, record(1.1, shots=20_000)), (0, record(1.2))], 0.005),
        ([(100, {"vacuum_variance": 2.0})], None),
        ([(100, record()), (100, {"gain": 2})], None),
        ([(100, {"vacuum_variance": 0.5})], 0),
    ],
)
def test_each_vacuum_record_counts_by_its_share_of_the_shots(uses, error):
    assert Homodyne(3).with_calibrations(uses).scale_error == pytest.approx(error)


def test_an_error_that_the_user_stated_is_kept():
    assert Homodyne(3, scale_error=0.05).with_calibrations([(9, record())]).scale_error == 0.05


NAMES = ["vacuum_noise", "vacuum_variance", "vacuum_shots", "dark_noise", "dark_shots", "offset"]
VALUES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=2) | st.just([1])


@given(st.lists(st.tuples(st.integers(0, 10**9), st.dictionaries(st.sampled_from(NAMES), VALUES))))
def test_no_stored_calibration_can_stop_an_estimate_or_change_a_probability(uses):
    model = Homodyne(3, efficiency=0.8)
    amended = model.with_calibrations(uses)
    assert amended.dump_for_first_release() == model.dump_for_first_release()
    assert len(amended.calibration_errors()) <= 3


def test_only_the_shots_in_a_window_count():
    uses = calibration_use([(0, "a"), (100, "b"), (250, "c"), (400, "d")], 200, 300)
    assert uses == [(0, "a"), (50, "b"), (50, "c"), (0, "d")]


def test_an_old_dark_record_says_that_its_error_is_unknown():
    estimate = reconstruct(HomodyneCalibration.load(VERSION_1).model(8), **thermal())
    estimate = estimate.with_intervals(figures=[PHOTONS])
    assert estimate.error_budget[PHOTONS]["electronic noise"] is None
    assert estimate.error_budget[PHOTONS]["vacuum scale"] > 0.2
    assert "calibration_unknown" in [notice.code for notice in estimate.warnings]


def test_a_vacuum_file_brings_its_errors(tmp_path):
    signal, vacuum = tmp_path / "signal.npz", tmp_path / "vacuum.npz"
    np.savez(signal, **thermal())
    np.savez(vacuum, quadrature=np.random.default_rng(1).normal(0, 0.5**0.5, 1250))
    shots = read_homodyne(signal, vacuum=vacuum)
    estimate = reconstruct(Homodyne(8), **shots.columns()).with_calibration(shots.calibration)
    assert estimate.model == Homodyne(8, scale_error=0.02, offset_error=0.02)
    assert reconstruct_many(Homodyne(8), [shots])[0].model == estimate.model

    words = ["reconstruct", "homodyne", signal, "--cutoff", 8, "--efficiency", 0.9, "--figure", PHOTONS]
    result = result_of(*words, "--vacuum", vacuum, "--efficiency-error", 0.02)
    assert result["error_budget"][PHOTONS].keys() == {"shots", "vacuum scale", "vacuum offset", "efficiency"}
    assert "calibration_limited" in result["codes"]
    assert result_of(*words, "--vacuum-variance", 0.49)["error_budget"][PHOTONS]["vacuum scale"] is None
    assert "0.5" in refusal(*words, "--efficiency-error", 2)


def test_a_run_keeps_its_errors_and_averages_its_vacuum_records(endpoint, runs):
    calibration = HomodyneCalibration.load(VERSION_1).replace(dark_shots=5000, optical_efficiency_error=0.02)
    model = calibration.model(6)
    with Sender(endpoint, model) as run, Sender(endpoint, model, window=Window(shots=500)) as aligning:
        for k in range(4):
            for each in (run, aligning):
                each.record_calibration(calibration.replace(offset=k * 1e-4).model_dump(mode="json"))
                each.send(**thermal(1000))
    assert aligning.estimate().model.scale_error == pytest.approx(0.005)
    amended = run.estimate().model
    assert (amended.scale_error, amended.efficiency) == (pytest.approx(0.0025), model.efficiency)

    words = ["reconstruct", "run", find_run(runs, run.id)]
    shots = {name: np.tile(column, 4) for name, column in thermal(1000).items()}
    for options, changes in [
        ([], {}),
        (["--cutoff", 5, "--efficiency", 0.7], {"cutoff": 5, "efficiency": 0.7}),
        (["--efficiency-error", 0.05], {"efficiency_error": 0.05}),
    ]:
        budget = result_of(*words, *options, "--figure", PHOTONS)["error_budget"][PHOTONS]
        expected = reconstruct(amended.replace(**changes), **shots).with_intervals(figures=[PHOTONS])
        assert budget == pytest.approx(expected.error_budget[PHOTONS], rel=0.05, abs=1e-3)
