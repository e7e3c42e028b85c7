"""Phase recovery against fits with the true phases, and on data that it must refuse."""

import numpy as np
import pytest

from tests.support import phase_scans as scans
from tests.support.phase_scans import against_true_phases, best_fidelity, fit, scanned, truth
from tomo_daq import Homodyne, InputError, fidelity, reconstruct, recover_phase


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("squeezed:0.6", "sine"),
        ("coherent:1.5", "triangle"),
        ("subtracted", "sawtooth"),
        ("single-rail", "sine"),
        ("chiral", "triangle"),
    ],
)
def test_as_good_as_the_true_phases(name, shape):
    phase, x, _ = scanned(name, shape, 150_000)
    result = recover_phase(x)
    assert against_true_phases(name, phase, x, result.columns)[0] < 0.003
    assert result.kept.mean() > 0.85


@pytest.mark.parametrize("shape", scans.SHAPES)
def test_the_simulated_bench_with_its_random_triggers(shape):
    phase, x, _, _ = scans.on_the_bench("tilted", 50_000, scan_shape=shape, scan_rate=4)
    assert against_true_phases("tilted", phase, x, recover_phase(x).columns)[0] < 0.003


def test_a_fast_scan_states_how_much_squeezing_it_hides():
    phase, x, _, _ = scans.on_the_bench("squeezed:0.6", 20_000, scan_shape="triangle", scan_rate=40)
    result = recover_phase(x)
    assert 0 < against_true_phases("squeezed:0.6", phase, x, result.columns)[1] < result.extra_errors[1]
    assert f"{result.extra_errors[1]:.2f} dB" in result.notice.message


def test_the_interval_reaches_the_squeezing_that_a_fast_scan_hides():
    # At 40 Hz this scan is at the limit of what can be followed, and rounding decides whether it is refused.
    _, x, _, _ = scans.on_the_bench("squeezed:0.6", 50_000, scan_shape="triangle", scan_rate=24)
    batch, model = recover_phase(x).batch, Homodyne(cutoff=12, phase_mode="recover")
    true_db = scans.squeezing_db(truth("squeezed:0.6", 30))
    low, high = reconstruct(model, **batch).interval("squeezing_db")
    assert low < true_db < high
    assert true_db < reconstruct(model, **batch | {"phase_error": 0}).interval("squeezing_db")[0]


def test_the_course_of_a_sine_scan_is_stiff():
    assert recover_phase(scanned("subtracted", "sine", 150_000, seed=70_001)[1]).phase_error < 0.02


def test_a_flyback_does_not_spoil_strong_squeezing():
    phase, x, _ = scanned("squeezed:1.15", "sawtooth", 150_000, seed=2002)
    assert abs(against_true_phases("squeezed:1.15", phase, x, recover_phase(x).columns)[1]) < 0.3


def test_measured_single_rail_data_sorted_into_four_sweeps(reference_data):
    phase, x = np.loadtxt(reference_data / "homodyne-single-rail" / "Data_Circular_Plus.txt").T
    order = np.argsort(phase).reshape(-1, 4).T.ravel()
    assert best_fidelity(fit(**recover_phase(x[order]).columns, cutoff=4), fit(phase, x, 4)) > 0.997


def test_measured_gkp_data_dealt_into_a_scan(reference_data):
    """Each shot comes from one of the two measured phases beside the scan's, the nearer more often."""
    rng = np.random.default_rng(0)
    phase = scans.scan("triangle", 100_000, rng)[0]
    half_turns, step = np.divmod(np.floor(phase / (np.pi / 6) + rng.random(len(phase))) + 3, 6)
    x = np.empty(len(phase))
    for number, degrees in enumerate(range(-90, 90, 30)):
        measured = np.load(reference_data / "homodyne-gkp" / f"quad_{degrees}deg.npy").ravel()
        x[step == number] = measured[: np.sum(step == number)] - measured.mean()
    x *= (-1) ** half_turns
    assert best_fidelity(fit(**recover_phase(x).columns, cutoff=15), fit(phase, x, 15)) > 0.997


