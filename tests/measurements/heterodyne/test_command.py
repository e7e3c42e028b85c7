"""`reconstruct heterodyne`, `replay heterodyne` and `inspect`, on a coherent state."""

import json
import shlex

import numpy as np
import pytest

from tests.support.commands import ALPHA, command, refusal, result_of, write_coherent
from tomo_daq import load_estimate

SHOTS = 5000
TARGET = ["--target", f"coherent:{ALPHA}"]


def amplified(alpha, added_noise=0.0, seed=3):
    """x + i p, referred to the input of an amplifier. Each photon of noise adds 1 to each variance."""
    noise = np.random.default_rng(seed).normal(size=(SHOTS, 2)) @ [1, 1j]
    return 2**0.5 * alpha + (1 + added_noise) ** 0.5 * noise


@pytest.fixture
def table(tmp_path):
    np.savetxt(tmp_path / "iq.csv", amplified(ALPHA).view(float).reshape(-1, 2), header="I Q")
    return tmp_path / "iq.csv"


@pytest.fixture
def in_volts(tmp_path):
    """The words for a noisy amplifier's record in volts, with its vacuum."""
    np.save(tmp_path / "on.npy", 0.01 * amplified(ALPHA, 0.5) + 0.2j)
    np.save(tmp_path / "off.npy", 0.01 * amplified(0, 0.5, seed=4) + 0.2j)
    return [
        tmp_path / "on.npy",
        "--vacuum",
        tmp_path / "off.npy",
        "--added-noise",
        0.5,
        "--cutoff",
        5,
        *TARGET,
    ]


def test_a_table_needs_no_options_and_the_other_sign_conjugates_it(table):
    result = result_of("reconstruct", "heterodyne", table, *TARGET)
    assert (result["shots"], result["codes"]) == (SHOTS, [])
    assert result["metrics"]["fidelity"] > 0.97
    mirrored = result_of("reconstruct", "heterodyne", table, "--phase-sign", -1)
    assert mirrored["rho"] == pytest.approx(result["rho"].conj(), abs=0.01)


def test_added_noise_is_corrected_and_the_vacuum_reaches_the_intervals(in_volts, tmp_path):
    out = tmp_path / "state.npz"
    result = result_of("reconstruct", "heterodyne", *in_volts, "--intervals", "--out", out)
    low, high = result["intervals"]["mean_photon_number"]
    assert 0.8 < low < abs(ALPHA) ** 2 < high < 1.2
    assert result["error_budget"]["mean_photon_number"]["vacuum scale"] > 0.05
    saved = load_estimate(out)
    assert np.array_equal(saved.rho, result["rho"])
    assert saved.model.efficiency == pytest.approx(2 / 3)


def test_a_file_a_replay_and_its_stored_run_agree(in_volts, endpoint, runs):
    direct = result_of("reconstruct", "heterodyne", *in_volts, "--gap", 1e-3)
    streamed = result_of("replay", "heterodyne", *in_volts, "--gap", 1e-3, "--to", endpoint)
    (run,) = runs.glob("*.sqlite")
    for result in (streamed, result_of("reconstruct", "run", run, "--gap", 1e-3)):
        assert result["shots"] == SHOTS
        assert result["log_likelihood"] == pytest.approx(direct["log_likelihood"], abs=2e-3)
        assert result["vacuum_variance"] == pytest.approx(1.5e-4, rel=0.05)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--efficiency 0.5 --added-noise 1", "not both"),
        ("--added-noise -0.5", "0 or more"),
        ("--efficiency 80", "efficiency"),
        ("--offset 1,2,3", "--offset is one number, or two"),
        ("--vacuum {table}", "also one of the signal files"),
        ("--vacuum {table} --vacuum-variance 2", "takes the place of"),
    ],
)
def test_bad_options_are_refused(table, options, cause):
    words = [word.format(table=table) for word in options.split()]
    assert cause in refusal("reconstruct", "heterodyne", table, *words)


def test_a_bad_line_is_named(table):
    table.write_text(table.read_text() + "0.1\n")
    assert f"iq.csv, line {SHOTS + 2}: '0.1' has 1 value(s)" in refusal("reconstruct", "heterodyne", table)


def readings(path):
    return json.loads(command("inspect", path, "--json").stdout)["readings"]


def test_inspect_prints_the_one_command_that_reads_the_file(table, tmp_path):
    np.save(tmp_path / "a.npy", amplified(ALPHA))
    for path in (table, tmp_path / "a.npy"):
        (reading,) = readings(path)
        assert result_of(*shlex.split(reading["command"])[1:], *TARGET)["metrics"]["fidelity"] > 0.97


def test_inspect_asks_for_the_vacuum_of_volts(in_volts):
    (reading,) = readings(in_volts[0])
    assert (reading["command"], reading["shots"], list(reading["missing"])) == (None, SHOTS, ["--vacuum"])


def test_homodyne_files_are_not_taken_for_heterodyne(tmp_path):
    values = np.loadtxt(write_coherent(tmp_path / "named.txt", 300))
    np.savetxt(tmp_path / "bare.txt", values)
    np.savetxt(tmp_path / "spare.txt", np.c_[values, values[::-1, 1]], header="phase x y")
    for name in ("named.txt", "bare.txt", "spare.txt"):
        assert [reading["measurement"] for reading in readings(tmp_path / name)] == ["homodyne"]
    assert "column 1 looks like a phase" in refusal("reconstruct", "heterodyne", tmp_path / "bare.txt")
