"""`vacuum=`: the offset and the scale from a record of the same shape."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.commands import refusal, result_of
from tomo_daq import InputError, read_homodyne
from tomo_daq.io.tables.base import TableFormat

RNG = np.random.default_rng(2)
PHASE, TIME = RNG.uniform(0, 6.28, 2000), 1e-6 * np.arange(2000)
SIGNAL, VACUUM = RNG.normal(0.3 + 0.02 * np.cos(PHASE), 0.01), RNG.normal(0.3, 0.01, 2000)


def save(path, *columns, header=""):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return path


@pytest.mark.parametrize(
    ("header", "columns", "vacuum_header", "beside"),
    [
        ("", None, "", [PHASE]),
        ("", None, "", [TIME]),
        ("", None, "", []),
        ("phase,x (V)", None, "phase,x (V)", [PHASE]),
        ("lo,ch1", "phase=lo,quadrature=ch1", "ch2,ch1", [SIGNAL]),
        ("a,b", "phase,quadrature", "", []),
    ],
)
def test_the_vacuum_gives_offset_and_scale(tmp_path, header, columns, vacuum_header, beside):
    shots = read_homodyne(
        save(tmp_path / "a.csv", PHASE, SIGNAL, header=header),
        vacuum=save(tmp_path / "v.csv", *beside, VACUUM, header=vacuum_header),
        form=TableFormat(columns=columns),
    )
    assert_allclose(shots.columns()["quadrature"], (SIGNAL - VACUUM.mean()) / VACUUM.std(ddof=1) / 2**0.5)
    assert (shots.calibration["vacuum_shots"], shots.warnings) == (2000, {})


@pytest.mark.parametrize(
    ("values", "header", "cause"),
    [
        (VACUUM[:99], "", "at least 100 shots"),
        (0 * VACUUM + 0.1, "", "flat"),
        (np.cos(PHASE), "", "not Gaussian"),
        (VACUUM, "x (mV)", "another unit"),
    ],
)
def test_an_unusable_vacuum_is_refused(tmp_path, values, header, cause):
    signal = save(tmp_path / "a.csv", PHASE, SIGNAL, header="phase,x (V)")
    with pytest.raises(InputError, match=cause):
        read_homodyne(signal, vacuum=save(tmp_path / "v.csv", values, header=header)).columns()


def test_the_vacuum_of_another_channel_is_not_used_in_its_place(tmp_path):
    signal = save(tmp_path / "a.csv", PHASE, SIGNAL, header="lo,ch1")
    vacuum = save(tmp_path / "v.csv", TIME, VACUUM, header="time,ch2")
    with pytest.raises(InputError, match="no single column is called 'ch1'"):
        read_homodyne(signal, vacuum=vacuum, form=TableFormat(columns="phase=lo,quadrature=ch1"))


def test_a_short_vacuum_is_warned_of(tmp_path):
    shots = read_homodyne(
        save(tmp_path / "a.csv", PHASE, SIGNAL), vacuum=save(tmp_path / "v.csv", VACUUM[:200])
    )
    assert "to 10%" in shots.warnings["short_vacuum"].message


def test_the_command_states_the_variance_and_guards_its_files(tmp_path):
    signal, vacuum = save(tmp_path / "a.csv", PHASE, SIGNAL), tmp_path / "v.npz"
    np.savez(vacuum, VACUUM)
    words = ["reconstruct", "homodyne", signal, "--cutoff", 7, "--vacuum"]
    result = result_of(*words, vacuum, "--target", "coherent:1j", "--best-phase")
    assert result["vacuum_variance"] == pytest.approx(VACUUM.var(ddof=1))
    assert result["metrics"]["fidelity"] > 0.96
    assert "also one of the signal files" in refusal(*words, signal)
    assert "a copy of" in refusal(*words, shutil.copy(signal, tmp_path / "b.csv"))
    assert "takes the place of --vacuum-variance" in refusal(*words, vacuum, "--offset", 1)
    assert "would overwrite" in refusal(*words, vacuum, "--out", vacuum)
