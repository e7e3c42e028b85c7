"""What a model gets when it supplies only its map and its space."""

from functools import reduce
from itertools import product
from typing import Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.problems import random_problem
from tomo_daq import Homodyne, InputError, Model, OnlineEstimator, Pauli, determinacy, reconstruct
from tomo_daq.estimation.likelihood import Likelihood
from tomo_daq.models import (
    CountModel,
    DenseMap,
    Levels,
    Linear,
    Mode,
    Nonlinear,
    Qubits,
    Space,
    measured_subspace,
)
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


KETS = Qutrit().kets()
PROJECTORS = np.einsum("ja,jb->jab", KETS, KETS.conj())


def table_model(operators=PROJECTORS, shape=(4, 3), space=None, figures=None, likelihood=None):
    """A model as a newcomer would write it, with one of its parts exchanged."""

    class Spin(Space):
        dimension = 3

        def figures(self):
            return figures or {}

    class Table(CountModel):
        kind: Literal["table"] = "table"

        @property
        def space(self):
            return space or Spin()

        @property
        def shape(self):
            return shape

        def measurement(self):
            return DenseMap(operators)

        def likelihood(self, counts):
            return likelihood(counts) if likelihood else super().likelihood(counts)

    return Table()


def test_a_space_of_ones_own_gets_its_figures_with_intervals():
    figures = {"spin": Linear(np.diag([1, 0, -1])), "top": Nonlinear(lambda rho: rho[0, 0].real ** 2, (0, 1))}
    model = table_model(list(PROJECTORS), figures=figures)
    estimate = reconstruct(model, counts=counts(QUTRIT)).with_intervals(0.999, resamples=20)
    for name, truth in {"spin": 0.6**2 - 0.64**2, "top": 0.6**4}.items():
        low, high = estimate.intervals[name]
        assert truth - 0.05 < low < truth < high < truth + 0.05
    assert "spin" in estimate.to_xarray()


def test_a_ratio_is_undetermined_if_its_denominator_is():
    top = np.diag([1.0, 0, 0])
    figures = {"top": Linear(top), "ratio": Linear(top, given=top + PROJECTORS[3] + PROJECTORS[7])}
    estimate = reconstruct(table_model(figures=figures), counts=counts(QUTRIT) * [[1], [0], [0], [0]])
    assert estimate.undetermined == {"purity", "ratio"}
    assert estimate.metrics["top"] == pytest.approx(0.36, abs=0.02)


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        (
            {"operators": PROJECTORS * np.tile([1, 0.5, 1], 4)[:, None, None]},
            "row 0 do not sum to the identity",
        ),
        ({"operators": PROJECTORS.reshape(4, 3, 3, 3)}, "shape .outcomes, d, d."),
        ({"operators": PROJECTORS[:9]}, "its table has 12 cells"),
        ({"operators": np.triu(PROJECTORS)}, "not Hermitian"),
        ({"space": Mode(3)}, "dimension 3, but its space has 4"),
        ({"space": Qubits(11)}, "from 1 to 1024"),
        ({"space": Mode(3), "likelihood": Qutrit().likelihood}, "dimension 3, but its space has 4"),
        ({"figures": {"lowering": Linear(np.eye(3, k=1))}}, "'lowering' of Spin.*Hermitian"),
        ({"figures": {"purity": Linear(np.eye(3))}}, "already has"),
        ({"figures": {"trace": np.trace}}, "Linear.matrix. or Nonlinear"),
    ],
)
def test_a_faulty_model_is_refused_with_the_cause(parts, cause):
    with pytest.raises(InputError, match=cause):
        reconstruct(table_model(**parts), counts=counts(QUTRIT))


def test_a_table_may_have_one_dimension():
    online = OnlineEstimator(table_model(PROJECTORS / 4, shape=(12,)), target=QUTRIT)
    for seed in range(3):
        online.add(counts=counts(QUTRIT, seed).ravel())
    assert online.update().warnings == ()
    assert online.update().metrics["fidelity"] > 0.99
    online.add(counts=counts(QUTRIT.conj()).ravel())
    assert "drift" in messages(online.update())


def test_a_likelihood_with_a_total_is_fitted_and_never_passes_untested():
    lossy = PROJECTORS * np.linspace(0.3, 1, 12)[:, None, None]
    table = np.random.default_rng(0).poisson(2e4 * np.einsum("a,jab,b->j", QUTRIT.conj(), lossy, QUTRIT).real)

    def fitted(settings, table):
        model = table_model(
            shape=(12,),
            likelihood=lambda seen: Likelihood(DenseMap(lossy), seen, settings, total=lossy.sum(0)),
        )
        return reconstruct(model, counts=table, target=QUTRIT)

    together, apart, wrong = np.zeros(12, int), np.arange(12), table * np.tile([3, 1, 1], 4)
    assert fitted(together, table).warnings == ()
    assert fitted(together, table).metrics["fidelity"] > 0.99
    assert list(messages(fitted(together, wrong))) == ["misfit"]
    assert "misfit could not run" in messages(fitted(apart, wrong))["unchecked"]


def test_settings_need_not_be_numbered_without_gaps():
    settings = np.repeat([2, 5, 300, 301], 3)
    model = table_model(likelihood=lambda seen: Likelihood(DenseMap(PROJECTORS), seen.ravel(), settings))
    assert reconstruct(model, counts=counts(QUTRIT)).warnings == ()
    assert list(messages(reconstruct(model, counts=[[900, 50, 50]] * 4))) == ["misfit"]


class SixQubits(CountModel):
    """Pauli settings, without the built-in model's knowledge of what they fix."""

    kind: Literal["six"] = "six"
    space = property(lambda self: Qubits(6))
    shape = property(lambda self: (729, 64))

    def likelihood(self, counts):
        return Pauli(6).likelihood(counts)


def test_six_qubits_that_lack_one_setting_are_incomplete():
    """The setting left out is the one that the first random matrix of the search is least able to notice."""
    probe = np.random.default_rng(0).normal(size=(64, 64))
    probe = (probe + probe.T) / 2 + 0.5j * (probe - probe.T)
    paulis = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    overlaps = [abs(np.vdot(reduce(np.kron, string), probe)) for string in product(paulis, repeat=6)]
    statistics = SixQubits().statistics()
    statistics.add({"counts": np.ones((729, 64)) * (np.arange(729) != np.argmin(overlaps))[:, None]})
    assert not determinacy(SixQubits(), statistics).complete
    assert determinacy(SixQubits()).complete


def test_six_qubits_with_shots_in_one_setting_fix_only_what_it_sees():
    table = np.zeros((729, 64), int)
    table[-1, [0, -1]] = 500
    estimate = reconstruct(SixQubits(), counts=table, target="ghz")
    assert (list(messages(estimate)), estimate.undetermined) == (["incomplete"], {"purity", "fidelity"})
    estimate = reconstruct(SixQubits(), counts=table, target="ket:000000")
    assert estimate.metrics["fidelity"] == pytest.approx(0.5, abs=0.01)
