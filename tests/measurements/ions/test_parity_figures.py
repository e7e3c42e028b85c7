"""What ion trappers quote, against closed forms and against shots that QuTiP plays out."""

import math
import pickle

import numpy as np
import pytest

from tests.support.ion_oracle import READOUT, draw
from tomo_daq import (
    Ions,
    Pauli,
    PoissonReadout,
    conditional_state,
    parity_scan,
    pauli_settings,
    purification_experiment,
    reconstruct,
    settings_from_pulses,
)
from tomo_daq.errors import InputError
from tomo_daq.measurements.ions.command import Condition

OSCILLATION = {"parity_contrast", "parity_phase"}
ALL = OSCILLATION | {"ghz_population"}


def noisy_ghz(ions, phase, population=0.98, contrast=0.96):
    size = 2**ions
    rho = np.diag([population / 2, *[(1 - population) / (size - 2)] * (size - 2), population / 2]) + 0j
    rho[-1, 0], rho[0, -1] = contrast / 2 * np.exp(1j * phase), contrast / 2 * np.exp(-1j * phase)
    return rho


def holds(interval, value):
    return interval[0] < value < interval[1]


@pytest.mark.parametrize(
    ("ions", "phase", "layout"),
    [(2, 1.15, {}), (2, 0.0, {"bright_state": 1}), (3, -2.0, {}), (3, 0.4, {"detectors": "each"})],
)
def test_a_parity_scan_gives_the_quoted_figures(ions, phase, layout):
    model = Ions(ions=ions, settings=parity_scan(2 * ions + 4), readout=READOUT, **layout)
    shots = draw(model, noisy_ghz(ions, phase), 12_000)
    estimate = reconstruct(model, **shots, target="ghz", best_phase=True).with_intervals(0.999)
    metrics, intervals = estimate.metrics, estimate.intervals
    truth = {"fidelity": 0.97, "parity_contrast": 0.96, "ghz_population": 0.98, "target_phase": phase}
    for name, value in truth.items():
        assert holds(intervals[name], value), name
        assert np.ptp(intervals[name]) < 0.15, name
    assert metrics["fidelity"] == pytest.approx((metrics["ghz_population"] + metrics["parity_contrast"]) / 2)
    assert np.ptp(intervals["parity_phase"]) == pytest.approx(np.ptp(intervals["target_phase"]), rel=0.1)

    # The measured curve does not depend on the fit.
    scanned, parity = estimate.overview["parity_phase"], estimate.overview["parity"]
    curve = metrics["parity_contrast"] * np.cos(ions * scanned - metrics["parity_phase"])
    assert np.abs((parity - curve) / estimate.overview["parity_error"]).max() < 4
    assert pickle.loads(pickle.dumps(estimate)).metrics == metrics


@pytest.mark.parametrize(
    ("settings", "layout", "expected"),
    [
        (parity_scan(8), {}, ALL),
        (parity_scan([0, 1.047, 2.094]), {}, ALL),
        (parity_scan(8)[1:], {}, OSCILLATION),
        (parity_scan(4), {}, set()),  # At these phases sin(2 phase) is always zero.
        (parity_scan(8, ions=[0]), {}, set()),
        (parity_scan(8), {"detectors": [[0]]}, set()),
        (pauli_settings(2), {"detectors": "each"}, set()),
    ],
)
def test_the_figures_are_reported_if_a_scan_fixes_them(settings, layout, expected):
    model = Ions(ions=2, settings=settings, readout=READOUT, **layout)
    estimate = reconstruct(model, **draw(model, noisy_ghz(2, 1.0), 1000))
    assert estimate.metrics.keys() & ALL == expected
    assert not estimate.undetermined & ALL


def test_an_unfinished_scan_and_a_flat_curve_give_no_phase():
    model = Ions(ions=2, settings=parity_scan(8), readout=READOUT)
    shots = draw(model, noisy_ghz(2, 1.0, contrast=0), 3000)
    flat = reconstruct(model, **shots).with_intervals()
    assert "parity_phase" in flat.undefined
    assert flat.intervals["parity_contrast"][0] < 0.02 < flat.intervals["parity_contrast"][1] < 0.15
    early = reconstruct(model, **{name: column[shots["setting"] < 3] for name, column in shots.items()})
    assert (early.undetermined & ALL, early.metrics.keys() & ALL) == (OSCILLATION, {"ghz_population"})


