import json

import numpy as np
import pytest
import qutip

from tests.support.ion_oracle import READOUT, draw, random_state
from tomo_daq import (
    InputError,
    Ions,
    Pauli,
    PoissonReadout,
    Setting,
    conditional_state,
    pauli_settings,
    purification_experiment,
    reconstruct,
    target_state,
)


def bell(name, weight):
    ket = target_state(f"bell:{name}", Pauli(qubits=2))
    return weight * np.outer(ket, ket.conj()) + (1 - weight) * np.eye(4) / 4


@pytest.fixture(scope="module")
def purified():
    model = purification_experiment(READOUT)
    rho = np.kron(np.diag([0, 0.4, 0.2, 0]), bell("psi+", 0.9)) + np.kron(
        np.diag([0.3, 0, 0, 0.1]), bell("phi-", 0.4)
    )
    return reconstruct(model, **draw(model, rho, 21_832))


def test_the_second_pairs_fidelity_given_the_first_pairs_result(purified):
    kept = conditional_state(purified, detector=0, bright=1, target="bell:psi+")
    rest = conditional_state(purified, detector=0, bright=[0, 2], target="bell:phi-")
    assert (kept.probability, kept.fidelity) == pytest.approx((0.6, 0.925), abs=0.015)
    assert (rest.probability, rest.fidelity) == pytest.approx((0.4, 0.55), abs=0.025)
    assert conditional_state(purified, bright=2).probability == pytest.approx(0.3, abs=0.015)
    assert (kept.ions, kept.determined, kept.undetermined) == ((2, 3), True, {"rho"})
    assert json.loads(json.dumps(kept.to_dict()))["fidelity"] == kept.fidelity


def test_an_undetermined_fidelity_is_not_printed(purified):
    result = conditional_state(purified, bright=1, target="ket:01")
    assert not result.determined
    assert "fidelity undetermined" in repr(result)
    assert "fidelity" not in result.to_dict()


def test_intervals_cover_the_truth_and_are_wide_where_nothing_is_known(purified):
    intervals = conditional_state(purified, bright=1, target="bell:psi+", confidence=0.99).intervals
    for name, truth in (("probability", 0.6), ("fidelity", 0.925)):
        low, high = intervals[name]
        assert truth - 0.04 < low < truth < high < truth + 0.04
    low, high = conditional_state(purified, bright=1, target="ket:01", confidence=0.95).intervals["fidelity"]
    assert high - low > 0.2


def test_any_group_against_qutip():
    model = Ions(
        ions=3, settings=pauli_settings(3), detectors=[[2], [1], [0]], readout=READOUT, bright_state=1
    )
    estimate = reconstruct(model, **draw(model, random_state(8, 0, rank=2), 1000))
    projector = qutip.tensor(qutip.qeye(2), qutip.fock_dm(2, 1), qutip.qeye(2))
    exact = (projector * qutip.Qobj(estimate.rho, dims=projector.dims) * projector).ptrace([0, 2])
    result = conditional_state(estimate, detector=1, bright=1)
    np.testing.assert_allclose(result.probability * result.rho, exact.full(), atol=1e-12)
    assert (result.ions, result.undetermined) == ((0, 2), set())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"detector": 2, "bright": 1}, "no detector 2"),
        ({"bright": 3}, "0 to 2 bright ions"),
        ({"bright": []}, "0 to 2 bright ions"),
        ({"bright": 1, "target": np.eye(16)[0]}, "dimension 16"),
    ],
)
def test_a_bad_condition_is_refused(purified, options, message):
    with pytest.raises(InputError, match=message):
        conditional_state(purified, **options)


def test_a_result_that_never_occurred_has_no_state():
    model = purification_experiment(READOUT)
    estimate = reconstruct(model, setting=np.zeros(50), photons=np.zeros((50, 2)))
    with pytest.raises(InputError, match="no shot has had 2 bright"):
        conditional_state(estimate, bright=2)


def test_a_conditional_fidelity_with_no_error_seen_has_the_binomial_interval():
    model = Ions(
        ions=2, settings=[Setting()], detectors="each", readout=PoissonReadout(bright_mean=30, dark_mean=0.5)
    )
    photons = np.random.default_rng(5).poisson([30, 0.5], (200, 2))
    estimate = reconstruct(model, setting=np.zeros(200), photons=photons)
    given = conditional_state(estimate, bright=1, target="ket:1", confidence=0.95)
    assert given.intervals["fidelity"] == pytest.approx((np.exp(-1.92 / 200), 1), abs=1e-3)
