"""`reconstruct two-mode`, `replay two-mode` and `inspect`, on two unequal coherent states."""

import json
import shlex

import numpy as np
import pytest
import qutip

from tests.support.commands import command, refusal, result_of
from tomo_daq import load_estimate

ALPHAS = np.array([0.4 + 0.3j, -0.2 + 0.5j])
SHOTS = 4000


def shots(efficiency=1.0):
    rng = np.random.default_rng(3)
    phase = rng.choice(np.arange(5) * np.pi / 5, (SHOTS, 2))
    mean = np.sqrt(2 * np.asarray(efficiency)) * (ALPHAS * np.exp(-1j * phase)).real
    return phase, rng.normal(mean, 0.5**0.5)


def fidelity(rho):
    levels = round(len(rho) ** 0.5)
    ket = qutip.tensor(*(qutip.coherent(levels, alpha) for alpha in ALPHAS)).full().ravel()
    return (ket.conj() @ rho @ ket).real


@pytest.fixture
def table(tmp_path):
    np.savetxt(tmp_path / "pairs.csv", np.hstack(shots()), header="theta_a theta_b x_a x_b")
    return tmp_path / "pairs.csv"


@pytest.fixture
def in_volts(tmp_path):
    """The words for a lossy record in volts, with its vacuum."""
    phase, quadrature = shots([0.9, 0.6])
    vacuum = np.random.default_rng(5).normal(0, 0.5**0.5, (3000, 2))
    gain, offset = np.array([0.01, 0.04]), np.array([0.2, -0.1])
    np.savez(tmp_path / "volts.npz", phase=phase, quadrature=quadrature * gain + offset)
    np.save(tmp_path / "vacuum.npy", vacuum * gain + offset)
    return [
        tmp_path / "volts.npz",
        "--vacuum",
        tmp_path / "vacuum.npy",
        "--efficiency",
        "0.9,0.6",
        "--cutoff",
        2,
    ]


def test_a_table_needs_no_options(table):
    result = result_of("reconstruct", "two-mode", table)
    assert (result["shots"], result["converged"]) == (SHOTS, True)
    assert fidelity(result["rho"]) > 0.96


def test_the_vacuum_and_its_errors_reach_the_result_and_the_saved_estimate(in_volts, tmp_path):
    out = tmp_path / "state.npz"
    result = result_of("reconstruct", "two-mode", *in_volts, "--intervals", "--out", out)
    assert fidelity(result["rho"]) > 0.93
    assert result["error_budget"]["photons_in_mode_1"]["vacuum scale of mode 1"] > 0.05
    saved = load_estimate(out)
    assert np.array_equal(saved.rho, result["rho"])
    assert saved.model.efficiency == (0.9, 0.6)
    assert saved.model.scale_error == pytest.approx([6000**-0.5] * 2)


def test_a_file_a_replay_and_its_stored_run_agree(in_volts, endpoint, runs):
    direct = result_of("reconstruct", "two-mode", *in_volts, "--gap", 1e-3)
    streamed = result_of("replay", "two-mode", *in_volts, "--gap", 1e-3, "--to", endpoint, "--rate", 40_000)
    (run,) = runs.glob("*.sqlite")
    for result in (streamed, result_of("reconstruct", "run", run, "--gap", 1e-3)):
        assert result["shots"] == SHOTS
        assert result["log_likelihood"] == pytest.approx(direct["log_likelihood"], abs=2e-3)
        assert result["vacuum_variance_in_mode_1"] == direct["vacuum_variance_in_mode_1"]
    uncorrected = result_of("reconstruct", "run", run, "--efficiency", "0.9,1")["metrics"]
    assert uncorrected["photons_in_mode_1"] == pytest.approx(
        0.6 * direct["metrics"]["photons_in_mode_1"], abs=0.02
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--efficiency 0.9,0.8,0.7", "--efficiency is one number, or two"),
        ("--efficiency 0.9,80", "efficiency"),
        ("--vacuum-variance 0.5,0", "--vacuum-variance must be a positive number"),
        ("--offset nan", "--offset must be a finite number"),
        ("--phase-sign 1,2", "--phase-sign is 1 or -1"),
        ("--phases 0;90", "--phases is a list"),
        ("--cutoff 16", "15"),
    ],
)
def test_bad_options_are_refused(table, options, cause):
    assert cause in refusal("reconstruct", "two-mode", table, *options.split())


def test_a_bad_line_is_named(table):
    table.write_text(table.read_text() + "0.1 0.2 0.3 overload\n")
    assert f"pairs.csv, line {SHOTS + 2}: 'overload' in column 'x_b'" in refusal(
        "reconstruct", "two-mode", table
    )


def readings(path):
    return json.loads(command("inspect", path, "--json").stdout)["readings"]


def test_inspect_prints_the_one_command_that_reads_the_file(table, tmp_path):
    phase, quadrature = shots()
    np.savez(tmp_path / "pairs.npz", phase=phase, quadrature=quadrature)
    np.savetxt(tmp_path / "bare.txt", np.hstack([quadrature, phase])[:, [0, 2, 1, 3]])
    for path in (table, tmp_path / "pairs.npz", tmp_path / "bare.txt"):
        (reading,) = readings(path)
        assert (reading["measurement"], reading["shots"]) == ("two-mode", SHOTS)
        assert fidelity(result_of(*shlex.split(reading["command"])[1:], "--cutoff", 2)["rho"]) > 0.96


@pytest.mark.parametrize(
    ("header", "scale", "missing"),
    [
        ("phase,x1,x2", 1, ["--phase-mode"]),
        ("x1,x2", 1, ["--phases"]),
        ("phase1,phase2,x1,x2", [57, 57, 1, 0.001], ["--phase-unit", "--vacuum"]),
    ],
)
def test_inspect_asks_for_what_the_file_does_not_say(tmp_path, header, scale, missing):
    values = np.hstack(shots())[:300, 3 - header.count(",") :] * scale
    np.savetxt(tmp_path / "a.csv", values, delimiter=",", header=header)
    (reading,) = readings(tmp_path / "a.csv")
    assert (reading["command"], reading["problem"], list(reading["missing"])) == (None, "", missing)


def test_one_mode_at_two_phases_is_not_taken_for_two_modes(tmp_path):
    np.savez(tmp_path / "a.npz", phase=[0, 1.5], quadrature=shots()[1].T)
    assert [reading["measurement"] for reading in readings(tmp_path / "a.npz")] == ["homodyne"]


def test_a_time_and_a_ramp_are_not_taken_for_two_phases(tmp_path):
    time = np.linspace(0, 1e-3, SHOTS)
    np.savetxt(tmp_path / "scope.txt", np.column_stack([time, np.abs(time * 2e3 - 1), shots()[1]]))
    assert [reading["measurement"] for reading in readings(tmp_path / "scope.txt")] == ["homodyne"]


def test_the_command_for_one_mode_says_that_it_pools_two(tmp_path):
    phase, quadrature = shots()
    np.savez(tmp_path / "a.npz", phase=phase, quadrature=quadrature)
    assert (
        "reconstruct two-mode" in command("reconstruct", "homodyne", tmp_path / "a.npz", "--cutoff", 4).stderr
    )
