"""What a model gets when it supplies only its map and its space."""

from typing import Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.problems import random_problem
from tomo_daq import Homodyne, InputError, Model, OnlineEstimator, Pauli, determinacy, reconstruct
from tomo_daq.models import CountModel, DenseMap, Levels, Mode, measured_subspace
from tomo_daq.models.measured_subspace import subspace_of
from tomo_daq.view.panels import panels
from tomo_daq_simulators import states
from tomo_daq_simulators.quadratures import QuadratureSampler

QUTRIT = np.array([0.6, 0.48j, -0.64])


class Qutrit(CountModel):
    """Four mutually unbiased bases, which fix the state of three levels. `names` is a list on purpose."""

    kind: Literal["qutrit"] = "qutrit"
    names: list[str] = ["a", "b", "c", "d"]  # noqa: RUF012

    @property
    def space(self):
        return Levels(3)

    @property
    def shape(self):
        return 4, 3

    def kets(self):
        n = np.arange(3)
        turned = [np.exp(2j * np.pi * (a * n**2 + b * n) / 3) / 3**0.5 for a in range(3) for b in range(3)]
        return np.vstack([np.eye(3), turned])

    def measurement(self):
        return DenseMap(np.einsum("ja,jb->jab", self.kets(), self.kets().conj()))


class Samples(Model):
    """Homodyne detection as a newcomer would add it: a map and a space, with one outcome for each shot."""

    kind: Literal["samples"] = "samples"

    @property
    def space(self):
        return Mode(3)

    def check(self, columns):
        return Homodyne(3).check(columns)

    def statistics(self):
        return Homodyne(3, exact=True).statistics()


def counts(ket, seed=0, shots=5000):
    return np.random.default_rng(seed).multinomial(
        shots, abs(Qutrit().kets().conj() @ ket).reshape(4, 3) ** 2
    )


def messages(estimate):
    return {notice.code: notice.message for notice in estimate.warnings}


def test_a_table_gets_figures_intervals_and_pictures():
    estimate = reconstruct(Qutrit(), counts=counts(QUTRIT), target=QUTRIT).with_intervals(resamples=0)
    assert (estimate.warnings, estimate.undetermined) == ((), set())
    low, high = estimate.intervals["fidelity"]
    assert 0.98 < low <= estimate.metrics["fidelity"] <= high
    assert high > 0.999
    assert [panel.key for panel in panels(estimate)] == ["matrix", "populations", "eigenvalues"]


def test_settings_without_shots_leave_it_incomplete():
    table = counts(QUTRIT) * np.array([[1], [1], [0], [0]])
    estimate = reconstruct(Qutrit(), counts=table, target="fock:1")
    assert "fixes 4 of the state's 8 parameters. It fixes fidelity" in messages(estimate)["incomplete"]
    assert estimate.metrics["fidelity"] == pytest.approx(0.48**2, abs=0.02)
    assert "fidelity" not in reconstruct(Qutrit(), counts=table, target=QUTRIT).metrics
    assert determinacy(Qutrit()).complete


def test_a_table_gets_the_checks_for_drift_and_misfit():
    online = OnlineEstimator(Qutrit())
    for seed in range(6):
        online.add(counts=counts(QUTRIT, seed, shots=500))
    assert online.update().warnings == ()
    online.add(counts=counts(QUTRIT.conj(), shots=500))
    assert "drift" in messages(online.update())
    assert list(messages(reconstruct(Qutrit(), counts=[[900, 50, 50]] * 4))) == ["misfit"]


def test_other_data_get_their_figures_and_the_checks_that_need_more_say_so():
    rng = np.random.default_rng(0)
    phase = rng.uniform(0, 2 * np.pi, 3000)
    columns = {"phase": phase, "quadrature": QuadratureSampler(states.fock(1)).sample(phase, rng)}
    estimate = reconstruct(Samples(), target="fock:1", **columns)
    assert estimate.metrics == pytest.approx(
        reconstruct(Homodyne(3, exact=True), target="fock:1", **columns).metrics
    )
    assert list(messages(estimate)) == ["unchecked"]
    for code in ("drift", "misfit"):
        assert f"The check for {code} could not run (it needs" in messages(estimate)["unchecked"]
    with pytest.raises(InputError, match="depends on its data"):
        determinacy(Samples())


def test_a_model_that_gives_only_its_dimension_has_plain_levels():
    class Sized(Samples):
        space, dimension = Model.space, property(lambda self: 4)

    assert Sized().space == Levels(4)


@given(st.integers(0, 10**6))
def test_the_general_search_agrees_with_that_of_a_povm(seed):
    model, table = random_problem(seed)
    assert subspace_of(model.likelihood(table)).rank == model.measured_subspace(None).rank


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("measured", [27, 26, 9])
def test_the_general_search_agrees_with_that_of_pauli_settings(measured, exact, monkeypatch):
    if not exact:
        monkeypatch.setattr(measured_subspace, "MAX_EXACT_DIMENSION", 2)
    model, table = Pauli(3), np.ones((27, 8)) * (np.arange(27) < measured)[:, None]
    statistics = model.statistics()
    statistics.add({"counts": table})
    likelihood = statistics.likelihood()
    found, known = subspace_of(likelihood), model.measured_subspace(statistics)
    assert (found.rank == 64) == (known.rank == 64)
    assert found.rank == pytest.approx(known.rank, abs=0 if exact else 12)
    probe = np.random.default_rng(0).normal(size=(8, 8)) + 0j
    assert found.unmeasured(probe + probe.T) == pytest.approx(known.unmeasured(probe + probe.T), abs=1e-4)
