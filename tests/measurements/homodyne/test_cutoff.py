import numpy as np
import pytest

from tests.support.scenarios import light
from tomo_daq import Homodyne, InputError, reconstruct, suggest_cutoff
from tomo_daq_simulators import states

SHOTS = 20_000


@pytest.mark.parametrize(
    ("state", "efficiency", "most"),
    [
        ("vacuum", 1, 5),
        ("fock:7", 1, 14),
        ("coherent:2", 0.5, 18),
        ("cat:1.8:odd", 0.8, 15),
        ("squeezed:0.8", 1, 22),
    ],
)
def test_the_cutoff_holds_the_state_and_little_more(state, efficiency, most):
    rho = states.named(state)
    data = light(rho, Homodyne(1, efficiency=efficiency), SHOTS).draw(np.random.default_rng(0))
    cutoff = suggest_cutoff([data], efficiency)
    assert cutoff <= most
    assert rho.diagonal()[cutoff + 1 :].real.sum() < 30 / SHOTS
    assert not reconstruct(Homodyne(cutoff, efficiency=efficiency), **data).warnings


def test_neither_batches_nor_glitches_matter():
    x = np.random.default_rng(0).normal(0, 1.2, SHOTS)
    cutoff = suggest_cutoff({"quadrature": x})
    assert suggest_cutoff({"quadrature": part} for part in np.array_split(x, 7)) == cutoff
    assert suggest_cutoff([{"quadrature": x}, {"quadrature": [1e30, -50]}]) <= cutoff + 3
    assert suggest_cutoff([{"quadrature": x}, {"quadrature": [50] * 10}]) <= 2 * cutoff


@pytest.mark.parametrize(
    ("batches", "efficiency", "message"),
    [
        ([], 1, "no data"),
        ([{"x": [1]}], 1, "column quadrature"),
        ([{"quadrature": [np.nan]}], 1, "finite"),
        ([{"quadrature": [1]}], 0, "efficiency"),
        ([{"quadrature": np.arange(1000)}], 1, "`vacuum_variance`"),
    ],
)
def test_bad_input_is_refused(batches, efficiency, message):
    with pytest.raises(InputError, match=message):
        suggest_cutoff(batches, efficiency)
