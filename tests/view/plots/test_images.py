"""What is drawn lies where the axes say, by QuTiP's account and for states that have no symmetry."""

import numpy as np
import pytest
import qutip
from matplotlib.backend_bases import MouseEvent
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d import art3d

from tests.support.figures import words
from tests.support.made_up_estimates import made_up
from tomo_daq import Homodyne, Pauli

LIGHT = (qutip.coherent(12, 0.9 + 0.5j) + (0.3 - 0.6j) * qutip.basis(12, 3)).unit()
QUBITS = qutip.Qobj([0.7, 0.5j, 0.1 - 0.3j, -0.4]).unit()


def light():
    return made_up(Homodyne(11), LIGHT.full().ravel())


def qubits():
    return made_up(Pauli(2), QUBITS.full().ravel())


def value_at(axes, x, y):
    """The value that Matplotlib itself reports under the pointer."""
    event = MouseEvent("motion_notify_event", axes.figure.canvas, 0, 0)
    event.x, event.y = axes.transData.transform((x, y))
    event.xdata, event.ydata = x, y
    return axes.images[0].get_cursor_data(event)


def places(axis):
    return {
        label.get_text(): place
        for place, label in zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
    }


@pytest.fixture
def polygons(monkeypatch):
    """The corners of every set of polygons that is drawn in three dimensions."""
    drawn, set_verts = [], art3d.Poly3DCollection.set_verts

    def record(self, verts, *args, **options):
        drawn.append(np.array(verts))
        set_verts(self, verts, *args, **options)

    monkeypatch.setattr(art3d.Poly3DCollection, "set_verts", record)
    return drawn


@pytest.mark.parametrize(
    ("options", "extent"),
    [
        ({}, [-3.5, 3.5, -3.5, 3.5]),
        ({"reach": 9}, [-9, 9, -9, 9]),
        ({"xlim": (-1, 2), "ylim": (-1.5, 1.1)}, [-1, 2, -1.5, 1.1]),
    ],
)
def test_the_wigner_function_is_qutips_over_any_range(ax, options, extent):
    assert light().plot("wigner", ax=ax, **options) is ax
    x, p = [-0.8, 0.3, 1.6], [-1.2, 0.1, 0.9]
    drawn = [[value_at(ax, each, row) for each in x] for row in p]
    np.testing.assert_allclose(drawn, qutip.wigner(LIGHT, np.array(x), np.array(p)), atol=0.01)
    (image,) = ax.images
    assert list(image.get_extent()) == [*ax.get_xlim(), *ax.get_ylim()] == extent
    assert min(image.get_array().shape) > 400
    assert image.norm(0) == 0.5
    assert (ax.get_xlabel(), ax.get_ylabel(), image.colorbar.ax.get_ylabel()) == ("$x$", "$p$", "$W(x, p)$")


def test_the_surface_is_qutips_wigner_function(polygons):
    axes = light().plot("wigner", ax=Figure().add_subplot(projection="3d"), xlim=(-2, 3))
    for x, p, height in polygons[-1][::997, 0]:
        assert height == pytest.approx(qutip.wigner(LIGHT, np.array([x]), np.array([p])).item(), abs=1e-9)
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_zlabel()) == ("$x$", "$p$", "$W(x, p)$")


@pytest.mark.parametrize(("part", "take"), [("real", np.real), ("imaginary", np.imag), ("absolute", np.abs)])
def test_each_element_stands_at_its_bra_and_its_ket(ax, polygons, part, take):
    qubits().plot("matrix", ax=ax, part=part)
    solid = qubits().plot("matrix", ax=Figure().add_subplot(), part=part, style="bars")
    heights = {tuple(bar[-1].mean(axis=0)[:2].round()): bar[-1, 0, 2] for bar in polygons}
    for row, column in np.ndindex(4, 4):
        element = take(QUBITS.proj().matrix_element(qutip.basis(4, row).dag(), qutip.basis(4, column)))
        bra, ket = rf"$\langle {row:02b}|$", rf"$|{column:02b}\rangle$"
        assert value_at(ax, places(ax.xaxis)[ket], places(ax.yaxis)[bra]) == pytest.approx(element)
        assert heights[places(solid.xaxis)[ket], places(solid.yaxis)[bra]] == pytest.approx(element)


def test_a_real_part_alone_says_how_large_the_imaginary_one_is(ax):
    qubits().plot("matrix", ax=ax)
    assert "imaginary parts reach 0.350" in words(ax.figure)


def test_the_first_levels_of_a_large_matrix_are_its_own_elements(ax):
    ket = np.zeros(128, complex)
    ket[[1, 2]] = 0.8, 0.6j
    made_up(Pauli(7), ket).plot("matrix", ax=ax, part="imaginary", levels=3)
    assert value_at(ax, 1, 2) == pytest.approx(0.48)
    assert len(ax.get_xticks()) == 3
    assert "the first 3 of 128 levels" in words(ax.figure)


def test_unequal_colour_limits_keep_zero_in_the_middle_and_show_what_they_cut_off(ax):
    (image,) = light().plot("wigner", ax=ax, clim=(-0.3, 0.1), cmap="PuOr").images
    assert (image.get_clim(), image.norm(0), image.cmap.name) == ((-0.3, 0.1), 0.5, "PuOr")
    assert image.colorbar.extend == "max"


def test_negative_values_are_marked_for_grey_print(ax):
    made_up(Homodyne(3), [0, 1, 0, 0]).plot("wigner", ax=ax, colorbar=False)
    (outline,) = ax.collections
    assert np.hypot(*outline.get_paths()[0].vertices.T) == pytest.approx(0.65, abs=0.02)
    assert ax.figure.axes == [ax]
