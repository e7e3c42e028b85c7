import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import poisson

from tomo_daq import DecayReadout, HistogramReadout, InputError, PoissonReadout


def counting_chain(bright_mean, dark_mean, bright_to_dark, dark_to_bright, size):
    """P(count | dark), P(count | bright) from the master equation over (count, state)."""
    rates = np.diag([dark_mean, bright_mean])
    jumps = np.array([[-dark_to_bright, dark_to_bright], [bright_to_dark, -bright_to_dark]])
    generator = np.kron(np.eye(size), jumps - rates) + np.kron(np.eye(size, k=1), rates)
    return expm(generator)[:2].reshape(2, size, 2).sum(axis=2)


def test_poisson_means_add_up_over_the_ions():
    readout = PoissonReadout(bright_mean=12, dark_mean=0.5, background=2)
    photons = np.array([0, 7, 30, 10_000])
    exact = poisson.logpmf(photons[:, None], [3.5, 15, 26.5, 38])
    np.testing.assert_allclose(readout.log_probabilities(photons, 3), exact)


@pytest.mark.parametrize(
    "rates", [(30, 1, 0.02, 0.005), (5, 0.1, 0.3, 0), (5, 0, 0, 0.3), (20, 1, 3, 2), (9, 1, 0, 0)]
)
def test_decay_agrees_with_the_master_equation(rates):
    names = ("bright_mean", "dark_mean", "bright_to_dark", "dark_to_bright")
    readout = DecayReadout(**dict(zip(names, rates, strict=True)))
    dark, bright = counting_chain(*rates, size=70)
    found = np.exp(readout.log_probabilities(np.arange(70))).T
    np.testing.assert_allclose(found, [dark, bright], rtol=1e-4, atol=1e-11)

    pair = np.exp(readout.replace(background=0.7).log_probabilities(np.arange(70), 2)).T
    stray = poisson.pmf(np.arange(70), 0.7)
    sums = [
        np.convolve(np.convolve(a, b), stray)[:70]
        for a, b in [(dark, dark), (dark, bright), (bright, bright)]
    ]
    np.testing.assert_allclose(pair, sums, rtol=1e-4, atol=1e-11)


def test_a_histogram_keeps_full_bins_and_fills_empty_ones():
    readout = HistogramReadout(histograms=[[9000, 990, 0, 0, 10], [0, 0, 0, 0, 0, 0, 5000, 5000]])
    dark, bright = np.exp(readout.log_probabilities(np.arange(20))).T
    np.testing.assert_allclose([*dark[:2], *bright[6:8]], [0.9, 0.099, 0.5, 0.5], atol=5e-4)
    assert np.all(dark[2:8] > 1e-5)
    assert bright[0] > 1e-6
    pair = np.exp(readout.log_probabilities(np.arange(20), 2))[:, 1]
    np.testing.assert_allclose(pair, np.convolve(dark, bright)[:20])


@st.composite
def readouts(draw):
    dark, contrast = draw(st.floats(0, 5)), draw(st.floats(0.01, 60))
    means = {"bright_mean": dark + contrast, "dark_mean": dark}
    jumps = {name: draw(st.floats(0, 10)) for name in ("bright_to_dark", "dark_to_bright")}
    low = [*draw(st.lists(st.integers(0, 10**6), max_size=9)), 300]
    shifted = [low, [0] * draw(st.integers(1, 40)) + low]
    kinds = [PoissonReadout(**means), DecayReadout(**means, **jumps), HistogramReadout(histograms=shifted)]
    return draw(st.sampled_from(kinds))


@given(readouts(), st.integers(1, 8), st.integers(0, 2**52))
def test_probabilities_add_up_to_one_and_none_is_zero(readout, ions, count):
    np.testing.assert_allclose(np.exp(readout.log_table(ions)).sum(axis=0), 1, atol=1e-3)
    assert np.isfinite(readout.log_probabilities([0, count], ions)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PoissonReadout(bright_mean=1, dark_mean=30), "bright_state=1"),
        (lambda: PoissonReadout(bright_mean=30, dark_mean=-1), "dark_mean"),
        (lambda: PoissonReadout(bright_mean=1e9, dark_mean=1), "bright_mean.*2000"),
        (lambda: DecayReadout(bright_mean=9, dark_mean=1, dark_to_bright=1e3), "dark_to_bright"),
        (lambda: HistogramReadout(histograms=[[0, 5], [5]]), "dark to bright"),
        (lambda: HistogramReadout(histograms=[[0], [0, 5]]), "at least one shot"),
        (lambda: HistogramReadout(histograms=[[0.9, 0.1], [0.1, 0.9]]), "integer"),
        (lambda: PoissonReadout(bright_mean=9, dark_mean=1).log_probabilities([1], 99), "from 1 to 8"),
    ],
)
def test_a_bad_readout_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
