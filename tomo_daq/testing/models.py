"""The conformance suite for a measurement model."""

import json
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from numpy.typing import ArrayLike

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.estimator import OnlineEstimator
from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix, Statistics
from tomo_daq.estimation.linalg import inner, is_hermitian
from tomo_daq.models.base import Model
from tomo_daq.models.registry import parse_model
from tomo_daq.models.spaces.metrics import density_matrix, fidelity
from tomo_daq.runs.folder import find_run
from tomo_daq.runs.reader import RunFile
from tomo_daq.stream import Sender, private_service
from tomo_daq.view.plots import save_plot

FAULTS = {"not_converged", "outlier", "drift", "misfit"}
"""The warnings that good data must not raise."""


class ModelConformance:
    """Tests that every model must pass. Subclass it under a name that starts with "Test".

    The subclass supplies the fixtures `model` and `state`, and the method `simulate`. Choose a complex state
    with no symmetry, which shows up conjugated phases and swapped factors. Simulate with formulas of your
    own: data drawn from the model's own probabilities would share its mistakes.
    """

    shots = 20_000
    """About how many `simulate` is asked for at a time."""

    @pytest.fixture
    def model(self) -> Model:
        """The measurement under test. It must be installed, and must fix the fidelity to `state`."""
        raise NotImplementedError("override the fixture `model`")

    @pytest.fixture
    def state(self) -> ArrayLike:
        """The true state, as a ket of the model's dimension."""
        raise NotImplementedError("override the fixture `state`")

    def simulate(self, model: Any, shots: int, rng: np.random.Generator) -> Mapping[str, ArrayLike]:
        """The columns of about `shots` shots on the true state, from all settings."""
        raise NotImplementedError("override the method `simulate`")

    @pytest.fixture
    def batches(self, model: Model) -> list[Mapping[str, ArrayLike]]:
        """Two independent batches."""
        return [self.simulate(model, self.shots, np.random.default_rng(seed)) for seed in (1, 2)]

    @pytest.fixture
    def estimate(self, model: Model, state: ArrayLike, batches: list[Mapping[str, ArrayLike]]) -> Estimate:
        """The estimate from both batches, with the true state as its target."""
        online = OnlineEstimator(model, target=state)
        for batch in batches:
            online.add(**batch)
        return online.update()

    def test_the_model_is_found_again_from_its_json(self, model: Model) -> None:
        description = json.loads(json.dumps(model.model_dump(mode="json"), allow_nan=False))
        assert parse_model(description) == model
        assert pickle.loads(pickle.dumps(model)) == model
        with pytest.raises(InputError, match="no_such_field"):
            parse_model(description | {"no_such_field": 1})

    def test_checked_columns_can_travel(self, model: Model, batches: list[Mapping[str, ArrayLike]]) -> None:
        batch = model.check(batches[0])
        assert {column.dtype.name for column in batch.values()} <= {"float64", "int64"}
        assert model.shots(batch) > 0
        for name, column in model.check(batch).items():
            assert np.array_equal(column, batch[name]), "the service checks a checked batch again"

    def test_bad_columns_are_refused(self, model: Model, batches: list[Mapping[str, ArrayLike]]) -> None:
        good = model.check(batches[0])
        bad: list[Mapping[str, ArrayLike]] = [{}, {**good, "no_such_column": [1.0]}]
        for name, column in good.items():
            bad += [{**good, name: np.full(column.shape, value)} for value in (np.nan, "text")]
        for columns in bad:
            with pytest.raises(InputError):
                model.check(columns)

    def test_statistics_add_up_and_copies_stay_as_they_were(
        self, model: Model, batches: list[Mapping[str, ArrayLike]]
    ) -> None:
        rho = _random_state(model.dimension)
        first, second, both = (_folded(model, part) for part in (batches[:1], batches[1:], batches))
        twin, earlier, before = first.copy(), first.likelihood(), first.likelihood()(rho)
        first.merge(second)
        assert first.shots == both.shots == sum(model.shots(model.check(batch)) for batch in batches)
        assert first.likelihood()(rho) == pytest.approx(both.likelihood()(rho))
        first.add(model.check(batches[0]))
        assert twin.likelihood()(rho) == earlier(rho) == before
        assert pickle.loads(pickle.dumps(twin)).likelihood()(rho) == before

    def test_the_operator_is_the_adjoint_of_the_probabilities(self, estimate: Estimate) -> None:
        assert estimate.statistics is not None
        likelihood, rho = estimate.statistics.likelihood(), _random_state(len(estimate.rho))
        measurement = likelihood.measurement
        weights = np.random.default_rng(0).uniform(size=len(likelihood.counts))
        assert measurement.dimension == estimate.model.dimension
        assert measurement.probabilities(rho).shape == likelihood.counts.shape == likelihood.settings.shape
        assert measurement.probabilities(rho).min() > -1e-9
        assert measurement.probabilities(-2 * rho) == pytest.approx(-2 * measurement.probabilities(rho))
        assert is_hermitian(measurement.operator(weights))
        assert inner(measurement.operator(weights), rho) == pytest.approx(
            weights @ measurement.probabilities(rho)
        )

    def test_the_true_state_is_found_without_a_false_alarm(
        self, estimate: Estimate, state: ArrayLike
    ) -> None:
        assert [str(notice) for notice in estimate.warnings if notice.code in FAULTS] == []
        assert "fidelity" not in estimate.undetermined
        low, high = estimate.interval("fidelity", confidence=0.9999)
        assert 0.9 < low <= estimate.metrics["fidelity"] <= high
        assert high > fidelity(density_matrix(state), state) - 0.1 * (high - low)

    def test_an_estimate_can_be_shown_and_saved(self, estimate: Estimate, tmp_path: Path) -> None:
        assert "fidelity" in str(estimate)
        assert json.loads(json.dumps(estimate.to_dict(), allow_nan=False))["shots"] == estimate.shots
        assert np.array_equal(estimate.to_xarray()["rho"], estimate.rho)
        save_plot(estimate, tmp_path / "state.png")
        assert (tmp_path / "state.png").stat().st_size > 0

    def test_a_service_and_its_run_file_give_the_same_estimate(
        self, estimate: Estimate, batches: list[Mapping[str, ArrayLike]], tmp_path: Path
    ) -> None:
        with private_service(tmp_path) as service:
            with Sender(service.endpoint, estimate.model) as run:
                for batch in batches:
                    run.send(**batch)
            streamed = run.estimate()
        assert (streamed.model, streamed.shots) == (estimate.model, estimate.shots)
        assert streamed.log_likelihood == pytest.approx(estimate.log_likelihood, abs=0.2)
        with RunFile(find_run(tmp_path, run.id)) as stored:
            likelihood = _folded(stored.model, list(stored.batches())).likelihood()
        assert likelihood(estimate.rho) == pytest.approx(estimate.log_likelihood)


def _folded(model: Model, batches: list[Any]) -> Statistics:
    statistics = model.statistics()
    for batch in batches:
        statistics.add(model.check(batch))
    return statistics


def _random_state(dimension: int) -> Matrix:
    factor = np.random.default_rng(0).normal(size=(dimension, 2 * dimension)).view(np.complex128)
    return factor @ factor.conj().T / inner(factor, factor)
