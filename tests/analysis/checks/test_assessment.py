"""Each warning fires on its fault, and none on clean runs."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.faults import alarms, at_phases, changed, clean, faults
from tests.support.scenarios import light
from tomo_daq import Homodyne, Pauli, reconstruct
from tomo_daq.analysis.checks import assessment
from tomo_daq.measurements.homodyne.checks import suite
from tomo_daq_simulators import states

FAULTS, CLEAN = faults(), clean()


def messages(estimate):
    return {notice.code: notice.message for notice in estimate.warnings}


def first_number(message):
    return float(re.search(r"-?\d+(\.\d+)?", message)[0])


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_raises_its_warning_and_no_other_cause(name):
    code, scenario = FAULTS[name]
    estimate = scenario.estimate(0)
    assert alarms(estimate.warnings) | {"misfit"} == {code, "misfit"}
    assert re.search(r"--|`\w+[`=]", messages(estimate)[code]), "it names an option"


def test_clean_runs_seldom_raise_any_warning():
    found = [alarms(scenario.estimate(seed).warnings) for scenario in CLEAN.values() for seed in range(8)]
    assert np.mean([bool(each) for each in found]) <= 0.05


def test_the_offset_is_told_from_a_displacement_over_half_a_turn():
    scenario = at_phases(states.coherent(1j), 8, np.repeat(np.arange(9) * np.pi / 9, 2000))
    assert not scenario.estimate(0).warnings
    found = messages(changed(scenario, "quadrature", lambda x: x - 0.2).estimate(0))
    assert first_number(found["offset"]) == pytest.approx(-0.2, abs=0.04)


@pytest.mark.parametrize("phases", [[0.3, 0.3 + np.pi / 2], np.arange(40) * np.pi / 20])
def test_squeezing_is_allowed_up_to_the_uncertainty_relation_and_no_further(phases):
    scenario = at_phases(states.squeezed(0.8, 0.3), 20, np.resize(phases, 20_000))
    assert "scale" not in messages(scenario.estimate(0))
    found = messages(changed(scenario, "quadrature", lambda x: 0.9 * x).estimate(0))
    assert first_number(found["scale"]) == pytest.approx(0.81, abs=0.04)


def test_more_squeezing_than_the_efficiency_allows_names_the_efficiency():
    data = light(states.squeezed(0.6), Homodyne(12), 10_000).draw(np.random.default_rng(0))
    assert "`efficiency`" in messages(reconstruct(Homodyne(12, efficiency=0.5), **data))["scale"]


def test_raw_codes_are_too_large_for_any_cutoff():
    scenario = changed(light(states.vacuum(), Homodyne(8), 5000), "quadrature", lambda x: 100 * x)
    assert "`vacuum_variance`" in messages(scenario.estimate(0))["scale"]


@pytest.mark.parametrize("state", ["fock:1", "coherent:1", "cat:1.2"])
@pytest.mark.parametrize("phase", [np.linspace(0, 2 * np.pi, 3000), np.repeat(np.arange(8) * np.pi / 8, 400)])
def test_degrees_are_recognised_and_unwrapped_radians_are_not(state, phase):
    rho = states.named(state)
    found = messages(changed(at_phases(rho, 7, phase), "phase", np.degrees).estimate(0))
    assert '`phase_unit="deg"`' in found["phase_unit"]
    assert not {"offset", "drift"} & set(found)
    assert "phase_unit" not in messages(at_phases(rho, 7, 41 * phase).estimate(0))


def test_radians_taken_for_degrees_are_recognised():
    scenario = changed(light(states.coherent(1), Homodyne(7), 3000), "phase", np.radians)
    assert '`phase_unit="rad"`' in messages(scenario.estimate(0))["phase_unit"]


@pytest.mark.parametrize("cutoff", [1, 4, 8])
def test_the_suggested_cutoff_ends_the_warning(cutoff):
    data = light(states.coherent(2), Homodyne(1), 10_000).draw(np.random.default_rng(0))
    suggested = int(first_number(messages(reconstruct(Homodyne(cutoff), **data))["cutoff"]))
    assert 10 <= suggested <= 16
    assert not reconstruct(Homodyne(suggested), **data).warnings


def test_a_state_may_fill_the_top_level():
    assert not light(states.fock(2), Homodyne(2), 20_000).estimate(0).warnings


def test_a_dozen_phases_fix_a_state_of_few_photons_at_any_cutoff():
    phase = np.resize(np.arange(12) * np.pi / 12, 30_000)
    assert not at_phases(states.coherent(0.5), 20, phase).estimate(0).warnings
    estimate = at_phases(states.cat(1.8), 14, 4 * phase).estimate(0)
    assert set(messages(estimate)) == {"incomplete"}
    assert "wigner_origin" in estimate.undetermined & set(estimate.metrics)
    assert "mean_photon_number" not in estimate.undetermined


def test_the_offset_of_the_gkp_data_is_found(reference_data):
    """Konno et al., Science 383, 289 (2024)."""
    files = {
        d: np.load(reference_data / "homodyne-gkp" / f"quad_{d}deg.npy").ravel() for d in range(-90, 90, 30)
    }
    phase = np.concatenate([np.full(len(x), np.radians(degrees)) for degrees, x in files.items()])
    quadrature = np.concatenate(list(files.values()))
    found = messages(reconstruct(Homodyne(15), phase=phase, quadrature=quadrature))
    assert first_number(found["offset"]) == pytest.approx(-0.25, abs=0.01)
    assert "offset" not in messages(reconstruct(Homodyne(15), phase=phase, quadrature=quadrature + 0.25))


@pytest.mark.parametrize("efficiency", [1, 0.5])
@pytest.mark.parametrize("state", ["Canonical_H", "Canonical_V", "Circular_Plus", "Diagonal_Minus"])
def test_the_single_rail_data_are_well_calibrated(reference_data, state, efficiency):
    """The data behind Figure 2 of arXiv:1905.08562."""
    phase, quadrature = np.loadtxt(reference_data / "homodyne-single-rail" / f"Data_{state}.txt").T
    assert not reconstruct(Homodyne(4, efficiency=efficiency), phase=-phase, quadrature=quadrature).warnings


@given(
    st.lists(st.tuples(st.floats(-1e9, 1e9), st.floats(-4, 4) | st.floats(-1e300, 1e300)), max_size=4),
    st.sampled_from([1, 100]),
)
def test_every_check_runs_on_any_quadratures(rows, repeats):
    phase, quadrature = np.repeat([(0.0, 0.0), *rows], repeats, axis=0).T
    found = messages(reconstruct(Homodyne(2), phase=phase, quadrature=quadrature, max_iterations=30))
    assert "unchecked" not in found
    assert not re.search(r"\b(nan|inf)\b", " ".join(found.values()))


def test_checks_wait_until_they_are_read_and_a_failure_is_a_warning(monkeypatch):
    calls = []

    def broken(*arguments):
        calls.append(arguments)
        raise MemoryError

    monkeypatch.setattr(assessment, "check_misfit", broken)
    estimate = reconstruct(Pauli(1), counts=np.ones((3, 2)))
    assert (estimate.metrics, calls) == ({"purity": pytest.approx(0.5)}, [])
    assert "check for misfit could not run" in messages(estimate)["unchecked"]
    assert (len(estimate.with_intervals(resamples=0).warnings), len(calls)) == (1, 1)


def test_every_failed_check_is_named(monkeypatch):
    for name in ("check_phases", "check_scale", "check_misfit"):
        monkeypatch.setattr(suite, name, lambda *arguments: 1 / 0)
    found = messages(reconstruct(Homodyne(1), phase=[0, 1, 2], quadrature=[0.1, -0.3, 0.5]))
    assert re.findall(r"for (\w+) could not run", found["unchecked"]) == [
        "phase_unit",
        "offset",
        "scale",
        "drift",
        "misfit",
    ]
