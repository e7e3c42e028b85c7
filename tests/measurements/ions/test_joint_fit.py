"""Fitting the readout and the state together."""

import numpy as np
import pytest

from tests.support.commands import refusal, result_of
from tests.support.ion_calibration import CalibratedRun
from tomo_daq import InputError, Ions, Pauli, PoissonReadout, reconstruct, refine_readout


@pytest.fixture(scope="module")
def run():
    return CalibratedRun(reference_shots=300, shots=30_000).take(0)


def limited(estimate):
    return "".join(notice.message for notice in estimate.warnings if notice.code == "calibration_limited")


def test_the_hint_is_given_and_following_it_narrows_the_interval(run):
    model, shots = run
    before = reconstruct(model, target="bell", **shots).with_intervals()
    refined = refine_readout(model, **shots)
    after = reconstruct(refined.model, target="bell", **shots).with_intervals()
    assert "`refine_readout`" in limited(before)
    assert not limited(after)
    assert not refined.warnings
    low, high = after.intervals["fidelity"]
    assert low < 0.97 < high
    assert high - low < 0.7 * np.ptp(before.intervals["fidelity"])
    assert refined.model.readout[0].bright_mean == pytest.approx(6, abs=0.05)
    assert Ions.model_validate_json(refined.model.model_dump_json()) == refined.model


def test_refining_twice_does_not_count_the_shots_twice(run):
    model, shots = run
    once = refine_readout(model, **shots).model
    twice = refine_readout(once, **shots).model
    first, second = (np.linalg.norm(each.readout[0].refined_errors, axis=0) for each in (once, twice))
    assert second == pytest.approx(first, rel=0.02)


def test_a_wild_count_does_not_move_the_readout(run):
    model, shots = run
    wild = shots | {"photons": np.r_[[[10**6]], shots["photons"][1:]]}
    assert refine_readout(model, **wild).model.readout[0].bright_mean == pytest.approx(6, abs=0.05)


def test_ions_that_have_dimmed_since_the_calibration_are_reported(run):
    model, shots = run
    dimmed = shots | {"photons": np.random.default_rng(0).binomial(shots["photons"], 0.8)}
    (warning,) = refine_readout(model, **dimmed).warnings
    assert (warning.code, "disagree" in warning.message) == ("readout_misfit", True)


def test_what_cannot_be_refined_is_refused(run):
    model, shots = run
    with pytest.raises(InputError, match="given as numbers"):
        refine_readout(model.replace(readout=PoissonReadout(bright_mean=6, dark_mean=0.3)), **shots)
    short = PoissonReadout(bright_mean=5, dark_mean=0.1, references=[[18, 2], [0, 0, 0, 0, 5, 10, 5]])
    with pytest.raises(InputError, match="too short to tell"):
        refine_readout(model.replace(ions=4, detectors="all", readout=short), **shots)
    with pytest.raises(InputError, match="needs an Ions model"):
        refine_readout(Pauli(qubits=2), **shots)
    with pytest.raises(InputError, match="no data"):
        refine_readout(model, setting=[], photons=[])


def test_reference_files_give_the_error_and_the_command_refines_them(run, tmp_path):
    model, shots = run
    for name, histogram in zip(("dark", "bright"), model.readout[0].references, strict=True):
        np.savetxt(tmp_path / f"{name}.csv", histogram, fmt="%d")
    experiment, data = tmp_path / "trap.toml", tmp_path / "shots.npz"
    head = 'ions = 2\nschedule = "parity"\n[readout]\nkind = "poisson"\n'
    experiment.write_text(
        f'{head}dark = "dark.csv"\nbright = "bright.csv"\nhistograms = true\nreference_ions = 1'
    )
    np.savez(data, setting=shots["setting"], photons=shots["photons"][:, 0])
    words = "reconstruct", "ions", data, "--experiment", experiment, "--target", "bell", "--intervals"
    plain, refined = result_of(*words), result_of(*words, "--refine-readout")
    assert "calibration_limited" in plain["codes"]
    assert "calibration_limited" not in refined["codes"]
    assert np.ptp(refined["intervals"]["fidelity"]) < 0.7 * np.ptp(plain["intervals"]["fidelity"])
    experiment.write_text(f"{head}bright_mean = 6\ndark_mean = 0.3")
    assert "--refine-readout needs the reference runs" in refusal(*words, "--refine-readout")
