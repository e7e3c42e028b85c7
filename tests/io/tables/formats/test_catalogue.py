import bz2
import gzip
import io
import pickle
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.file_formats import WRITERS, X, assert_shots
from tomo_daq.errors import InputError
from tomo_daq.io import text
from tomo_daq.io.tables.formats import matlab
from tomo_daq.measurements.homodyne.files.tables import read_homodyne


def archive(*names):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as file:
        for name in names:
            file.writestr(name, "1,2")
    return content.getvalue()


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_is_known_by_its_content(tmp_path, name):
    WRITERS[name](tmp_path / "data.bin")
    assert not assert_shots(tmp_path / "data.bin").warnings


REFUSED = {
    "Python pickle": pickle.dumps(X),
    "pickle.*run any code": pickle.dumps({"x": [1.5]}, protocol=0),
    "old Excel workbook": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "zip archive.*unpack": archive("a.csv"),
    "OpenDocument": archive("mimetype", "content.xml"),
    "PDF": b"%PDF-1.7\n1 0 obj",
    "PNG image": b"\x89PNG\r\n\x1a\n",
    "bzip2": bz2.compress(b"1,2\n"),
    "NumPy .npy file inside gzip": gzip.compress(b"\x93NUMPY", mtime=0),
    "gzip file is cut short": gzip.compress(b"1,2\n" * 999, mtime=0)[:-9],
    "unpacks to over 200 times": gzip.compress(b"0.5,0.25\n" * 2**21, mtime=0),
    "TDMS file with no data": b"TDSm\x02\0\0\0\x69\x12\0\0" + (b"\x04" + bytes(7)) * 2 + bytes(4),
    "JSON document": b'{\n"counts": {"a": "b"}\n}',
    "web page": b"<!DOCTYPE html>\n<html></html>",
    "Git LFS pointer": b"version https://git-lfs.github.com/spec/v1\n",
    "do not stand in cells of their own": b"phase;x\n0.1rad;0.5V\n0.2rad;0.7V\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_says_what_the_file_is(tmp_path, cause):
    (tmp_path / "data.csv").write_bytes(REFUSED[cause])
    with pytest.raises(InputError, match=cause) as caught:
        read_homodyne(tmp_path / "data.csv").columns()
    assert "skip_lines" not in str(caught.value)


def test_the_limit_on_whole_files_counts_unpacked_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 1000)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1\n" * 1000))
    with pytest.raises(InputError, match="larger than"):
        text.read_text(tmp_path / "a.gz")


@pytest.mark.parametrize("name", ["workbook", "parquet", "tdms", "gzip", "mathematica", "transposed"])
@pytest.mark.parametrize("kept", [0.4, 0.7, 0.97])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name, kept):
    WRITERS[name](path := tmp_path / "data")
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * kept)])
    with pytest.raises(InputError):
        read_homodyne(path).columns()


def test_a_matlab_file_that_crashes_scipy_is_an_error_and_the_next_is_read(tmp_path):
    WRITERS["matlab"](good := tmp_path / "good.mat")
    # The tag of 60 doubles, given a type that SciPy looks up without checking.
    tag = np.uint32([9, 480]).tobytes()
    (tmp_path / "bad.mat").write_bytes(good.read_bytes().replace(tag, np.uint32([0, 480]).tobytes()))
    with pytest.raises(InputError, match=r"bad\.mat: (this MATLAB file is corrupt|cannot be read)"):
        assert_shots(tmp_path / "bad.mat")
    assert_shots(good)


def test_a_matlab_reader_that_does_not_answer_is_stopped(tmp_path, monkeypatch):
    WRITERS["matlab"](path := tmp_path / "a.mat")
    matlab._stop()
    monkeypatch.setattr(matlab, "PATIENCE_SECONDS", 0)
    with pytest.raises(InputError, match="crashed or hung"):
        assert_shots(path)


@pytest.mark.parametrize("name", sorted(set(WRITERS) - {"matlab"}))
def test_damage_gives_finite_shots_or_an_input_error(tmp_path, name):
    WRITERS[name](path := tmp_path / "data")
    whole = path.read_bytes()

    @settings(max_examples=30, deadline=None, derandomize=True, database=None)
    @given(st.integers(0, len(whole)), st.integers(0, 4), st.binary(max_size=4))
    def check(position, removed, added):
        path.write_bytes(whole[:position] + added + whole[position + removed :])
        with suppress(InputError):
            assert np.isfinite(read_homodyne(path).columns()["quadrature"]).all()

    check()
