import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.support.commands import command, refusal, result_of
from tests.support.made_up_estimates import quadratures
from tomo_daq import Homodyne, InputError, Pauli, Sender, load_run, reconstruct
from tomo_daq_simulators import states

DATA = quadratures(states.coherent(0.3 + 0.6j), 4000)
MODEL = Homodyne(cutoff=6, efficiency=0.8, efficiency_error=0.03)
FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def sent(endpoint):
    with Sender(endpoint, MODEL, name="a <b>", target="coherent:0.75", best_phase=True) as run:
        run.send(**DATA)
        run.warn("clipped", "Some shots were clipped.")
    return run


def test_a_run_gives_its_own_estimate_by_id_or_by_file(sent, runs):
    stored = load_run(sent.id, runs)
    assert repr(stored).startswith("<Run 'a <b>': 4,000 homodyne shots, completed")
    estimate = load_run(stored.path).reconstruct()
    wanted = reconstruct(MODEL, target="coherent:0.75", best_phase=True, **DATA)
    assert estimate.metrics == pytest.approx(wanted.metrics)
    assert estimate.conditions == [
        "target coherent:0.75 at its best phase",
        "cutoff 6",
        "corrected for an efficiency of 0.8",
    ]
    assert "clipped" in [notice.code for notice in estimate.warnings]
    low, high = estimate.interval("fidelity")
    assert low < estimate.metrics["fidelity"] <= high


def test_changes_give_what_the_command_gives_and_leave_the_file_alone(sent, runs):
    stored = load_run(sent.id, runs)
    before = stored.path.read_bytes()
    estimate = stored.reconstruct(cutoff="auto", efficiency=1, target="fock:1", gap=0.01)
    flags = ["--cutoff", "auto", "--efficiency", "1", "--target", "fock:1", "--gap", "0.01"]
    printed = result_of("reconstruct", "run", sent.id, "--runs", runs, *flags)
    assert printed["metrics"] == pytest.approx(estimate.metrics)
    assert printed["conditions"] == estimate.conditions
    assert estimate.metrics["mean_photon_number"] == pytest.approx(0.45, abs=0.04)
    assert (estimate.model.efficiency_error, stored.model.for_refit(cutoff=5).efficiency_error) == (0, 0.03)
    assert "fidelity" not in stored.reconstruct(target=None).metrics
    assert stored.path.read_bytes() == before


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cutof": 3}, "`cutof` cannot be changed.*cutoff, efficiency"),
        ({"kind": "pauli"}, "`kind` cannot be changed"),
        ({"efficiency": 80}, "efficiency"),
        ({"phase_mode": "recover"}, "needs new phases"),
        ({"target": "ghz"}, "not a target"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused(sent, runs, changes, cause):
    with pytest.raises(InputError, match=cause):
        load_run(sent.id, runs).reconstruct(**changes)


def test_an_open_run_stays_as_it_was_loaded(endpoint, runs):
    with Sender(endpoint, Pauli(1)) as run:
        run.flush()
        with pytest.raises(InputError, match="no shots"):
            load_run(run.id, runs).reconstruct()
        run.send(counts=[[9, 1], [5, 5], [4, 6]])
        run.flush()
        stored = load_run(run.id, runs)
        run.send(counts=[[1, 9], [5, 5], [4, 6]])
        run.flush()
        estimate = stored.reconstruct()
    assert estimate.shots == 30
    assert "still being written" in estimate.warnings[0].message


def test_a_file_that_was_replaced_is_not_fitted_under_the_old_name(sent, runs, tmp_path):
    stored = load_run(shutil.copy(FIXTURES / "run-v1.sqlite", tmp_path / "a.sqlite"))
    assert np.isclose(stored.reconstruct().rho.trace(), 1)
    shutil.copy(load_run(sent.id, runs).path, stored.path)
    with pytest.raises(InputError, match="has been replaced"):
        stored.reconstruct()


def test_an_id_is_taken_by_inspect_and_an_unknown_one_names_the_folder(sent, runs):
    assert load_run(sent.id, runs).path.name in command("inspect", sent.id, "--runs", runs).stdout
    assert "--runs must name its folder" in refusal("reconstruct", "run", sent.id[:-1], "--runs", runs)
