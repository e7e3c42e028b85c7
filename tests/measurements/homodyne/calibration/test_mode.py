import numpy as np
import pytest

from tests.support.synthetic_traces import noise, traces
from tomo_daq.errors import InputError
from tomo_daq.measurements.homodyne.calibration.mode import given_mode
from tomo_daq.measurements.homodyne.calibration.mode_search import find_mode

LIKE = traces(np.zeros((2, 60)), starts=-10e-9)


def test_a_boxcar_takes_the_part_of_each_sample_that_it_covers():
    mode = given_mode("boxcar:10e-9:4e-9", LIKE)
    assert mode.start == pytest.approx(10e-9)
    assert mode.weights == pytest.approx(np.array([0.5, 1, 1, 1, 0.5]) / np.sqrt(3.5))


def test_a_double_exponential_has_its_centre_and_decay():
    mode = given_mode("double-exponential:20e-9:3e-9", LIKE)
    expected = np.exp(-np.abs(mode.times - 20e-9) / 3e-9)
    assert mode.weights == pytest.approx(expected / np.linalg.norm(expected))


def test_an_array_keeps_its_place_and_sign():
    weights = np.zeros(60)
    weights[30:32] = -3, 4
    mode = given_mode(weights, LIKE)
    assert mode.times == pytest.approx([20e-9, 21e-9])
    assert mode.weights == pytest.approx([-0.6, 0.8])


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ("gaussian:1:2", "must be 'auto'"),
        ("boxcar:10e-9", "must be 'auto'"),
        ("boxcar:nan:1e-8", "must be 'auto'"),
        ("boxcar:10:20", "less than 99%"),
        ("boxcar:30e-9:30e-9", "less than 99%"),
        ("double-exponential:20e-9:20e-9", "less than 99%"),
        ("boxcar:10e-9:1e-12", "shorter than one sample"),
        (np.ones(59), "each of 60 samples"),
        (np.zeros(60), "less than 99%"),
        (np.full(60, np.nan), "finite"),
    ],
)
def test_an_unusable_mode_is_refused(shape, cause):
    with pytest.raises(InputError, match=cause):
        given_mode(shape, LIKE)


def _overlap(mode, shape):
    true = shape(mode.times)
    return true @ mode.weights / np.linalg.norm(true)


def _lopsided(times):
    return np.exp(-(((times - 25e-9) / 4e-9) ** 2)) - 0.5 * np.exp(-(((times - 35e-9) / 3e-9) ** 2))


@pytest.mark.parametrize("power", [3.0, 0.3], ids=["excess", "squeezed"])
def test_the_mode_is_found_with_its_strongest_lobe_positive(power):
    shape = _lopsided(1e-9 * np.arange(60))
    shape /= np.linalg.norm(shape)
    signal = noise(1, 20_000)
    signal += np.outer(signal @ shape, shape) * (np.sqrt(power) - 1)
    vacuum = traces(noise(2, 20_000, offset=0.3))
    assert _overlap(find_mode([traces(signal + 0.3)], [vacuum], vacuum), _lopsided) > 0.995


def test_noise_that_is_also_in_the_vacuum_is_not_taken_for_the_mode():
    shape = _lopsided(1e-9 * np.arange(60))
    pickup = np.exp(-(((np.arange(60) - 48) / 2) ** 2))
    signal = noise(1, 20_000) + noise(2, 20_000, 1) * shape + 5 * noise(3, 20_000, 1) * pickup
    vacuum = traces(noise(4, 20_000) + 5 * noise(5, 20_000, 1) * pickup)
    assert _overlap(find_mode([traces(signal)], [vacuum], vacuum), _lopsided) > 0.99


def test_no_mode_is_invented_in_vacuum():
    vacuum = traces(noise(1))
    with pytest.raises(InputError, match="no temporal mode stands out"):
        find_mode([traces(noise(2))], [vacuum], vacuum)


def test_the_search_states_its_limits():
    few, long = traces(noise(1, 100)), traces(np.zeros((2, 5000)))
    with pytest.raises(InputError, match="at least 480 vacuum traces"):
        find_mode([few], [few], few)
    with pytest.raises(InputError, match="at most 2048 samples"):
        find_mode([long], [long], long)
