"""Tables and arrays of two modes give the numbers that were saved, each in its own mode."""

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from tomo_daq import InputError, TableFormat
from tomo_daq.measurements.two_mode.files.tables import read_two_modes

_rng = np.random.default_rng(17)
PHASE = _rng.uniform(0, 2 * np.pi, (60, 2))
QUADRATURE = _rng.normal([0.3, -0.8], [0.7, 1.1], (60, 2))
VACUUM = _rng.normal([0.1, -0.4], [0.02, 0.05], (2000, 2))
BOTH = np.hstack([PHASE, QUADRATURE])


def write(path, header, values=BOTH):
    np.savetxt(path, values, delimiter=",", header=header, comments="")
    return path


def read(paths, columns=None, **options):
    return read_two_modes(paths, form=TableFormat(columns=columns), **options)


def assert_shots(shots, phase=PHASE, quadrature=QUADRATURE):
    found = shots.columns()
    assert_allclose(found["phase"], phase, atol=1e-12)
    assert_allclose(found["quadrature"], quadrature, atol=1e-12)


@pytest.mark.parametrize(
    "header",
    [
        "phase0,phase1,quadrature0,quadrature1",
        "phase1,phase2,x1,x2",
        "theta_a,theta_b,x_a,x_b",
        "thetaA,thetaB,XA,XB",
        "phi_s,phi_i,q_s,q_i",
        "Signal phase (rad),Idler phase (rad),Signal quadrature,Idler quadrature",
        "alice_theta,bob_theta,alice_x,bob_x",
        "LO1 phase,LO2 phase,quad_ch1,quad_ch2",
        "θ9,θ10,x9,x10",
        "theta_a,theta_b,x1,x2",
        "phase0,phase1,x[0],x[1]",
    ],
)
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 1, 2, 0]])
def test_the_names_decide_the_modes_whatever_the_order(tmp_path, header, order):
    names = header.split(",")
    shots = read(write(tmp_path / "a.csv", ",".join(names[i] for i in order), BOTH[:, order]))
    assert_shots(shots)
    assert f"mode 0 is {names[2]!r} with {names[0]!r}" in shots.notes[0]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("", "quadrature1,phase1,quadrature0,phase0"),
        ("", "x2,phase2,x1,phase1"),
        ("d,b,c,a", "phase0=a,phase1=b,quadrature0=c,quadrature1=1"),
    ],
)
def test_columns_names_them(tmp_path, header, columns):
    assert_shots(read(write(tmp_path / "a.csv", header, BOTH[:, [3, 1, 2, 0]]), columns))


def test_arrays_have_a_pair_for_each_shot_along_either_axis(tmp_path):
    np.savez(tmp_path / "a.npz", phase=PHASE, quadrature=QUADRATURE)
    scipy.io.savemat(tmp_path / "a.mat", {"theta": PHASE.T, "X": QUADRATURE.T})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/angles_of_lo"], file["run/volts"] = np.degrees(PHASE), QUADRATURE
        file["run/angles_of_lo"].attrs["units"] = "deg"
    assert_shots(read(tmp_path / "a.npz"))
    assert_shots(read(tmp_path / "a.mat"))
    assert_shots(read(tmp_path / "a.h5", "phase=angles_of_lo,quadrature=volts"))


def test_locked_phases_in_an_array_spread_over_their_shots(tmp_path):
    np.savez(tmp_path / "one.npz", phase=PHASE[0], quadrature=QUADRATURE)
    np.savez(tmp_path / "grid.npz", phase=PHASE[:3], quadrature=QUADRATURE.reshape(3, 20, 2))
    assert_shots(read(tmp_path / "one.npz"), np.tile(PHASE[0], (60, 1)))
    assert_shots(read(tmp_path / "grid.npz"), np.repeat(PHASE[:3], 20, axis=0))


def test_a_long_array_comes_in_batches(tmp_path):
    quadrature = np.random.default_rng(1).normal(size=(300_000, 2))
    np.savez(tmp_path / "a.npz", phase=PHASE[0], quadrature=quadrature)
    batches = [batch["quadrature"] for batch in read(tmp_path / "a.npz")]
    assert len(batches) > 1
    assert np.array_equal(np.concatenate(batches), quadrature)


def test_each_mode_has_its_own_scale_offset_and_sign(tmp_path):
    raw = np.hstack([np.degrees(PHASE) * [1, -1], QUADRATURE * [2, 4] + [5, -7]])
    path = write(tmp_path / "a.csv", "phase1,phase2,x1 (mV),x2 (V)", raw)
    assert_shots(read(path, vacuum_variance=(2, 8), offset=(5, -7), phase_unit="deg", phase_sign=(1, -1)))


