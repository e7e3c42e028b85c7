import subprocess
import sys
from dataclasses import replace
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import made_up_estimates as examples
from tests.support.figures import is_clipped, words
from tests.support.made_up_estimates import KET, made_up
from tomo_daq import Homodyne, InputError, Pauli, reconstruct
from tomo_daq.errors import Notice
from tomo_daq.models import Mode
from tomo_daq.models.plot_spec import Axis, Image
from tomo_daq.view.panels import panels
from tomo_daq.view.plots.overview import in_rows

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
for cell in ("estimate.plot()", "figure = estimate.plot()", "estimate.plot('eigenvalues')"):
    shown.clear()
    shell.run_cell(cell).raise_error()
    assert sum("image/png" in data for data in shown) == 1, cell
"""


@pytest.mark.parametrize("make", examples.KINDS)
def test_every_panel_of_the_live_view_is_drawn(make):
    figure = make().plot()
    assert not is_clipped(figure)
    for text in [*(panel.title for panel in panels(make())), *make().conditions]:
        assert text in words(figure)


def test_a_space_with_many_panels_needs_no_code_of_its_own(monkeypatch, ax):
    def twice(self, shown, data):
        second = original(self, replace(shown, rho=shown.rho.conj()), [])
        return [*original(self, shown, data), *(replace(each, key=f"{each.key}_1") for each in second[:2])]

    original = Mode.pictures
    monkeypatch.setattr(Mode, "pictures", twice)
    figure = examples.homodyne().plot()
    assert not is_clipped(figure)
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert len(boxes) == 8
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    (image,) = examples.homodyne().plot("wigner_1", ax=ax, xlim=(0, 2), ylim=(-2, -1)).images
    assert image.get_array().max() > 0.3


@given(st.lists(st.integers(1, 4), max_size=12))
def test_rows_keep_every_panel_in_order_and_are_never_too_full(counts):
    axis = Axis("", 0, 1)
    images = [
        Image(key=str(key), title="", x=axis, y=axis, scale=axis, layers=(("", None),) * count)
        for key, count in enumerate(counts)
    ]
    rows = in_rows(images)
    assert [panel for row in rows for panel in row] == images
    assert all(len(row) == 1 or sum(len(panel.layers) for panel in row) <= 3 for row in rows)


def test_the_overview_takes_no_options(ax):
    for options in ({"ax": ax}, {"reach": 3}):
        with pytest.raises(InputError, match="applies to one panel"):
            examples.povm().plot(**options)


def test_a_single_sample_is_drawn_without_numbers_in_its_histogram():
    figure = reconstruct(Homodyne(cutoff=5), phase=0.0, quadrature=[0.1]).plot()
    figure.canvas.draw()
    assert [axes.get_xlabel() for axes in figure.axes if axes.texts] == []


def test_the_plot_says_what_not_to_believe_and_takes_no_text_as_markup():
    doubts = {"converged": False, "undetermined": ["purity"], "warnings": [Notice("odd", "$x_{$ \x1b")]}
    intervals = {"intervals": {"fidelity": (0.91, 0.99)}, "confidence": 0.9}
    figure = made_up(Pauli(2), KET, target=KET, **doubts, **intervals).plot()
    figure.canvas.draw()
    for text in ("NOT CONVERGED", "undetermined", "Not fixed", "odd: $x_{$", "0.910 to 0.990 90%"):
        assert text in words(figure)


def test_a_notebook_shows_the_plot_once(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    result = subprocess.run([sys.executable, "-c", NOTEBOOK], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
