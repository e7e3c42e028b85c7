import errno
import subprocess
import sys

import matplotlib
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text

from tests.support import made_up_estimates as examples
from tests.support.made_up_estimates import KET, made_up
from tomo_daq import Homodyne, InputError, Pauli, reconstruct
from tomo_daq.errors import Notice
from tomo_daq.view.panels import panels
from tomo_daq.view.plots import save_plot

NOTEBOOK = """
from IPython.core.interactiveshell import InteractiveShell
from tomo_daq import Pauli, reconstruct

shell, shown = InteractiveShell.instance(), []
shell.enable_gui = lambda gui=None: None
shell.display_formatter.active_types = shell.display_formatter.format_types
shell.display_pub.publish = lambda data, **_: shown.append(data)
shell.displayhook.write_format_data = lambda data, *_: shown.append(data)
shell.run_line_magic("matplotlib", "inline")
shell.push({"estimate": reconstruct(Pauli(qubits=1), counts=[[5, 5], [5, 5], [9, 1]])})
for cell in ("estimate.plot()", "figure = estimate.plot()"):
    shown.clear()
    shell.run_cell(cell).raise_error()
    assert sum("image/png" in data for data in shown) == 1, cell
"""


@pytest.fixture(autouse=True)
def _no_screen():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def texts(figure):
    return "\n".join(text.get_text() for text in figure.findobj(Text))


@pytest.mark.parametrize("make", examples.KINDS)
def test_every_panel_of_the_live_view_is_drawn(make):
    figure = make().plot()
    figure.canvas.draw()
    for panel in panels(make()):
        assert panel.title in texts(figure)


def test_a_single_sample_is_drawn_without_numbers_in_its_histogram():
    figure = reconstruct(Homodyne(cutoff=5), phase=0.0, quadrature=[0.1]).plot()
    figure.canvas.draw()
    assert [axes.get_xlabel() for axes in figure.axes if axes.texts] == []


def test_the_plot_says_what_not_to_believe_and_takes_no_text_as_markup():
    doubts = {"converged": False, "undetermined": ["purity"], "warnings": [Notice("odd", "$x_{$ \x1b")]}
    intervals = {"intervals": {"fidelity": (0.91, 0.99)}, "confidence": 0.9}
    figure = made_up(Pauli(2), KET, target=KET, **doubts, **intervals).plot()
    figure.canvas.draw()
    for words in ("NOT CONVERGED", "undetermined", "Not fixed", "odd: $x_{$", "0.910 to 0.990\n90%"):
        assert words in texts(figure)


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")])
def test_a_file_has_the_format_of_its_name_and_leaves_no_window(tmp_path, name, start):
    save_plot(examples.povm(), tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert pyplot.get_fignums() == []


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.png, \.pdf"):
        save_plot(examples.povm(), tmp_path / "a.bmp")


def test_a_failure_keeps_the_old_picture(tmp_path, monkeypatch):
    def fill_the_disk(figure, path, **_):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Figure, "savefig", fill_the_disk)
    (tmp_path / "a.png").write_bytes(b"old")
    with pytest.raises(OSError, match=r"No space left on device: .*a\.png"):
        save_plot(examples.povm(), tmp_path / "a.png")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("a.png", b"old")]


def test_a_notebook_shows_the_plot_once(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    result = subprocess.run([sys.executable, "-c", NOTEBOOK], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