@pytest.mark.parametrize("measured", [range(9), [0, 1, 3, 4, 8]])
def test_pauli_counts_give_them_on_request(measured):
    """XX, XY, YX, YY and ZZ are enough."""
    root = 0.5**0.5
    bases = [root * np.array([[1, 1], [1, -1]]), root * np.array([[1, -1j], [1, 1j]]), np.eye(2)]
    turns = [np.kron(first, second) for first in bases for second in bases]
    counts = np.array([(u @ noisy_ghz(2, 1.15) @ u.conj().T).diagonal().real * 5000 for u in turns]).round()
    counts[np.setdiff1d(range(9), measured)] = 0
    estimate = reconstruct(Pauli(qubits=2), counts=counts, target="bell", best_phase=True)
    assert not estimate.metrics.keys() & ALL
    intervals = estimate.with_intervals(figures=["fidelity", *sorted(ALL)]).intervals
    truth = {
        "fidelity": 0.97,
        "parity_contrast": 0.96,
        "ghz_population": 0.98,
        "parity_phase": 1.15 - math.pi,
    }
    for name, value in truth.items():
        assert holds(intervals[name], value), name
        assert np.ptp(intervals[name]) < 0.05, name


def test_published_counts_agree_with_a_threshold_and_a_fitted_cosine(reference_data):
    path = reference_data / "ions-two-ion-photons" / "summed_shots.csv"
    angle, phase, photons = np.loadtxt(path, delimiter=",", skiprows=1).T
    settings, setting = settings_from_pulses(angle, phase)
    readout = PoissonReadout(bright_mean=30.1, dark_mean=0.96)
    model = Ions(ions=2, settings=settings, readout=readout, bright_state=1)
    metrics = reconstruct(model, setting=setting, photons=photons, target="bell", best_phase=True).metrics

    parity, pulsed = np.where((photons > 11) & (photons < 45), -1, 1), angle > 0
    waves = np.column_stack([np.cos(2 * phase), np.sin(2 * phase), np.ones(len(phase))])
    cosine, sine, _ = np.linalg.lstsq(waves[pulsed], parity[pulsed])[0]
    # A threshold mistakes some shots, which lowers both figures.
    assert 0 < metrics["parity_contrast"] - math.hypot(cosine, sine) < 0.04
    assert 0 < metrics["ghz_population"] - np.mean(parity[~pulsed] > 0) < 0.03
    assert abs(math.remainder(metrics["parity_phase"] - math.atan2(sine, cosine), math.tau)) < 0.02


def test_a_conditional_state_has_a_best_phase():
    model = purification_experiment(READOUT)
    one_bright, both_bright = np.diag([0, 0.3, 0.3, 0]), np.diag([0.4, 0, 0, 0])
    rho = np.kron(one_bright, noisy_ghz(2, 1.15)) + np.kron(both_bright, noisy_ghz(2, 0, contrast=0))
    estimate = reconstruct(model, **draw(model, rho, 10_000))
    assert conditional_state(estimate, bright=1, target="bell").fidelity == pytest.approx(0.686, abs=0.02)

    best = conditional_state(estimate, bright=1, target="bell", best_phase=True, confidence=0.99)
    assert best.determined
    assert holds(best.intervals["fidelity"], 0.97)
    assert holds(best.intervals["target_phase"], 1.15)
    turned = conditional_state(estimate, bright=1, target=f"ghz:{best.target_phase}", confidence=0.99)
    assert best.fidelity == pytest.approx(turned.fidelity)
    assert best.intervals["fidelity"] == pytest.approx(turned.intervals["fidelity"], abs=0.003)
    assert best.to_dict()["target_phase"] == best.target_phase

    options = Condition(given="0:1", given_target="bell", given_best_phase=True)
    assert options.prepare(model)["conditional"](estimate).fidelity == best.fidelity

    mixed = conditional_state(estimate, bright=2, target="bell", best_phase=True, confidence=0.99)
    assert mixed.target_phase is None
    assert holds(mixed.intervals["fidelity"], 0.495)
    with pytest.raises(InputError, match="give `target`"):
        conditional_state(estimate, bright=1, best_phase=True)


def test_an_array_of_settings_by_shots():
    rng = np.random.default_rng(0)
    for detectors, tail in (("all", ()), ("each", (2,))):
        model = Ions(ions=2, settings=parity_scan(4), readout=READOUT, detectors=detectors)
        photons = rng.poisson(10, (5, 7, *tail))
        batch = model.check({"photons": photons})
        assert batch["setting"].tolist() == [setting for setting in range(5) for _ in range(7)]
        assert batch["photons"][3 * 7 + 2].tolist() == np.ravel(photons[3, 2]).tolist()
        assert reconstruct(model, photons=photons).shots == 35
        with pytest.raises(InputError, match=r"would be \(5, shots"):
            model.check({"photons": photons.swapaxes(0, 1)})
        with pytest.raises(InputError, match=r"which axis is which.*np.arange\(5\)\[:, None\]"):
            model.check({"photons": photons[:, :5]})
        labelled = model.check({"photons": photons[:, :5], "setting": np.arange(5)[::-1, None]})
        assert labelled["setting"][:6].tolist() == [4, 4, 4, 4, 4, 3]
    with pytest.raises(InputError, match="which axis is which"):
        model.check({"photons": photons[:, :2]})