def test_one_column_is_the_sum_or_the_difference(tmp_path):
    path = write(tmp_path / "a.csv", "phase_diff,x1,x2", BOTH[:, [0, 2, 3]])
    assert_shots(read(path, phase_mode="difference", phase_sign=-1), PHASE * [-1, 0])
    with pytest.raises(InputError, match="named as the difference"):
        read(path, phase_mode="sum").columns()
    with pytest.raises(InputError, match="takes one number"):
        read(path, phase_mode="difference", phase_sign=(1, -1)).columns()


def test_a_file_for_each_setting(tmp_path):
    paths = [
        write(tmp_path / name, "x1,x2", half)
        for name, half in zip("ab", np.split(QUADRATURE, 2), strict=True)
    ]
    expected = np.repeat([[0, np.pi / 2], [np.pi / 4, np.pi]], 30, axis=0)
    assert_shots(read(paths, phases=[[0, 90], [45, 180]], phase_unit="deg"), expected)
    assert_shots(read(paths, phases=[[0], [np.pi / 4]], phase_mode="sum"), expected * [1, 0])
    with pytest.raises(InputError, match="both modes' phases for each file"):
        read(paths, phases=[[0], [1]])
    with pytest.raises(InputError, match="has its own phases"):
        read(write(tmp_path / "c.csv", "phase1,phase2,x1,x2"), phases=[[0, 1]]).columns()


@pytest.mark.parametrize(
    ("header", "columns", "vacuum_header", "vacuum_order"),
    [
        ("phase2,phase1,x2,x1", None, "x1,x2", [0, 1]),
        ("phase2,phase1,x2,x1", None, "", [1, 0]),
        ("phase2,phase1,x2,x1", None, "left,right", [1, 0]),
        ("a,b,x1,x2", "phase1,phase0,quadrature1,quadrature0", "x2,x1", [0, 1]),
        ("", "phase1,phase0,quadrature1,quadrature0", "", [1, 0]),
        ("", "phase1,phase0,quadrature1,quadrature0", "", [0, 0, 1, 0]),
    ],
)
def test_each_detector_meets_its_own_vacuum(tmp_path, header, columns, vacuum_header, vacuum_order):
    raw = QUADRATURE * np.sqrt(2 * VACUUM.var(axis=0, ddof=1)) + VACUUM.mean(axis=0)
    path = write(tmp_path / "a.csv", header, np.hstack([PHASE[:, ::-1], raw[:, ::-1]]))
    shots = read(path, columns, vacuum=[write(tmp_path / "v.csv", vacuum_header, VACUUM[:, vacuum_order])])
    assert_shots(shots)
    assert [mode["vacuum_shots"] for mode in shots.calibration["modes"]] == [2000, 2000]
    assert "is the vacuum of mode 0" in shots.notes[0]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (VACUUM[:, 0], "needs a column for each channel"),
        (VACUUM * [1, 0], "mode 1: the vacuum record is flat"),
        (VACUUM[:, [0, 0]], "the same signal"),
    ],
)
def test_an_unusable_vacuum_is_refused(tmp_path, values, cause):
    with pytest.raises(InputError, match=cause):
        read(write(tmp_path / "a.csv", "phase1,phase2,x1,x2"), vacuum=[write(tmp_path / "v.csv", "", values)])


@pytest.mark.parametrize(
    ("header", "values", "cause"),
    [
        ("", BOTH, r"4 column\(s\) and no header"),
        ("phase0,phase1,x1,x2", BOTH, "labelled 0 and 1, but the quadratures 1 and 2"),
        ("phase,x1,x2,x3", BOTH, "not clear which of 'x1', 'x2', 'x3'"),
        ("phase,phase,x,x", BOTH, "could each be the phase"),
        ("phase,x1,x2", BOTH[:, 1:], "the only phase"),
        ("x1,x2", QUADRATURE, "no column for the phases"),
        ("phase,x", BOTH[:, 1:3], "two columns of quadratures"),
        ("phase1 (deg),phase2,x1,x2", BOTH, "only one of .* has a unit"),
        ("phase1,phase2,x1,x2", BOTH * 57, "may be degrees"),
        ("phase1,phase2,x1,x2 (V)", BOTH, "not in units of vacuum variance 1/2"),
        ("phase1,phase2,x1,x2,counts", BOTH[:, [0, 1, 2, 3, 0]], "how often each row occurred"),
    ],
)
def test_what_is_not_clear_is_refused(tmp_path, header, values, cause):
    with pytest.raises(InputError, match=rf"a\.csv, line \d+: .*{cause}"):
        read(write(tmp_path / "a.csv", header, values)).columns()


def test_an_array_of_three_modes_is_refused(tmp_path):
    np.savez(tmp_path / "a.npz", phase=BOTH[:, :3], quadrature=BOTH[:, 1:])
    with pytest.raises(InputError, match=r"'quadrature' has the shape \(60, 3\)"):
        read(tmp_path / "a.npz").columns()
