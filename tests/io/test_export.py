import errno
import json
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from scipy.io import loadmat

from tests.support import made_up_estimates as examples
from tests.support.made_up_estimates import KET, made_up
from tomo_daq import InputError, Pauli, Window
from tomo_daq.analysis.uncertainty.claims import Claim
from tomo_daq.errors import Notice
from tomo_daq.io.export import export

FIXTURES = Path(__file__).parent / "fixtures"
SUFFIXES = [".nc", ".npz", ".mat"]


def sample():
    return made_up(
        Pauli(2),
        KET,
        target=np.eye(4)[0],
        window=Window(shots=1000),
        converged=False,
        undetermined=["purity"],
        warnings=[Notice("misfit", 'χ² is "large" \0')],
        intervals={"fidelity": (0.6, 0.7), "population:01": (0.3, 0.4)},
        confidence=0.9,
    )


def read(path):
    """As a user would, with no code of ours."""
    if path.suffix == ".npz":
        with np.load(path, allow_pickle=False) as arrays:
            return dict(arrays)
    if path.suffix == ".mat":
        return {k: v for k, v in loadmat(path, squeeze_me=True).items() if not k.startswith("__")}
    dataset = xarray.load_dataset(path, engine="h5netcdf")
    found = {name: variable.values for name, variable in dataset.variables.items()} | dataset.attrs
    for name in {"rho", "target"} & {name.removesuffix("_real") for name in found}:
        found[name] = found.pop(f"{name}_real") + 1j * found.pop(f"{name}_imag")
    return found


@pytest.mark.parametrize("stored", [False, True], ids=["new", "stored"])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_holds_the_whole_estimate(tmp_path, suffix, stored):
    export(sample(), tmp_path / f"estimate{suffix}")
    found = read(tmp_path / f"estimate{suffix}")
    if stored:
        now, found = found, read(FIXTURES / f"estimate-v1{suffix}")
        assert set(found) <= set(now)
    np.testing.assert_array_equal(found["rho"], np.outer(KET, KET.conj()))
    assert list(found["row"]) == ["00", "01", "10", "11"]
    assert (found["format_version"], found["shots"], found["gap"], found["converged"]) == (
        1,
        1000,
        0.01,
        False,
    )
    assert found["fidelity"] == pytest.approx(0.64)
    assert np.isnan(found["purity"])
    intervals = dict(zip(found["figure"], found["intervals"].tolist(), strict=True))
    assert intervals == {"fidelity": [0.6, 0.7], "population:01": [0.3, 0.4]}
    assert found["confidence"] == 0.9
    assert json.loads(str(found["model"])) == {"kind": "pauli", "qubits": 2}
    assert json.loads(str(found["warnings"])) == [{"code": "misfit", "message": 'χ² is "large" \0'}]
    assert json.loads(str(found["window"]))["shots"] == 1000


@pytest.mark.parametrize("make", examples.KINDS)
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_kind_of_estimate_is_saved_exactly(tmp_path, suffix, make):
    export(make(), tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(read(tmp_path / f"a{suffix}")["rho"], make().rho)


def test_h5py_reads_the_hdf5_file(tmp_path):
    export(sample(), tmp_path / "a.H5")
    with h5py.File(tmp_path / "a.H5") as file:
        assert file["rho_imag"][1, 0] == pytest.approx(0.48)


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.csv.*\.nc"):
        export(sample(), tmp_path / "a.csv")


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("old", [{}, {"a.nc": b"old"}])
def test_a_failure_leaves_the_folder_as_it_was(tmp_path, monkeypatch, failure, old):
    def fail(descriptor):
        raise failure

    for name, content in old.items():
        (tmp_path / name).write_bytes(content)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        export(sample(), tmp_path / "a.nc")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == old


@pytest.mark.skipif(os.name == "nt", reason="links and modes are POSIX's")
def test_a_link_and_its_file_mode_survive(tmp_path):
    (tmp_path / "real.npz").touch(0o600)
    (tmp_path / "link.npz").symlink_to("real.npz")
    export(sample(), tmp_path / "link.npz")
    assert (tmp_path / "link.npz").is_symlink()
    assert (tmp_path / "real.npz").stat().st_mode & 0o777 == 0o600
    assert read(tmp_path / "real.npz")["shots"] == 1000


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_holds_both_kinds_of_interval_the_budget_and_the_verdict(tmp_path, suffix):
    estimate = made_up(
        Pauli(2),
        KET,
        intervals={"purity": (0.7, 1.0)},
        other_intervals={"purity": (0.8, 1.0)},
        anytime=True,
        error_budget={"purity": {"shots": 0.25, "readout": 0.75, "scale": None}},
        verdict=Claim.parse("purity > 0.5").verdict((0.7, 1.0), 0.95),
    )
    export(estimate, tmp_path / f"a{suffix}")
    found = read(tmp_path / f"a{suffix}")
    assert found["anytime"]
    lows = [found[name].ravel()[0] for name in ("intervals", "anytime_intervals", "plain_intervals")]
    assert lows == [0.7, 0.7, 0.8]
    assert list(found["source"]) == ["shots", "readout", "scale"]
    np.testing.assert_array_equal(found["error_budget"].ravel(), [0.25, 0.75, np.nan])
    assert json.loads(str(found["verdict"])) == estimate.to_dict()["verdict"]
    assert estimate.to_dict()["error_budget"] == estimate.error_budget
    assert "variance: shots 25%, readout 75%" in str(estimate)
    assert "error of the scale unknown, not included" in str(estimate)
