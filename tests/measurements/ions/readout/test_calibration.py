import numpy as np
import pytest

from tomo_daq import InputError, calibrate_readout


def reference(rng, start_bright, shots, ions=1, bright=20.0, dark=0.5, to_dark=0.0, to_bright=0.0):
    """Counts from ions that jump at random, followed jump by jump."""
    state, left = np.full((shots, ions), start_bright), np.ones((shots, ions))
    mean = np.zeros((shots, ions))
    while left.any():
        stay = np.minimum(
            rng.exponential(size=left.shape) / np.where(state, to_dark, to_bright).clip(1e-30), left
        )
        mean += stay * np.where(state, bright, dark)
        state, left = ~state, left - stay
    return rng.poisson(mean.sum(axis=1))


def references(seed, shots=5000, **physics):
    rng = np.random.default_rng(seed)
    return {"dark": reference(rng, False, shots, **physics), "bright": reference(rng, True, shots, **physics)}


@pytest.mark.parametrize("ions", [1, 3])
def test_decay_and_pumping_are_recovered_and_poisson_is_rejected(ions):
    runs = references(0, 40_000, ions=ions, to_dark=0.1, to_bright=0.03)
    calibration = calibrate_readout(**runs, ions=ions)
    readout = calibration.readout
    assert (readout.bright_mean, readout.dark_mean) == pytest.approx((20, 0.5), rel=0.02)
    assert (readout.bright_to_dark, readout.dark_to_bright) == pytest.approx((0.1, 0.03), rel=0.1)
    assert calibration.good
    assert calibration.warnings == ()
    assert not calibrate_readout(**runs, ions=ions, kind="poisson").good


def test_a_rare_decay_is_caught_by_its_few_misread_shots():
    calibration = calibrate_readout(**references(1, to_bright=0.001), kind="poisson")
    assert calibration.fits[0].misread < 10
    assert 'Use the readout kind "decay" or "histogram"' in calibration.warnings[0].message


def test_p_values_of_a_true_model_are_not_too_small():
    fits = [calibrate_readout(**references(seed, 1000), kind="poisson").fits for seed in range(200)]
    assert np.mean([[fit.p_value < 0.05 for fit in pair] for pair in fits]) < 0.05


def test_histograms_and_shots_give_the_same_readout():
    runs = references(2)
    binned = {name: np.bincount(run, minlength=99) for name, run in runs.items()}
    for kind in ("poisson", "decay", "histogram"):
        assert calibrate_readout(**binned, kind=kind, histograms=True) == calibrate_readout(**runs, kind=kind)


@pytest.mark.parametrize("kind", ["poisson", "decay", "histogram"])
def test_partly_bright_references_of_one_pmt(kind):
    rng = np.random.default_rng(3)
    dark, one, bright = (rng.poisson(mean, 20_000) for mean in (1, 10.5, 20))
    calibration = calibrate_readout(dark=dark, partly_bright=[one], bright=bright, ions=2, kind=kind)
    means = np.arange(60) @ np.exp(calibration.readout.log_probabilities(np.arange(60), 2))
    np.testing.assert_allclose(means, [1, 10.5, 20], atol=0.1)
    assert [fit.name for fit in calibration.fits] == ["dark", "1 of 2 bright", "bright"]


def test_a_wild_count_is_left_out_and_reported():
    runs = references(4)
    calibration = calibrate_readout(dark=[*runs["dark"], 10_000], bright=runs["bright"], kind="poisson")
    assert calibration.readout.dark_mean == pytest.approx(runs["dark"].mean())
    assert [notice.code for notice in calibration.warnings] == ["readout_outlier"]


@pytest.mark.parametrize("kind", ["poisson", "decay", "histogram"])
def test_a_dark_run_without_a_photon_still_allows_one(kind):
    calibration = calibrate_readout(dark=np.zeros(100), bright=references(5)["bright"], kind=kind)
    assert calibration.good
    assert calibration.readout.log_probabilities([1])[0, 0] > np.log(1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dark": references(0)["bright"], "bright": references(0)["dark"]}, "swapped"),
        ({"dark": references(1)["bright"]}, "not clearly brighter"),
        ({"dark": [0, 1, 0]}, "dark reference has 3 shots"),
        ({"dark": [0, -1] * 20}, r"dark\[1\].*negative"),
        ({"bright": np.ones((50, 2))}, "one detector's counts"),
        ({"bright": np.full(50, 10**6)}, "too many to be photons"),
        ({"kind": "gauss"}, "poisson, decay or histogram"),
        ({"ions": 0}, "from 1 to 8"),
        ({"ions": 2, "kind": "histogram"}, "partly_bright needs 1"),
    ],
)
def test_bad_references_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        calibrate_readout(**references(0) | changes)
