import copy
import json
import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pytest

from tests.support.scenarios import READOUT, light, noisy, trap
from tomo_daq import Estimate, Homodyne, InputError, Ions, Pauli, parity_scan, reconstruct, wigner
from tomo_daq.errors import Notice
from tomo_daq_simulators import states


@pytest.fixture(scope="module")
def estimate():
    scenario = light(states.with_loss(states.fock(1), 0.8), Homodyne(cutoff=4), 3000, "fock:1")
    return scenario.estimate(0).with_intervals(resamples=10).with_warnings([Notice("clipping", "a little")])


def assert_immutable(estimate):
    with pytest.raises(FrozenInstanceError):
        estimate.shots = 1
    for array in (estimate.rho, estimate.target):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    for mapping in (estimate.intervals, estimate.bias):
        with pytest.raises(TypeError):
            mapping["purity"] = 2
    estimate.metrics["purity"] = 2
    assert estimate.metrics["purity"] < 1


def test_it_is_immutable_and_so_are_its_copies(estimate):
    for twin in (estimate, pickle.loads(pickle.dumps(estimate)), copy.deepcopy(estimate)):
        assert_immutable(twin)
        assert twin.to_dict() == estimate.to_dict()
        assert twin.interval("fidelity") == estimate.intervals["fidelity"]


def test_its_dictionary_is_strict_json(estimate):
    result = json.loads(json.dumps(estimate.to_dict(), allow_nan=False))
    assert result["intervals"]["fidelity"] == list(estimate.intervals["fidelity"])
    assert (result["confidence"], list(result["bias"])) == (
        0.95,
        ["purity", "squeezing_db", "antisqueezing_db"],
    )
    assert result["warnings"] == [{"code": "clipping", "message": "a little"}]
    assert result["metrics"]["wigner_origin"] == pytest.approx(wigner(estimate.rho, [0])[0, 0])
    assert "undetermined" not in result


def test_the_summary_gives_values_intervals_and_warnings(estimate):
    low, high = estimate.intervals["fidelity"]
    assert f"{estimate.metrics['fidelity']:.4f}  95% interval {low:.4f} to {high:.4f}" in str(estimate)
    for words in ("3,000 shots", "W(0,0)", "estimated bias", "warning clipping: a little"):
        assert words in str(estimate)


def test_the_summary_gives_a_figure_that_is_not_a_metric(estimate):
    line = str(estimate.with_intervals(figures="population:0")).splitlines()[-2]
    assert line.split()[:3] == ["population:0", f"{estimate.rho[0, 0].real:.4f}", "95%"]
    assert "mine" in str(estimate.with_intervals(figures={"mine": np.eye(5)}))


def test_a_fit_that_has_not_converged_says_so():
    estimate = reconstruct(Pauli(1), counts=[[90, 10], [50, 50], [30, 70]], max_iterations=0)
    assert "NOT CONVERGED" in str(estimate)
    assert [notice.code for notice in estimate.warnings] == ["not_converged"]


def test_an_undetermined_fidelity_of_ions_is_never_given():
    model = Ions(ions=2, settings=parity_scan(8), readout=READOUT)
    fixed, loose = (trap(model, noisy("bell", 2, 0.9), 2000, name).estimate(0) for name in ("bell", "ket:01"))
    scan = ["parity_contrast", "parity_phase", "ghz_population"]
    assert (list(fixed.metrics), list(loose.metrics)) == (["purity", "fidelity", *scan], ["purity", *scan])
    assert fixed.undetermined == {"purity", "concurrence", "negativity"}
    assert loose.to_dict()["undetermined"] == ["concurrence", "fidelity", "negativity", "purity"]
    (line,) = (line for line in str(loose).splitlines() if line.startswith("  fidelity"))
    assert line.split()[:2] == ["fidelity", "UNDETERMINED:"]
    assert list(fixed.bootstrap(resamples=2)) == ["fidelity", *scan]
    with pytest.raises(InputError, match="do not fix the fidelity"):
        loose.bootstrap("fidelity")
    assert pickle.loads(pickle.dumps(fixed.statistics.likelihood()))(fixed.rho) == pytest.approx(
        fixed.log_likelihood
    )


def test_without_its_data_it_says_where_to_get_intervals():
    fit = {"log_likelihood": 0.0, "gap": 0.0, "converged": True, "iterations": 0, "evaluations": 0}
    received = Estimate.assemble(rho=np.eye(2, dtype=complex) / 2, model=Pauli(1), shots=1, **fit)
    assert (received.metrics, received.warnings) == ({"purity": 0.5}, ())
    with pytest.raises(InputError, match=r"estimate\(intervals=True\)"):
        received.with_intervals()
