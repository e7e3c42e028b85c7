"""Traces and unbroken records in arrays and tables, against sums that are worked out here."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat
from scipy.signal import lfilter

from tests.support.commands import command, refusal, result_of
from tomo_daq import InputError, TableFormat, read_homodyne
from tomo_daq.measurements.homodyne.files import array_traces, trace_shots

RNG = np.random.default_rng(3)
WEIGHTS = np.exp(-np.abs(np.arange(16) - 5) / 2)
WEIGHTS /= np.linalg.norm(WEIGHTS)
TRACES, PHASES = RNG.normal(0, 1, (12, 16)), RNG.uniform(0, 6, 12)
TIMES = 1e-9 * np.arange(16)

LAYOUTS = {
    "npy": ("a.npy", lambda path: np.save(path, TRACES), None),
    "npy in columns": ("a.npy", lambda path: np.save(path, TRACES.T), "columns"),
    "npz with times": ("a.npz", lambda path: np.savez(path, t=TIMES, volts=TRACES), None),
    "mat": ("a.mat", lambda path: savemat(path, {"data": TRACES}), None),
    "text": ("a.txt", lambda path: np.savetxt(path, TRACES), None),
    "times on top": ("a.txt", lambda path: np.savetxt(path, np.vstack([TIMES, TRACES])), None),
    "times at the left": ("a.txt", lambda path: np.savetxt(path, np.vstack([TIMES, TRACES]).T), "columns"),
    "numbered": ("a.npy", lambda path: np.save(path, np.column_stack([np.arange(12), TRACES])), "rows"),
}


@pytest.mark.parametrize(("name", "write", "traces_in"), LAYOUTS.values(), ids=LAYOUTS)
def test_each_trace_is_one_shot(tmp_path, monkeypatch, name, write, traces_in):
    monkeypatch.setattr(array_traces, "BLOCK_SAMPLES", 80)
    write(tmp_path / name)
    shots = read_homodyne(tmp_path / name, phases=[0], mode=WEIGHTS, traces_in=traces_in)
    assert_allclose(shots.columns()["quadrature"], TRACES @ WEIGHTS, atol=1e-5)
    assert "12 traces of 16 samples" in shots.notes[0]


@pytest.mark.parametrize(
    ("mode", "rate"), [("double-exponential:5:2", None), ("double-exponential:5e-9:2e-9", 1e9)]
)
def test_a_named_mode_is_in_samples_or_in_seconds(tmp_path, mode, rate):
    np.savez(tmp_path / "a.npz", traces=TRACES, phase=PHASES)
    found = read_homodyne(tmp_path / "a.npz", mode=mode, sample_rate=rate).columns()
    assert_allclose(found["quadrature"], TRACES @ WEIGHTS, atol=1e-5)
    assert_allclose(found["phase"], PHASES)


def test_a_file_for_each_trace(tmp_path):
    paths = [tmp_path / f"{number}.csv" for number in range(3)]
    for path, trace in zip(paths, TRACES, strict=False):
        np.savetxt(path, np.column_stack([TIMES, trace]), delimiter=",")
    found = read_homodyne(paths, mode=WEIGHTS, phase_mode="random").columns()
    assert_allclose(found["quadrature"], TRACES[:3] @ WEIGHTS, atol=1e-5)


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        (TRACES, {"phases": [0]}, "give their temporal `mode`"),
        (TRACES, {"mode": WEIGHTS}, "no phases.*`phase_mode="),
        (TRACES, {"mode": "boxcar:1e-9:5e-9"}, "counted in samples"),
        (TRACES, {"mode": "auto"}, "needs `vacuum`"),
        (TRACES, {"samples_per_shot": "auto"}, "needs `vacuum`"),
        (TRACES, {"samples_per_shot": 0}, "whole number"),
        (TRACES, {"samples_per_shot": 17, "phases": [0]}, "too short"),
        (TRACES, {"samples_per_shot": 8, "sideband": 1e6}, "`sample_rate`"),
        (TRACES * np.inf, {"mode": WEIGHTS}, "finite"),
        (TRACES, {"mode": WEIGHTS, "form": TableFormat(skip_missing=True)}, "not for traces"),
        (TRACES * 1j, {"mode": WEIGHTS}, "complex"),
        (np.stack([TRACES] * 2), {"mode": WEIGHTS}, "no matrix of traces"),
        (np.vstack([TIMES, TRACES]).T, {"mode": WEIGHTS}, "`traces_in="),
    ],
)
def test_unusable_traces(tmp_path, values, options, cause):
    np.save(tmp_path / "a.npy", values)
    with pytest.raises(InputError, match=cause):
        read_homodyne(tmp_path / "a.npy", **options).columns()


def test_an_unbroken_record_is_cut_and_the_rest_is_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(trace_shots, "BLOCK_SAMPLES", 100)
    record, phase = RNG.normal(0, 1, 1003), np.linspace(0, 6, 1003)
    np.savez(tmp_path / "a.npz", x=record, phase=phase)
    shots = read_homodyne(tmp_path / "a.npz", samples_per_shot=4, mode=[1, 1, -1, 1])
    found = shots.columns()
    assert_allclose(found["quadrature"], record[:1000].reshape(-1, 4) @ [0.5, 0.5, -0.5, 0.5], atol=1e-5)
    assert_allclose(found["phase"], phase[2:1000:4])
    assert "without the last 3 sample(s)" in shots.notes[0]


def test_a_vacuum_at_another_sample_rate_is_refused(tmp_path):
    for name, step in (("a.txt", 1e-9), ("v.txt", 2e-9)):
        np.savetxt(tmp_path / name, np.column_stack([step * np.arange(900), RNG.normal(0, 1, 900)]))
    with pytest.raises(InputError, match=r"time step of 2e-09, but .* 1e-09"):
        read_homodyne(tmp_path / "a.txt", vacuum=tmp_path / "v.txt", samples_per_shot=4, phases=[0])


def test_calibrating_first_gives_the_same_state_as_a_vacuum_file(tmp_path):
    rng, vacuum, weights = np.random.default_rng(4), tmp_path / "vacuum.npy", tmp_path / "mode.txt"
    np.savetxt(weights, WEIGHTS)
    np.save(vacuum, rng.normal(100, 5, (2000, 16)))
    for degrees in range(0, 180, 30):
        light = 10 * np.cos(np.radians(degrees - 90)) * WEIGHTS
        np.save(tmp_path / f"sig_{degrees}deg.npy", rng.normal(100 + light, 5, (400, 16)))
    words = ["reconstruct", "homodyne", *tmp_path.glob("sig*"), "--phase-pattern", "sig_{phase}deg.npy"]
    words += ["--cutoff", 5, "--target", "coherent:1j"]
    direct = result_of(*words, "--vacuum", vacuum, "--mode", weights)
    assert direct["metrics"]["fidelity"] > 0.97
    assert result_of(*words, "--vacuum", vacuum, "--mode", "auto")["metrics"]["fidelity"] > 0.96
    made = command("calibrate", "--vacuum", vacuum, "--mode", weights, "-o", tmp_path / "c.json")
    assert "samples wide" in made.stdout
    for again in ([], ["--vacuum", vacuum]):
        calibrated = result_of(*words, "--calibration", tmp_path / "c.json", *again)
        assert_allclose(calibrated["rho"], direct["rho"], atol=1e-3)
    assert "overwrite" in refusal("calibrate", "--vacuum", vacuum, "--mode", weights, "-o", vacuum)


@pytest.mark.parametrize("band", [[], ["--sideband", 2e7, "--sample-rate", 1e8]])
def test_an_oversampled_record_gives_independent_shots(tmp_path, band):
    """The signal has twice the vacuum's variance at all frequencies: thermal light of half a photon."""
    rng, signal, vacuum = np.random.default_rng(5), tmp_path / "a.npy", tmp_path / "v.npy"
    for path, size in ((signal, 2**0.5), (vacuum, 1)):
        np.save(path, lfilter([0.01], [1, -0.7], rng.normal(0, size, 300_000)))
    cutting = ["--vacuum", vacuum, "--samples-per-shot", "auto", *band]
    words = ["reconstruct", "homodyne", signal, "--cutoff", 8, "--phase-mode", "random"]
    direct = result_of(*words, *cutting)
    assert direct["metrics"]["mean_photon_number"] == pytest.approx(0.5, abs=0.05)
    assert "correlated" not in direct["codes"]
    assert command("calibrate", *cutting, "--signal", signal, "-o", tmp_path / "c.json").exit_code == 0
    assert_allclose(result_of(*words, "--calibration", tmp_path / "c.json")["rho"], direct["rho"], atol=1e-3)
    assert "wrong scale" in refusal(*words, "--calibration", tmp_path / "c.json", "--samples-per-shot", 2)
