import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from tests.support import made_up_estimates as examples
from tests.support.figures import is_clipped, words
from tests.support.made_up_estimates import KET, made_up
from tomo_daq import Homodyne, InputError, Pauli
from tomo_daq.errors import Notice


def lossy(**parts):
    ket = np.array([0.6, 0.8j, 0])
    return made_up(Homodyne(2, efficiency=0.83), ket, target=ket, **{"target_name": "fock:1"} | parts)


@pytest.mark.parametrize(
    ("make", "panel", "options", "centimetres"),
    [
        (lossy, "wigner", {}, 8.6),
        (lossy, "matrix", {}, 17.8),
        (lossy, "variance", {"width": "double"}, 17.8),
        (examples.ions_scanned, "matrix", {"style": "bars", "part": "imaginary"}, 8.6),
        (examples.ions_scanned, "parity", {"width": 7}, 7),
    ],
)
def test_a_panel_fits_its_column_and_states_its_conditions(make, panel, options, centimetres):
    axes = make().plot(panel, **options)
    assert axes.figure.get_figwidth() * 2.54 == pytest.approx(centimetres)
    assert not is_clipped(axes.figure)
    assert axes.xaxis.label.get_fontsize() == 9
    for phrase in make().conditions:
        assert phrase in words(axes.figure)


@pytest.mark.parametrize("own_figure", [False, True])
def test_no_option_removes_a_caution(ax, own_figure):
    estimate = lossy(undetermined=["purity"], converged=False)
    axes = estimate.plot("matrix", ax=None if own_figure else ax, title=False, conditions=False)
    assert "Not fixed by these data" in words(axes.figure)
    assert "has not converged" in words(axes.figure)
    assert "efficiency" not in words(axes.figure)
    assert "Density matrix" not in words(axes.figure)


def test_users_text_is_never_maths(ax):
    estimate = lossy(target_name="$a_{$.npy", warnings=[Notice("$b_{$", "")])
    estimate.plot("eigenvalues", ax=ax, title="$c_{$")
    ax.figure.draw_without_rendering()
    for text in ("target $a_{$.npy", "warnings: $b_{$", "$c_{$"):
        assert text in words(ax.figure)


def test_a_title_that_is_set_afterwards_stands_above_the_small_print(ax):
    lossy().plot("eigenvalues", ax=ax, title=False)
    title = ax.set_title("(a)", loc="left")
    ax.figure.draw_without_rendering()
    assert title.get_window_extent().y0 >= ax.child_axes[0].xaxis.label.get_window_extent().y1


def test_the_users_axes_keep_their_style_and_their_title():
    style = {"axes.labelsize": 15, "xtick.labelsize": 13, "axes.prop_cycle": matplotlib.cycler(color=["red"])}
    with matplotlib.rc_context(style):
        ax = Figure().add_subplot(title="Mine")
        lossy().plot("eigenvalues", ax=ax)
    assert (ax.xaxis.label.get_fontsize(), ax.get_xticklabels()[0].get_fontsize()) == (15, 13)
    assert (ax.patches[0].get_facecolor()[:3], ax.get_title()) == ((1, 0, 0), "Mine")
    assert pyplot.get_fignums() == []


def test_empty_flat_axes_give_way_to_solid_ones_in_the_same_place():
    left, right = Figure().subplots(1, 2)
    figure, place = right.figure, right.get_subplotspec()
    solid = lossy().plot("matrix", ax=right, style="bars")
    assert (solid.name, solid.get_subplotspec(), figure.axes) == ("3d", place, [left, solid])
    left.plot([1, 2])
    with pytest.raises(InputError, match='projection="3d"'):
        lossy().plot("matrix", ax=left, style="bars")
    with pytest.raises(InputError, match="is flat"):
        lossy().plot("populations", ax=solid)


@pytest.mark.parametrize(
    ("panel", "options", "message"),
    [
        ("squeezing", {}, r"not a panel.*'wigner' \(Wigner function\).*'variance'"),
        ("wigner", {"levels": 3}, "`levels` is not an option of the panel 'wigner', which takes `style`"),
        ("wigner", {"style": "bars"}, "'image' or 'surface', not 'bars'"),
        ("wigner", {"reach": -1}, "reach: .*greater than 0"),
        ("wigner", {"reach": 2, "xlim": (0, 1)}, "either `reach`"),
        ("wigner", {"xlim": (1, 1)}, "xlim: .*low below high"),
        ("wigner", {"clim": (0, np.nan)}, "clim.*finite"),
        ("wigner", {"cmap": "rainbows"}, "colour maps"),
        ("wigner", {"width": "wide"}, "'single', 'double'"),
        ("wigner", {"ax": [1, 2]}, "one Matplotlib axes"),
        ("matrix", {"part": "imag"}, "'real', 'imaginary', 'absolute'"),
        ("populations", {"confidence": 95}, "confidence: .*less than 1"),
    ],
)
def test_bad_options_are_refused_before_a_figure_is_made(panel, options, message):
    with pytest.raises(InputError, match=message):
        lossy().plot(panel, **options)
    assert pyplot.get_fignums() == []


def test_too_many_bars_are_refused():
    with pytest.raises(InputError, match="at most 32 levels, not 64: give `levels`"):
        made_up(Pauli(6), np.kron(KET, np.eye(16)[0])).plot("matrix", style="bars")


@pytest.mark.parametrize("panel", ["matrix", "variance", "eigenvalues"])
def test_phase_averaged_light_offers_nothing_that_needs_coherences(panel):
    with pytest.raises(InputError, match="is not a panel"):
        made_up(Homodyne(2, phase_mode="random"), np.diag([0.3, 0.7, 0])).plot(panel)
