"""Heterodyne tables and arrays give the numbers that were saved, with x and p in their places."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tomo_daq import InputError, TableFormat
from tomo_daq.measurements.heterodyne.files.tables import read_heterodyne

_rng = np.random.default_rng(17)
ARMS = _rng.normal([0.3, -0.8], [1.0, 1.4], (60, 2))
COMPLEX = ARMS @ [1, 1j]
TIME = np.arange(60) * 1e-6


def write(path, header, values=ARMS):
    np.savetxt(path, values, delimiter=",", header=header, comments="")
    return path


def read(path, columns=None, **options):
    return read_heterodyne(path, form=TableFormat(columns=columns), **options)


def assert_shots(shots, expected=ARMS):
    found = shots.columns()
    assert_allclose(np.column_stack([found["x"], found["p"]]), expected, atol=1e-10)


@pytest.mark.parametrize(
    "header",
    ["x,p", "I,Q", "re,im", "Real part,Imaginary part", "X,Y", "q,p", "I_data,Q_data", "ch1_I,ch1_Q",
     "x quadrature,p quadrature", "In-phase,Quadrature", "Re(S),Im(S)"],
)  # fmt: skip
def test_the_names_decide_whatever_the_order(tmp_path, header):
    first, second = header.split(",")
    assert_shots(read(write(tmp_path / "a.csv", header)))
    assert_shots(read(write(tmp_path / "b.csv", f"time,{second},{first}", np.c_[TIME, ARMS[:, ::-1]])))


def test_two_columns_with_no_header_are_x_and_p_with_a_note(tmp_path):
    shots = read(write(tmp_path / "a.csv", ""))
    assert_shots(shots)
    assert "column 1 is x, and column 2 is p" in shots.notes[0]
    assert_shots(read(tmp_path / "a.csv", "p,x"), ARMS[:, ::-1])


def test_one_array_holds_both(tmp_path):
    np.save(tmp_path / "a.npy", COMPLEX)
    np.savez(tmp_path / "pairs.npz", iq=ARMS.T, time=TIME)
    np.savez(tmp_path / "two.npz", on=COMPLEX, off=COMPLEX.conj())
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/signal"], file["run/frequency"] = COMPLEX.reshape(3, 20), 5e9
    for name in ("a.npy", "pairs.npz", "a.h5"):
        assert_shots(shots := read(tmp_path / name))
    assert "all 3 by 20 values are pooled" in shots.notes[0]
    assert_shots(read(tmp_path / "two.npz", "complex=on"))
    with pytest.raises(InputError, match="'on', 'off' are all complex"):
        read(tmp_path / "two.npz").columns()
    np.save(tmp_path / "matrix.npy", COMPLEX.reshape(20, 3))
    with pytest.raises(InputError, match="has 3 complex columns"):
        read(tmp_path / "matrix.npy").columns()


def test_an_amplitude_needs_its_scale(tmp_path):
    np.savez(tmp_path / "a.npz", alpha=COMPLEX / 2**0.5)
    for path in (tmp_path / "a.npz", write(tmp_path / "a.csv", "Re(alpha),Im(alpha)", ARMS / 2**0.5)):
        with pytest.raises(InputError, match="named as an amplitude"):
            read(path).columns()
        assert_shots(read(path, vacuum_variance=0.5))


def test_each_arm_has_its_own_scale_and_offset(tmp_path):
    path = write(tmp_path / "a.csv", "I (mV),Q (mV)", ARMS * [2, -3] + [5, -7])
    assert_shots(read(path, vacuum_variance=(4, 9), offset=(5, -7), phase_sign=-1))


def test_a_vacuum_record_undoes_offsets_gains_and_skew(tmp_path):
    noise = np.random.default_rng(2).normal(size=(3000, 2))
    vacuum = np.linalg.qr(noise - noise.mean(axis=0))[0] * 2999**0.5  # Its covariance is exactly 1.
    arms = np.array([[0.02, 0.03 * np.sin(0.2)], [0, 0.03 * np.cos(0.2)]])
    np.save(tmp_path / "v.npy", (vacuum @ arms + [0.1, 0.4]) @ [1, 1j])
    shots = read(write(tmp_path / "a.csv", "I,Q", ARMS @ arms + [0.1, 0.4]), vacuum=[tmp_path / "v.npy"])
    assert_shots(shots)
    assert (shots.calibration["vacuum_shots"], shots.warnings) == (3000, {})
    assert "78.54" in " ".join(shots.notes)


def test_a_phase_that_varies_is_not_dropped_silently(tmp_path):
    shots = read(write(tmp_path / "a.csv", "x,p,LO phase", np.c_[ARMS, TIME * 1e5]))
    assert_shots(shots)
    assert "'LO phase' differ between rows" in shots.warnings["unused_data"].message


@pytest.mark.parametrize(
    ("header", "values", "cause"),
    [
        ("ch1,ch2", ARMS, "no pair of columns"),
        ("x,Q", ARMS, "no pair of columns"),
        ("", np.c_[TIME, ARMS], r"3 column\(s\) and no header"),
        ("x,p,I,Q", np.c_[ARMS, ARMS], "choose two of"),
        ("I1,Q1,I2,Q2", np.c_[ARMS, ARMS], "could each be"),
        ("x,y", np.c_[TIME, ARMS[:, 0]], "'x' looks like a phase, a time"),
        ("I (V),Q (V)", ARMS, "not in units of vacuum variance 1;"),
    ],
)
def test_what_is_not_clear_is_refused(tmp_path, header, values, cause):
    with pytest.raises(InputError, match=rf"a\.csv, line 1: .*{cause}"):
        read(write(tmp_path / "a.csv", header, values)).columns()