def test_phase_zero_is_squeezed():
    _, x, _ = scanned("squeezed:0.6")
    assert fidelity(fit(**recover_phase(x).columns), truth("squeezed:0.6")) > 0.99


@pytest.mark.parametrize("shape", scans.SHAPES)
def test_little_more_than_half_a_fringe_is_enough_with_a_ramp(shape):
    phase, x, ramp = scanned("squeezed:0.6", shape, fringes=0.65)
    result = recover_phase(x, ramp=ramp)
    assert against_true_phases("squeezed:0.6", phase, x, result.columns)[0] < 0.003


@pytest.mark.parametrize(("fringes", "seed"), [(0.3, 3), (0.3, 13), (0.3, 21), (0.2, 70_055), (0.1, 13)])
def test_a_narrow_sine_is_not_taken_for_a_weaker_state(fringes, seed):
    x = scanned("squeezed:0.6", "sine", 30_000, seed, fringes=fringes, periods=6)[1]
    assert recover_phase(x).notice.code == "phase_not_recovered"


def test_an_even_swing_of_the_variance_needs_the_ramp():
    phase = np.linspace(0, 20, 20_000)
    x = scans.sampler("squeezed:0.6").sample(phase, np.random.default_rng(0))
    assert recover_phase(x).status == "ambiguous"
    assert recover_phase(x, ramp=phase).status == "recovered"


def test_a_mean_that_never_turns_is_recovered_with_a_caution():
    x = scans.sampler("coherent:1.5").sample(np.linspace(0, 20, 20_000), np.random.default_rng(0))
    assert "check that it covers more than half a fringe" in recover_phase(x).notice.message
    assert "check that" not in recover_phase(scanned("squeezed:0.6")[1]).notice.message


def test_glitches_keep_their_place_and_spoil_no_other_phase():
    phase, x, _ = scanned("single-rail")
    glitch = np.arange(len(x)) % 200 == 0
    result = recover_phase(np.where(glitch, 50.0, x))
    good = result.kept & ~glitch
    assert result.batch["quadrature"][glitch].tolist() == [50.0] * 300
    columns = {"phase": result.phase[good], "quadrature": x[good]}
    assert against_true_phases("single-rail", phase, x, columns)[0] < 0.003


@pytest.mark.parametrize("name", ["vacuum", "thermal", "fock:1"])
def test_a_drift_is_no_scan(name):
    phase, x, _ = scanned(name)
    for data in (x, x + 0.1 * np.cos(phase), x * (1 + 0.04 * np.cos(phase))):
        assert recover_phase(data).status == "no_phase"
    for kind in ("offset", "gain"):
        assert recover_phase(scans.drifting(name, kind, seed=5)).status != "recovered"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("coherent:1.5", {"fringes": 0}),
        ("coherent:1.5", {"fringes": 0.4}),
        ("coherent:1.5", {"periods": 600}),
        ("squeezed:0.6", {"fringes": 0.3}),
    ],
)
def test_a_bad_scan_is_refused_and_its_shots_are_kept(name, options):
    x = scanned(name, **options)[1]
    result = recover_phase(x)
    assert result.notice.code == "phase_not_recovered"
    assert not result.batch["phased"].any()
    assert np.array_equal(result.batch["quadrature"], x)


def test_short_acquisitions_are_told_what_to_change():
    rng = np.random.default_rng(0)
    phase = (rng.uniform(0, 7, (30, 1)) + np.linspace(0, 1.2, 1000)).ravel()
    result = recover_phase(scans.sampler("squeezed:0.6").sample(phase, rng), gaps=np.arange(30) * 1000)
    assert not result.kept.any()
    assert "acquisition" in result.notice.message


def test_uncalibrated_quadratures_are_refused():
    assert recover_phase(100 * scanned("coherent:1.5", shots=5000)[1]).status == "too_bright"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"quadrature": np.zeros(10)}, "at least 500"),
        ({"quadrature": np.full(600, np.nan)}, "quadrature"),
        ({"quadrature": np.zeros(600), "gaps": [700]}, "gaps"),
        ({"quadrature": np.zeros(600), "ramp": [1, 2]}, "ramp"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(InputError, match=cause):
        recover_phase(**arguments)
