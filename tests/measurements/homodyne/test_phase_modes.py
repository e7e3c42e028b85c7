"""Homodyne data with random phases, and with phases that were recovered from the quadratures."""

import numpy as np
import pytest
from scipy.special import eval_hermite, factorial
from scipy.stats import poisson

from tomo_daq import (
    Homodyne,
    InputError,
    OnlineEstimator,
    Sender,
    TomoError,
    Window,
    determinacy,
    reconstruct,
)
from tomo_daq.view.panels import panels

RANDOM, RECOVER = Homodyne(8, phase_mode="random"), Homodyne(8, phase_mode="recover")
SHOT = np.arange(20_000)
VACUUM = 0.5**0.5


def codes(estimate):
    return [notice.code for notice in estimate.warnings]


def coherent(phase, amplitude=1.0, seed=0):
    return np.random.default_rng(seed).normal(2**0.5 * amplitude * np.cos(phase), VACUUM)


def random_phases(shots=20_000):
    return np.random.default_rng(1).uniform(0, 2 * np.pi, shots)


@pytest.mark.parametrize("exact", [False, True])
def test_a_coherent_state_gives_poisson_populations_from_before_the_loss(exact):
    model = RANDOM.replace(efficiency=0.7, exact=exact)
    estimate = reconstruct(model, quadrature=coherent(random_phases(100_000), 0.7**0.5), target="coherent:1")
    populations = poisson.pmf(np.arange(9), 1)
    assert estimate.rho == pytest.approx(np.diag(populations), abs=0.02)
    assert np.count_nonzero(estimate.rho - np.diag(estimate.rho.diagonal())) == 0
    assert estimate.metrics["fidelity"] == pytest.approx(populations @ populations, abs=0.01)
    assert codes(estimate) == ["phase_averaged"]


def test_the_exact_fit_agrees_with_expectation_maximisation():
    x, n = coherent(random_phases(2000)), np.arange(9)[:, None]
    densities = eval_hermite(n, x) ** 2 * np.exp(-x * x) / (2.0**n * factorial(n) * np.pi**0.5)
    populations = np.full(9, 1 / 9)
    for _ in range(3000):
        populations *= (densities / (populations @ densities)).mean(axis=1)
    estimate = reconstruct(RANDOM.replace(exact=True), quadrature=x, gap=1e-5)
    assert estimate.rho.diagonal().real == pytest.approx(populations, abs=5e-4)
    assert estimate.log_likelihood == pytest.approx(np.log(populations @ densities).sum(), abs=0.01)


def test_intervals_are_those_of_the_averaged_state():
    estimate = reconstruct(RANDOM, quadrature=coherent(random_phases()), target="fock:1").with_intervals()
    populations = poisson.pmf(np.arange(9), 1)
    truth = {"purity": populations @ populations, "fidelity": populations[1], "mean_photon_number": 1}
    for name, value in truth.items():
        low, high = estimate.intervals[name]
        assert value - 0.05 < low < value < high < value + 0.05


def test_every_rendering_says_that_the_state_is_averaged():
    estimate = reconstruct(RANDOM, quadrature=coherent(random_phases()), phase="ignored")
    for text in (str(estimate), str(estimate.to_dict()), estimate.to_xarray().attrs["warnings"]):
        assert "phase-averaged state" in text
    wigner, _, data = panels(estimate)[:3]
    assert wigner.title.startswith("Phase-averaged")
    measured, predicted = data.series
    assert measured.y == pytest.approx(predicted.y, abs=0.04)
    assert estimate.metrics.keys() == {"purity", "mean_photon_number", "wigner_origin"}
    known = determinacy(RANDOM)
    assert known.fixes(np.diag(np.arange(9.0)))
    assert not known.fixes(np.ones((9, 9)))


def noise(deviation):
    return np.random.default_rng(0).normal(0, deviation, len(SHOT))


FAULTS = {
    "slow scan": (coherent(SHOT / 500), "mean changes", []),
    "scanned squeezing": (noise(np.sqrt(0.55 + 0.23 * np.cos(SHOT / 300))), "variance changes", []),
    "offset or a locked phase": (noise(VACUUM) + 0.05, "mean is not zero", ["offset", "misfit"]),
    "one phase twice as likely": (
        coherent(np.minimum(SHOT * 0.618 % 1 * 1.3, 1) * 2 * np.pi),
        "lopsided",
        ["misfit"],
    ),
}


