import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from tests.support.commands import refusal, result_of

KETS = np.array([[1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j]]) / np.sqrt(
    [[1], [1], [2], [2], [2], [2]]
)
OPERATORS = np.einsum("mi,mj->mij", KETS, KETS.conj())
RHO = np.array([[0.7, 0.1 - 0.2j], [0.1 + 0.2j, 0.3]])
COUNTS = np.round(1e6 * np.einsum("mij,ji->m", OPERATORS, RHO).real)


def test_the_outcome_may_be_the_first_or_the_last_index(tmp_path):
    savemat(tmp_path / "a.mat", {"E": np.moveaxis(OPERATORS, 0, -1), "N": COUNTS, "other": COUNTS[::-1]})
    np.savez(tmp_path / "b.npz", E=OPERATORS, N=COUNTS)
    assert "operators=NAME" in refusal("reconstruct", "povm", tmp_path / "a.mat")
    both = (tmp_path / "a.mat", tmp_path / "b.npz")
    found = result_of("reconstruct", "povm", *both, "--columns", "operators=E,counts=N")
    assert_allclose(found["rho"], RHO, atol=1e-3)
    assert found["shots"] == 2 * COUNTS.sum()


def test_the_reversed_axes_of_matlab_7_3_do_not_conjugate_the_state(tmp_path):
    stored = np.ascontiguousarray(np.moveaxis(OPERATORS, 0, -1).T)
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["E"], file["N"] = stored.view([("real", float), ("imag", float)]), COUNTS[None]
    with (tmp_path / "a.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    assert_allclose(result_of("reconstruct", "povm", tmp_path / "a.mat")["rho"], RHO, atol=1e-3)


@pytest.mark.parametrize(
    ("operators", "counts", "fault"),
    [
        (OPERATORS, COUNTS[:5], "(m, d, d)"),
        (-OPERATORS, COUNTS, "not positive"),
        (OPERATORS, COUNTS / 7, "--rates"),
        (OPERATORS, COUNTS * 0, "every count is zero"),
    ],
)
def test_unusable_arrays(tmp_path, operators, counts, fault):
    np.savez(tmp_path / "a.npz", E=operators, N=counts)
    assert fault in refusal("reconstruct", "povm", tmp_path / "a.npz")
