import errno
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

from tests.support import made_up_estimates as examples
from tomo_daq import InputError
from tomo_daq.view.plots import figure_bytes, save_plot


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")])
def test_a_file_has_the_format_of_its_name_and_leaves_no_window(tmp_path, name, start):
    save_plot(examples.povm(), tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert pyplot.get_fignums() == []


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.png, \.pdf"):
        save_plot(examples.povm(), tmp_path / "a.bmp")
    with pytest.raises(InputError, match=r"\.png, \.pdf.*not '\.bmp'"):
        figure_bytes(examples.povm(), ".bmp")


def test_a_failure_keeps_the_old_picture(tmp_path, monkeypatch):
    def fill_the_disk(path, content):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "a.png").write_bytes(b"old")
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match=r"No space left on device: .*a\.png"):
        save_plot(examples.povm(), tmp_path / "a.png", "eigenvalues")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("a.png", b"old")]


def test_a_pdf_is_one_column_wide_and_small_with_true_type_fonts_and_changes_no_setting(tmp_path):
    before = dict(matplotlib.rcParams)
    examples.homodyne().plot("wigner").figure.savefig(tmp_path / "a.pdf")
    content = (tmp_path / "a.pdf").read_bytes()
    assert b"/FontFile2" in content
    assert b"/Type3" not in content
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", content)[1]) == pytest.approx(8.6 / 2.54 * 72)
    assert len(content) < 200_000
    assert dict(matplotlib.rcParams) == before


def test_threads_get_the_same_picture_without_pyplot():
    estimate = examples.ions_scanned()
    with ThreadPoolExecutor(3) as pool:
        pictures = set(pool.map(lambda _: figure_bytes(estimate, ".png", "parity"), range(3)))
    assert len(pictures) == 1
    assert pyplot.get_fignums() == []