@pytest.mark.parametrize(("quadrature", "sign", "others"), FAULTS.values(), ids=FAULTS)
def test_each_sign_of_a_phase_is_named(quadrature, sign, others):
    estimate = reconstruct(RANDOM, quadrature=quadrature)
    assert codes(estimate) == ["phase_averaged", "phase_dependent", *others]
    assert sign in estimate.warnings[1].message


def test_a_quick_scan_is_still_seen_when_the_sample_of_a_long_run_is_thin():
    quadrature = coherent(np.arange(3_000_000) / 7.1, 0.5)
    assert codes(reconstruct(RANDOM, quadrature=quadrature)) == ["phase_averaged", "phase_dependent"]


def test_the_usual_faults_are_found_without_phases():
    assert codes(reconstruct(RANDOM, quadrature=noise(np.where(SHOT < 12_000, 1, 0.8))))[1:] == ["drift"]
    assert "scale" in codes(reconstruct(RANDOM, quadrature=noise(0.5)))
    assert "cutoff" in codes(reconstruct(RANDOM, quadrature=coherent(random_phases(), 2.5)))
    assert "misfit" in codes(reconstruct(RANDOM, quadrature=noise(1).clip(-2, 2)))


@pytest.mark.parametrize("quadrature", [[0.3], np.zeros(5000), np.append(noise(VACUUM), 1e200)])
def test_odd_data_break_no_check(quadrature):
    assert "unchecked" not in codes(reconstruct(RANDOM, quadrature=quadrature))
    assert "unchecked" not in codes(reconstruct(RECOVER, phase=0, quadrature=quadrature))


@pytest.mark.parametrize("exact", [False, True])
def test_unphased_shots_are_counted_and_otherwise_ignored(exact):
    phase, phased = SHOT / 300, SHOT >= 5000
    quadrature = np.where(phased, coherent(phase), 50 * (SHOT % 2))
    model = RECOVER.replace(exact=exact)
    estimate = reconstruct(model, phase=phase * phased, quadrature=quadrature, phased=phased)
    plain = reconstruct(Homodyne(8, exact=exact), phase=phase[phased], quadrature=quadrature[phased])
    assert estimate.shots == 20_000
    assert estimate.rho == pytest.approx(plain.rho)
    assert codes(estimate) == ["phase_recovered", "unphased"]
    assert "rotation and a mirror image" in estimate.warnings[0].message
    assert estimate.warnings[1].message.startswith("5,000 of 20,000 shots")


def test_recovered_phases_are_not_searched_for_a_wrong_unit():
    columns = {"phase": np.degrees(SHOT / 3000), "quadrature": coherent(SHOT / 3000)}
    assert "phase_unit" in codes(reconstruct(Homodyne(8), **columns))
    assert not {"phase_unit", "not_phase"} & set(codes(reconstruct(RECOVER, **columns)))


def test_a_window_of_only_unphased_shots_says_so():
    online = OnlineEstimator(RECOVER, window=Window(shots=1000))
    online.add(phase=SHOT / 300, quadrature=coherent(SHOT / 300))
    online.add(phase=0, quadrature=noise(1), phased=0)
    with pytest.raises(InputError, match="has a recovered phase"):
        online.update()


def test_a_service_explains_a_run_with_no_phase_yet_and_then_goes_on(endpoint):
    with Sender(endpoint, RECOVER, target="coherent:1") as run:
        run.send(phase=0, quadrature=noise(1)[:300], phased=0)
        with pytest.raises(TomoError, match="none of the 300 shots so far has a recovered phase"):
            run.estimate()
        run.send(phase=SHOT / 300, quadrature=coherent(SHOT / 300))
        estimate = run.estimate()
    assert (estimate.shots, estimate.model) == (20_300, RECOVER)
    assert estimate.metrics["fidelity"] > 0.98


@pytest.mark.parametrize(
    ("model", "columns", "message"),
    [
        (RECOVER, {"phase": 0, "phased": [1, 2]}, r"phased\[1\] is 2: it must be 0 or 1"),
        (RECOVER, {"phase": 0, "stretch": [1, 1, 1]}, "differ in length"),
        (RECOVER, {}, "takes phase and quadrature"),
        (Homodyne(3), {"phase": 0, "phased": [1, 0]}, "takes phase and quadrature"),
    ],
)
def test_bad_columns_are_refused(model, columns, message):
    with pytest.raises(InputError, match=message):
        model.check({"quadrature": [0.1, 0.2], **columns})
