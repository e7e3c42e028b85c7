import numpy as np
import pytest
from scipy.optimize import curve_fit

from tomo_daq import InputError, PoissonReadout, bright_population, calibrate_readout

DIM = PoissonReadout(bright_mean=2.5, dark_mean=0.5)


def test_overlapping_peaks_give_no_bias_and_an_honest_error():
    rng = np.random.default_rng(0)
    runs = [
        bright_population(rng.poisson(np.where(rng.random(500) < 0.3, 2.5, 0.5)), DIM) for _ in range(200)
    ]
    values = [run.bright for run in runs]
    assert np.mean(values) == pytest.approx(0.3, abs=0.007)
    assert np.std(values) == pytest.approx(np.mean([run.error for run in runs]), rel=0.15)


def test_separate_peaks_give_the_binomial_answer():
    population = bright_population([0] * 700 + [100] * 300, PoissonReadout(bright_mean=100, dark_mean=0.1))
    assert population.bright == pytest.approx(0.3, abs=1e-8)
    assert population.error == pytest.approx(np.sqrt(0.3 * 0.7 / 1000), rel=1e-3)


def test_several_ions_on_one_detector():
    rng = np.random.default_rng(1)
    bright = rng.choice(3, 50_000, p=[0.5, 0.1, 0.4])
    population = bright_population(
        rng.poisson(1 + 7 * bright), PoissonReadout(bright_mean=7.5, dark_mean=0.5), ions=2
    )
    assert population.probabilities == pytest.approx([0.5, 0.1, 0.4], abs=0.01)
    assert population.bright == pytest.approx(0.45, abs=3 * population.error)


def test_the_edges_are_reached_and_keep_an_error():
    dark, wild = bright_population(np.zeros(100), DIM), bright_population([10_000], DIM)
    assert (dark.bright, wild.bright) == pytest.approx((0, 1), abs=1e-6)
    assert dark.error > 0.005
    with pytest.raises(InputError, match="no shots"):
        bright_population([], DIM)


@pytest.mark.parametrize("kind", ["poisson", "decay", "histogram"])
def test_rabi_frequency_of_magnesium_without_a_threshold(reference_data, kind):
    """Data of Ulrich Warring and contributors, who give 53.3 kHz."""
    folder = reference_data / "ions-mg25-histograms"
    scan, pi_pulse = (
        np.loadtxt(folder / f"rabi_3p3_{time}_06_2026.csv", delimiter=",", skiprows=1)
        for time in ("13_28_39_15", "09_40_20_12")
    )
    references = {"dark": pi_pulse[:, 2:].sum(axis=0), "bright": scan[0, 2:]}
    readout = calibrate_readout(**references, kind=kind, histograms=True).readout
    points = [bright_population(row[2:], readout, histogram=True) for row in scan]
    (kilohertz, amplitude, _), _ = curve_fit(
        lambda microseconds, f, a, b: b + a * np.cos(2e-3 * np.pi * f * microseconds),
        scan[:, 0],
        [point.bright for point in points],
        p0=[47, 0.5, 0.5],
        sigma=[point.error for point in points],
    )
    assert kilohertz == pytest.approx(53.3, rel=0.02)
    assert amplitude == pytest.approx(0.5, abs=0.05)
