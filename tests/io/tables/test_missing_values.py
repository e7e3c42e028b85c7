import numpy as np
import pytest

from tests.support.file_formats import PHASE, ROWS, X, assert_shots, lines, write_parquet
from tomo_daq import PoissonReadout, read_ion_pulses
from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import TableFormat

GAPS = [4, 30, 59]
KEPT = np.delete(np.arange(len(X)), GAPS)
WITH_NAN = np.where(np.isin(np.arange(len(X)), GAPS), np.nan, X)


def write_text(path):
    marks = dict(zip(GAPS, ["NaN", "", "#N/A"], strict=True))
    rows = [(phase, marks.get(i, x), "nan") for i, (phase, x) in enumerate(ROWS)]
    path.write_text(lines([("phase", "x", "temperature"), *rows]))


@pytest.mark.parametrize(
    ("write", "first"),
    [
        (write_text, "line 6"),
        (lambda path: np.savez(path, phase=PHASE, x=WITH_NAN), "index 4"),
        (lambda path: write_parquet(path, phase=PHASE, x=[None if x != x else x for x in WITH_NAN]), "row 5"),
    ],
)
def test_gaps_are_refused_unless_they_are_to_be_counted(tmp_path, write, first):
    write(path := tmp_path / "a.npz")
    with pytest.raises(InputError, match=f"{first}: .*`skip_missing=True`"):
        assert_shots(path)
    message = assert_shots(path, KEPT, skip_missing=True).warnings["skipped_rows"].message
    assert f"3 row(s) with a missing value were left out; the first is {first}." in message


@pytest.mark.parametrize("row", ["0.5,inf", "0.5,oops", "0.5"])
def test_other_damage_is_still_refused(tmp_path, row):
    (tmp_path / "a").write_text(f"phase,x\n0.1,nan\n{row}\n{lines(ROWS)}")
    with pytest.raises(InputError, match="line 3"):
        assert_shots(tmp_path / "a", skip_missing=True)


def test_ion_rows_keep_their_places(tmp_path):
    def read(last):
        (tmp_path / "a").write_text(f"angle,phase,photons\n0,0,21\n1.5,0,nan\n1.5,0,{last}\n")
        readout, form = PoissonReadout(bright_mean=20, dark_mean=1), TableFormat(skip_missing=True)
        return read_ion_pulses(tmp_path / "a", ions=1, readout=readout, form=form)[1]

    shots = read(3)
    assert shots.columns()["photons"].ravel().tolist() == [21, 3]
    assert "1 row(s)" in shots.warnings["skipped_rows"].message
    with pytest.raises(InputError, match="line 4: the photon count is -3"):
        read(-3)
