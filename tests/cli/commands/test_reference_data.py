"""The commands on other people's data, against their authors' results or an independent fit."""

import numpy as np
import pytest

from tests.support.commands import result_of
from tests.support.stream_rig import ServiceProcess

STATES = ["Canonical_H", "Canonical_V", "Circular_Plus", "Diagonal_Minus"]


@pytest.fixture(scope="module")
def endpoint(tmp_path_factory):
    """Of `tomo-daq serve`, in a process of its own."""
    with ServiceProcess(tmp_path_factory.mktemp("runs")) as service:
        yield service.start().endpoint


@pytest.fixture(params=["reconstruct", "replay"])
def fit(request):
    to = ["--to", request.getfixturevalue("endpoint")] if request.param == "replay" else []
    return lambda *words: result_of(request.param, *words, *to)


@pytest.mark.parametrize(("matrix", "efficiency"), [("nocorr", 1), ("corr", 0.5)])
@pytest.mark.parametrize("state", STATES)
def test_single_rail_qubits(reference_data, fit, state, matrix, efficiency):
    """The data and matrices of arXiv:1905.08562, whose phase has the other sign."""
    folder = reference_data / "homodyne-single-rail"
    theirs = np.loadtxt(folder / f"Data_{state}_rho_{matrix}.txt").view(complex)
    words = [
        "homodyne",
        folder / f"Data_{state}.txt",
        "--cutoff",
        4,
        "--efficiency",
        efficiency,
        "--phase-sign",
        -1,
    ]
    exact, binned = fit(*words, "--exact", "--gap", 1e-6), fit(*words)
    assert np.abs(exact["rho"] - theirs).max() < 2e-5
    assert (exact["shots"], binned["shots"], exact["converged"], binned["converged"]) == (
        2000,
        2000,
        True,
        True,
    )
    assert not {"offset", "scale", "phase_unit"} & {*exact["codes"], *binned["codes"]}

    phase, x = np.loadtxt(folder / f"Data_{state}.txt").T
    best = unbinned(exact["rho"], -phase, x, efficiency)
    assert exact["log_likelihood"] == pytest.approx(best, abs=1e-4)
    assert best - unbinned(binned["rho"], -phase, x, efficiency) < 0.5


def unbinned(rho, phase, x, efficiency):
    """The log-likelihood, written out with nothing from the product."""
    from scipy.special import binom, eval_hermite, factorial

    n = np.arange(len(rho))
    losses = [
        np.diag(np.sqrt(binom(n[k:], k) * efficiency ** (n[k:] - k) * (1 - efficiency) ** k), k) for k in n
    ]
    lossy = sum(loss @ rho @ loss.T for loss in losses)
    kets = eval_hermite(n, x[:, None]) * np.exp(-(x[:, None] ** 2) / 2 + 1j * n * phase[:, None])
    kets /= np.sqrt(2**n * factorial(n) * np.sqrt(np.pi))
    return np.log(((kets.conj() @ lossy) * kets).sum(axis=1).real).sum()


@pytest.mark.parametrize(
    ("offset", "photons", "maximum"), [(0, 1.3214, -201239.41), (-0.2496, 1.2610, -200847.41)]
)
def test_gkp_state_from_one_file_per_phase(reference_data, offset, photons, maximum):
    """The data of Konno et al., Science 383, 289 (2024)."""
    degrees = [-90, -60, -30, 0, 30, 60]
    files = [reference_data / "homodyne-gkp" / f"quad_{phase}deg.npy" for phase in degrees]
    words = ["reconstruct", "homodyne", *files, "--cutoff", 15, "--offset", offset]
    found = result_of(*words, "--phase-pattern", "quad_{phase}deg.npy")
    listed = result_of(*words, "--phases", ",".join(map(str, degrees)), "--phase-unit", "deg")
    assert np.array_equal(found["rho"], listed["rho"])
    assert (found["shots"], "offset" in found["codes"]) == (123_672, offset == 0)
    assert found["metrics"]["mean_photon_number"] == pytest.approx(photons, abs=1e-3)
    assert found["metrics"]["purity"] == pytest.approx(0.4008, abs=1e-3)
    columns = [np.load(path) for path in files]
    phase = np.repeat(np.radians(degrees), [len(column) for column in columns])
    assert -0.01 < maximum - unbinned(found["rho"], phase, np.concatenate(columns) - offset, 1) < 0.5


@pytest.mark.parametrize("state", range(10))
def test_three_ions(reference_data, state):
    """The data and matrices of Starek et al., arXiv:2510.12457."""
    folder = reference_data / "ions-three-qubit"
    found = result_of("reconstruct", "qubits", folder / f"state{state}.csv", "--gap", 1e-4)
    with np.load(folder / "authors.npz") as authors:
        assert np.abs(np.linalg.eigvalsh(found["rho"] - authors["rho"][state])).sum() / 2 < 5e-4
    assert found["shots"] == 27 * 200


def test_photon_pairs(reference_data):
    """The counts of James, Kwiat, Munro and White, Phys. Rev. A 64, 052312 (2001)."""
    found = result_of(
        "reconstruct", "qubits", reference_data / "photons-james" / "counts.csv", "--target", "bell"
    )
    assert found["metrics"]["fidelity"] == pytest.approx(0.9597, abs=1e-4)
    assert np.linalg.eigvalsh(found["rho"]) == pytest.approx([0, 0, 0.0352, 0.9648], abs=1e-4)
    assert "misfit" in found["codes"]


def test_two_ions_before_one_detector(reference_data, fit):
    """The counts of Keith, Baldwin, Glancy and Knill, arXiv:1803.08245."""
    path = reference_data / "ions-two-ion-photons" / "summed_shots.csv"
    readout = ["--bright-mean", 30.1, "--dark-mean", 0.96, "--bright-state", 1]
    found = fit("ions", path, "--ions", 2, *readout, "--target", "bell")
    assert found["metrics"]["fidelity"] == pytest.approx(0.9821, abs=1e-3)
    assert (found["shots"], "purity" in found["undetermined"]) == (11_050, True)
