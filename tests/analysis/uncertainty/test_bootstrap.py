from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

from tests.support.scenarios import light, noisy, pauli_counts
from tomo_daq import Homodyne, Pauli, reconstruct
from tomo_daq_simulators import states


def test_the_spread_of_purity_is_the_authors(reference_data):
    """Data and spreads of Starek et al., arXiv:2510.12457."""
    folder = reference_data / "ions-three-qubit"
    with np.load(folder / "authors.npz") as authors:
        theirs = authors["purity_std"]
    for state in range(10):
        counts = np.loadtxt(folder / f"state{state}.csv", delimiter=",", skiprows=1, usecols=range(1, 9))
        spread = reconstruct(Pauli(3), counts=counts).bootstrap("purity")["purity"]
        assert spread.deviation == pytest.approx(theirs[state], rel=0.3)


def test_the_spread_is_that_of_repeated_runs():
    scenario = light(states.with_loss(states.fock(1), 0.6), Homodyne(cutoff=3), 2000)
    repeated = np.std([scenario.estimate(seed).metrics["purity"] for seed in range(60)])
    assert scenario.estimate(0).bootstrap("purity")["purity"].deviation == pytest.approx(repeated, rel=0.4)


def test_the_bias_of_purity_is_the_known_one():
    # Each of the three Bloch components adds its variance, 1 / 100, to 2 * purity - 1.
    spread = reconstruct(Pauli(1), counts=np.full((3, 2), 50)).bootstrap(resamples=300)["purity"]
    assert (spread.value, spread.bias) == pytest.approx((0.5, 0.015), abs=0.002)


def test_the_seed_sets_the_result_and_the_executor_does_not():
    estimate = pauli_counts(noisy("bell", 2, 0.9), 200).estimate(0)
    serial = estimate.bootstrap(resamples=10, seed=3)
    assert serial != estimate.bootstrap(resamples=10, seed=4)
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(1, mp_context=get_context("spawn"))):
        with pool:
            assert estimate.bootstrap(resamples=10, seed=3, executor=pool) == serial
