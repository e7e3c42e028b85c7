"""What a homodyne result says about the way in which its files were read."""

import re

import numpy as np
import pytest

from tests.support.commands import command, result_of, write_coherent
from tomo_daq.errors import Notice
from tomo_daq.measurements.homodyne.checks.advice import OptionsInForce
from tomo_daq.measurements.homodyne.checks.moments import OFFSET_ADVICE


@pytest.fixture(params=["reconstruct", "replay"])
def start(request):
    """The first words of each command that reads homodyne files."""
    if request.param == "reconstruct":
        return ["reconstruct", "homodyne"]
    return ["replay", "homodyne", "--to", request.getfixturevalue("endpoint")]


def light(path, phase_factor=1, gain=1, offset=0):
    phase, quadrature = np.loadtxt(write_coherent(path)).T
    np.savetxt(path, np.column_stack([phase_factor * phase, gain * quadrature + offset]), header="phase x")
    return path


def advice(result, code):
    return next(warning["message"] for warning in result["warnings"] if warning["code"] == code)


@pytest.mark.parametrize(("options", "variance"), [([], 0.5), (["--vacuum-variance", 1], 1)])
def test_every_result_states_the_vacuum_variance(tmp_path, start, options, variance):
    words = [*start, light(tmp_path / "a.txt", gain=2**0.5), "--cutoff", 9, *options]
    assert f"assuming a vacuum variance of {variance} " in command(*words).stdout
    assert result_of(*words, "--out", tmp_path / "a.npz")["vacuum_variance"] == variance
    with np.load(tmp_path / "a.npz") as saved:
        assert saved["vacuum_variance"] == variance


def test_the_advised_offset_is_the_whole_one_in_the_files_units(tmp_path, start):
    words = [*start, light(tmp_path / "a.txt", gain=10, offset=2048), "--cutoff", 9, "--vacuum-variance", 50]
    message = advice(result_of(*words, "--offset", 2045), "offset")
    value = re.search(r"Change --offset from 2045 to ([\d.]+),", message)[1]
    assert float(value) == pytest.approx(2048, abs=0.5)
    assert result_of(*words, "--offset", value)["codes"] == []


@pytest.mark.parametrize(("unit", "factor"), [("rad", np.pi / 180), ("pi", 1 / np.pi**2)])
def test_a_unit_in_force_is_not_advised(tmp_path, start, unit, factor):
    result = result_of(*start, light(tmp_path / "a.txt", factor), "--cutoff", 7, "--phase-unit", unit)
    assert "--phase-unit" not in advice(result, "phase_unit")


def test_the_order_of_numbered_files_is_the_first_warning(tmp_path, start):
    rng, phases = np.random.default_rng(0), np.arange(12) * 15
    for number, phase in enumerate(phases, 1):
        np.savetxt(tmp_path / f"run{number}.dat", rng.normal(np.cos(np.radians(phase)), 0.5**0.5, 200))
    words = [*start, "--cutoff", 5, "--phases", ",".join(map(str, phases)), "--phase-unit", "deg"]
    assert result_of(*words, *sorted(tmp_path.glob("run*.dat")))["codes"][0] == "file_order"
    assert result_of(*words, *(tmp_path / f"run{number}.dat" for number in range(1, 13)))["codes"] == []


def test_a_stored_run_states_the_vacuum_variance_of_its_files(tmp_path, endpoint, runs):
    file = light(tmp_path / "a.txt", gain=2**0.5)
    result_of("replay", "homodyne", file, "--cutoff", 7, "--vacuum-variance", 1, "--to", endpoint)
    (stored,) = runs.glob("*.sqlite")
    assert result_of("reconstruct", "run", stored)["vacuum_variance"] == 1


def test_an_automatic_cutoff_is_advised_beside_a_number(tmp_path, start):
    message = advice(result_of(*start, light(tmp_path / "a.txt", gain=1.5), "--cutoff", 2), "cutoff")
    assert re.search(r"\(--cutoff \d+\).*--vacuum-variance.*--cutoff auto", message)


def test_a_time_column_that_reader_and_check_both_doubt_is_listed_once(tmp_path, start):
    time = np.linspace(0, 1.7, 4000)
    quadrature = np.random.default_rng(0).normal(np.cos(20 * time), 0.5**0.5)
    np.savetxt(tmp_path / "a.txt", np.column_stack([time, quadrature]), header="time x", comments="")
    result = result_of(*start, tmp_path / "a.txt", "--cutoff", 5, "--columns", "phase,quadrature")
    assert result["codes"].count("not_phase") == 1
    assert re.search("it is called 'time'.*the quadratures go through", advice(result, "not_phase"))


def test_a_calibration_is_not_told_to_take_an_offset():
    notice = OptionsInForce(calibrated=True).amend(Notice("offset", f"A mean of 0.100. {OFFSET_ADVICE}"))
    assert notice.message == "A mean of 0.100. Record the vacuum and calibrate again."
