import zipfile
from contextlib import closing

import h5py
import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose
from scipy.io import savemat

from tomo_daq.errors import InputError
from tomo_daq.io.tables import array_table
from tomo_daq.io.tables.base import TableFormat
from tomo_daq.measurements.homodyne.files.tables import read_homodyne

STEPS = np.array([0.0, 0.5, 1.0])
GRID = np.random.default_rng(2).normal(size=(3, 20))
PHASE, X = np.repeat(STEPS, 20), GRID.ravel()
MATRIX = np.column_stack([PHASE, X])
RECORDS = np.rec.fromarrays([X, PHASE], names=["x", "theta"])


def hdf5(path, arrays, matlab=False, **attributes):
    with h5py.File(path, "w", userblock_size=512 * matlab) as file:
        for name, values in arrays.items():
            file[name] = values
            file[name].attrs.update(attributes.get(name, {}))
    if matlab:
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "columns.npy": lambda path: np.save(path, MATRIX),
    "rows.npy": lambda path: np.save(path, MATRIX.T.astype(">f8")),
    "records.npy": lambda path: np.save(path, RECORDS),
    "named.npz": lambda path: np.savez_compressed(path, x=X, Theta_deg=np.degrees(PHASE), about={"a": 1}),
    "unnamed.npz": lambda path: np.savez(path, MATRIX),
    "grid.npz": lambda path: np.savez(path, phases=STEPS, quadratures=GRID),
    "vectors.mat": lambda path: savemat(path, {"theta": PHASE[:, None], "x": X, "operator": "me"}),
    "struct.mat": lambda path: savemat(path, {"run": {"theta": PHASE, "x": X}}, do_compression=True),
    "version4.mat": lambda path: savemat(path, {"data": MATRIX}, format="4"),
    "version73.mat": lambda path: hdf5(
        path,
        {"data": MATRIX.T, "who": np.uint16([[109], [101]]), "#refs#/a": X},
        matlab=True,
        who={"MATLAB_class": np.bytes_("char")},
    ),
    "vectors73.mat": lambda path: hdf5(path, {"s/theta": PHASE[None], "s/x": X[:, None]}, matlab=True),
    "units.h5": lambda path: hdf5(path, {"x": X, "phase": np.degrees(PHASE)}, phase={"units": "deg"}),
    "compound.h5": lambda path: hdf5(path, {"run/shots": RECORDS}),
    "grid.nc": lambda path: xarray.Dataset(
        {"scope_quadrature": (("lo_phase", "shot"), GRID)}, {"lo_phase": STEPS}
    ).to_netcdf(path, engine="h5netcdf"),
}


def assert_clean(path, **form):
    found = read_homodyne(path, form=TableFormat(**form)).columns()
    assert_allclose(found["phase"], PHASE)
    assert_allclose(found["quadrature"], X)


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_clean_result(tmp_path, monkeypatch, name):
    monkeypatch.setattr(array_table, "PIECE", 25)
    WRITERS[name](tmp_path / name)
    assert_clean(tmp_path / name)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_short_is_named(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=f"{name}: cannot be read"):
        read_homodyne(path).columns()


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"phase": PHASE, "x": X[1:]}, "do not match"),
        ({"phase": STEPS, "x": GRID[:, :3]}, "either axis"),
        ({"phase": STEPS, "x": np.where(GRID[1, 4] == GRID, np.nan, GRID)}, "index 1, 4: 'x' is nan"),
        ({"phase": PHASE, "x": X + 1j}, "complex"),
        ({"phase": [], "x": []}, "no rows"),
        ({"a": MATRIX, "b": MATRIX}, "`columns="),
        ({"a": MATRIX[:, ::-1]}, "may be swapped"),
        ({"a": np.zeros((2, 3, 4))}, "is not a table"),
        ({"a": np.array([{}])}, "no array of numbers"),
    ],
)
def test_unusable_arrays(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read_homodyne(tmp_path / "a.npz").columns()


def test_dataset_chooses_among_groups(tmp_path):
    hdf5(tmp_path / "a.h5", {"vacuum/phase": PHASE, "vacuum/x": 0 * X, "cat/phase": PHASE, "cat/x": X})
    with pytest.raises(InputError, match="'cat', 'vacuum' with `dataset`"):
        assert_clean(tmp_path / "a.h5")
    with pytest.raises(InputError, match="called 'dog'; it has 'cat/phase'"):
        assert_clean(tmp_path / "a.h5", dataset="dog")
    assert_clean(tmp_path / "a.h5", dataset="/cat")


def test_a_header_that_claims_a_huge_array_takes_no_memory(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("x.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(InputError, match="over 2 GB"):
        assert_clean(tmp_path / "a.npz")


def test_qcodes_runs_and_their_exports(tmp_path):
    from qcodes.dataset import Measurement, connect, new_experiment

    path = tmp_path / "lab.db"
    with closing(connect(path)) as connection:
        experiment = new_experiment("homodyne", "cat", conn=connection)
        for kind in ("array", "numeric"):
            measurement = Measurement(experiment)
            measurement.register_custom_parameter("lo_phase", unit="deg")
            measurement.register_custom_parameter("scope_quadrature", setpoints=["lo_phase"], paramtype=kind)
            with measurement.run() as saver:
                for phase, shots in zip(np.degrees(STEPS), GRID, strict=True):
                    saver.add_result(("lo_phase", phase), ("scope_quadrature", shots))
        saver.dataset.export("netcdf", path=tmp_path)
    with pytest.raises(InputError, match="`dataset`; the run ids are '2', '1'"):
        assert_clean(path)
    assert_clean(path, dataset="1")
    assert_clean(path, dataset="2")
    assert_clean(next(tmp_path.glob("*.nc")))
