import numpy as np
import pytest

from tests.support.made_up_estimates import KET, made_up
from tomo_daq import Homodyne, Pauli, target_state
from tomo_daq.view.contents.comparison import mutual_fidelity, on_common_scales
from tomo_daq.view.panels import panels


def light(name, cutoff, **parts):
    model = Homodyne(cutoff=cutoff)
    return made_up(model, target_state(name, model), **parts)


def test_states_of_different_cutoffs_have_their_mutual_fidelity_in_either_order():
    first, second = light("coherent:0.5j", 8), light("coherent:0.5", 12)
    expected = f"Mutual fidelity {np.exp(-0.5):.3f}"
    assert mutual_fidelity(first, second) == mutual_fidelity(second, first) == expected
    assert mutual_fidelity(first, light("vacuum", 3, converged=False)).endswith("(not converged)")


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (made_up(Homodyne(cutoff=3), KET), "different kinds"),
        (made_up(Pauli(1), [1, 0]), "differ in size"),
        (made_up(Pauli(2), KET, undetermined=["purity"]), "do not fix"),
    ],
)
def test_no_mutual_fidelity_is_given_where_it_would_mean_nothing(other, reason):
    assert reason in mutual_fidelity(made_up(Pauli(2), KET), other)


def test_pictures_get_the_same_axes_and_images_keep_where_their_values_lie():
    small, large = panels(light("vacuum", 3)), panels(light("cat:2", 16))
    first, second = on_common_scales(small, large)
    assert [panel["key"] for panel in first] == ["wigner", "populations"]
    for one, other in zip(first, second, strict=True):
        assert [one.get(axis) for axis in ("x", "y", "scale")] == [
            other.get(axis) for axis in ("x", "y", "scale")
        ]
    assert first[0]["extent"]["x"].end == small[0].x.end < large[0].x.end == first[0]["x"].end
    assert second[1]["y"].end >= 1


def test_axes_that_name_basis_states_are_not_shared():
    one, two = panels(made_up(Pauli(1), [1, 0])), panels(made_up(Pauli(2), KET))
    first, second = on_common_scales(one, two)
    assert (first[0]["x"], second[0]["x"]) == (one[0].x, two[0].x)
    assert first[0]["scale"] == second[0]["scale"]
