"""`--phase-mode` for files, for replays and for stored runs."""

import numpy as np
import pytest

from tests.support.commands import command, refusal, result_of
from tomo_daq import InputError, read_homodyne
from tomo_daq_simulators.lecroy import SimulatedLeCroy

FIT = ["--cutoff", 6, "--target", "coherent:1"]
RECOVER = ["--phase-mode", "recover"]


def scan(path, seed=0, start=1.0):
    """Two fringes of a coherent state of amplitude 1, beside the time and the piezo's voltage."""
    time = np.linspace(0, 1, 4000)
    signal = np.random.default_rng(seed).normal(2**0.5 * np.cos(start + 4 * np.pi * time), 0.5**0.5)
    np.savetxt(path, np.column_stack([time, 3 * time, signal]), header="time piezo detector")
    return path


def test_each_file_is_a_stretch_and_every_shot_is_kept(tmp_path):
    paths = [scan(tmp_path / "a.txt"), scan(tmp_path / "b.txt", 1, start=3)]
    shots = read_homodyne(paths, phase_mode="recover")
    found = shots.columns()
    assert np.array_equal(found["quadrature"], np.concatenate([np.loadtxt(path)[:, 2] for path in paths]))
    assert np.array_equal(found["stretch"], np.repeat([0, 1], 4000))
    truth = np.concatenate([start + np.linspace(0, 4 * np.pi, 4000) for start in (1, 3)])
    assert np.mean(np.abs(np.cos(found["phase"]) - np.cos(truth))[found["phased"] == 1]) < 0.1
    assert "'piezo' is the ramp" in shots.notes[0]
    assert f"uncertain by {found['phase_error'].max():.2f} rad" in shots.warnings["phase_uncertain"].message


def test_a_replayed_scan_can_be_recovered_again_or_averaged(tmp_path, endpoint, runs):
    live = result_of("replay", "homodyne", scan(tmp_path / "a.txt"), *FIT, *RECOVER, "--to", endpoint)
    (stored,) = runs.glob("*.sqlite")
    again = result_of("reconstruct", "run", stored, *RECOVER)
    assert min(live["metrics"]["fidelity"], again["metrics"]["fidelity"]) > 0.98
    averaged = result_of("reconstruct", "run", stored, "--phase-mode", "random")
    assert abs(averaged["rho"][0, 1]) < 1e-9
    assert averaged["rho"][0, 0].real == pytest.approx(np.exp(-1), abs=0.04)


def test_a_run_with_false_phases_is_mended(tmp_path, endpoint, runs):
    words = ["replay", "homodyne", scan(tmp_path / "a.txt"), *FIT, "--to", endpoint, "--best-phase"]
    assert "target_phase" in result_of(*words, "--columns", "phase,-,quadrature")["metrics"]
    (stored,) = runs.glob("*.sqlite")
    before = result_of("reconstruct", "run", stored)
    assert "not_phase" in before["codes"]
    assert "target_phase" in before["metrics"]
    after = result_of("reconstruct", "run", stored, *RECOVER)
    assert after["metrics"]["fidelity"] > 0.98
    assert "not_phase" not in after["codes"]


def test_the_warning_of_a_false_phase_names_the_option(tmp_path):
    words = ["reconstruct", "homodyne", scan(tmp_path / "a.txt"), *FIT, "--columns", "-,phase,quadrature"]
    (line,) = [line for line in command(*words).output.splitlines() if "not_phase" in line]
    assert "--phase-mode recover" in line


def test_a_scan_that_cannot_be_recovered_is_not_fitted(tmp_path):
    np.save(tmp_path / "locked.npy", np.random.default_rng(0).normal(2, 0.5**0.5, 4000))
    words = ["reconstruct", "homodyne", tmp_path / "locked.npy", *FIT, *RECOVER]
    assert "locked.npy: the phases cannot be recovered" in refusal(*words)
    assert "takes the place of --phases" in refusal(*words, "--phases", 0)


def test_only_a_homodyne_run_takes_a_phase_mode(tmp_path, endpoint, runs):
    (tmp_path / "a.csv").write_text("setting,0,1\nX,60,40\nY,45,55\nZ,80,20\n")
    result_of("replay", "qubits", tmp_path / "a.csv", "--to", endpoint)
    assert "only for homodyne runs" in refusal("reconstruct", "run", *runs.glob("*.sqlite"), *RECOVER)


def test_waveforms_need_neither_a_monitor_nor_a_calibration_file(tmp_path):
    with SimulatedLeCroy("recorder", state="coherent:1", efficiency=1, paced=False) as bench:
        bench.save_traces(tmp_path / "signal", 4)
        bench.signal_shutter(False)
        bench.save_traces(tmp_path / "vacuum", 4)
    words = [
        "reconstruct",
        "homodyne",
        *tmp_path.glob("signal/C1*"),
        *FIT,
        "--vacuum",
        tmp_path / "vacuum/C1*",
    ]
    assert "--phase-mode recover" in refusal(*words)
    assert result_of(*words, *RECOVER)["metrics"]["fidelity"] > 0.95
    averaged = result_of(*words, "--phase-mode", "random")
    assert averaged["metrics"]["mean_photon_number"] == pytest.approx(1, abs=0.15)


def squeezed_sweep(path, fringes, seed):
    """One column: squeezed vacuum of r = 0.4 under a single linear sweep."""
    phase = np.linspace(0, 2 * np.pi * fringes, 6000 * fringes) + seed
    variance = (np.exp(-0.8) * np.cos(phase) ** 2 + np.exp(0.8) * np.sin(phase) ** 2) / 2
    np.savetxt(path, np.random.default_rng(seed).normal(0, np.sqrt(variance)))
    return ["reconstruct", "homodyne", path, "--cutoff", 8, "--target", "squeezed:0.4", *RECOVER]


@pytest.mark.parametrize("seed", range(3))
def test_one_fringe_of_squeezed_vacuum_needs_no_ramp(tmp_path, seed):
    assert result_of(*squeezed_sweep(tmp_path / "a.txt", 1, seed))["metrics"]["fidelity"] > 0.97


def test_a_long_even_sweep_is_recovered_once_it_is_declared(tmp_path):
    words = squeezed_sweep(tmp_path / "a.txt", 3, 0)
    assert "say so with --one-sweep" in refusal(*words)
    assert result_of(*words, "--one-sweep")["metrics"]["fidelity"] > 0.98
    assert "only for --phase-mode recover" in refusal(*words[:-2], "--one-sweep")
    with pytest.raises(InputError, match="`one_sweep` is only for"):
        read_homodyne(tmp_path / "a.txt", phase_mode="random", one_sweep=True)
