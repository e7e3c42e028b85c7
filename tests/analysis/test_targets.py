"""A rounded target is normalised, and one that the model cannot hold is refused."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tomo_daq import Homodyne, InputError, Pauli, Povm, Sender, fidelity, reconstruct, target_state

BELL_COUNTS = np.full((9, 4), 25_000)
BELL_COUNTS[[0, 8]], BELL_COUNTS[4] = [50_000, 0, 0, 50_000], [0, 50_000, 50_000, 0]
ROUNDED = np.array([0.7, 0, 0, 0.7])


def levels(count):
    return Povm([np.diag(row) for row in np.eye(count)])


def codes(estimate):
    return [notice.code for notice in estimate.warnings]


@pytest.mark.parametrize("target", [ROUNDED, np.outer(ROUNDED, ROUNDED), [0.72, 0, 0, 0.72]])
def test_a_rounded_bell_state_is_normalised_with_a_warning(target):
    estimate = reconstruct(Pauli(2), counts=BELL_COUNTS, target=target).with_intervals(figures="fidelity")
    assert estimate.metrics["fidelity"] == pytest.approx(1, abs=1e-5)
    assert estimate.intervals["fidelity"][1] == pytest.approx(1)
    assert codes(estimate) == ["target"]
    assert "It was normalised" in estimate.warnings[0].message


def test_the_warning_comes_over_the_stream(endpoint):
    with Sender(endpoint, Pauli(2), target=ROUNDED) as run:
        run.send(counts=BELL_COUNTS)
    estimate = run.estimate()
    assert estimate.metrics["fidelity"] == pytest.approx(1, abs=1e-5)
    assert codes(estimate) == ["target"]


def test_three_digits_need_no_warning():
    estimate = reconstruct(Pauli(2), counts=BELL_COUNTS, target=[0.707, 0, 0, 0.707])
    assert estimate.metrics["fidelity"] == pytest.approx(1, abs=1e-5)
    assert codes(estimate) == []


@pytest.mark.parametrize("model", [Pauli(2), levels(4), Homodyne(cutoff=6)], ids=lambda model: model.kind)
@given(total=st.floats(0.951, 1.049))
def test_the_size_of_a_target_does_not_matter(model, total):
    ket = np.array([0.6, 0, 0.48j, -0.64])
    assert target_state(ket * total**0.5, model)[:4] == pytest.approx(ket)


def test_light_that_was_cut_at_the_cutoff_stays_cut_and_says_so():
    model, rng = Homodyne(cutoff=3), np.random.default_rng(0)
    columns = {"phase": rng.uniform(0, 6.28, 500), "quadrature": rng.normal(0, 0.5**0.5, 500)}
    cut = target_state("coherent:1", model)
    estimate = reconstruct(model, target=cut, **columns)
    assert estimate.metrics["fidelity"] == pytest.approx(fidelity(estimate.rho, cut))
    assert "0.981. The rest is taken to lie above the cutoff" in estimate.warnings[0].message


@pytest.mark.parametrize(("target", "lost"), [("coherent:2", 76), ("fock:3", 100), ("cat:2:odd", 85)])
def test_a_povm_refuses_light_that_its_levels_cannot_hold(target, lost):
    with pytest.raises(InputError, match=f"{lost}% of the target lies above"):
        target_state(target, levels(3))
