import os
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from tomo_daq import Client, InstrumentError, Pauli, Sender
from tomo_daq_drivers import AlazarHomodyne, ArtiqPMT, LeCroyHomodyne, NIDaqPMT

DOCS = Path(__file__).parents[2] / "docs"
MANUAL, REFERENCE = DOCS / "how-to" / "testing.md", DOCS / "reference" / "simulators.md"
PARITY_SCAN = {"ions": 2, "schedule": "parity", "readout": {"bright_mean": 30, "dark_mean": 1}}


def run_pytest(folder, source):
    """As a lab would: in its own folder, with no configuration of ours."""
    (folder / "test_lab.py").write_text(source)
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTEST")}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:hypothesispytest"]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)


def test_it_is_found_by_entry_point_and_imports_nothing_heavy_until_used(tmp_path):
    source = """
import sys

def test_unused():
    ours = {name for name in sys.modules if name.startswith("tomo_daq")}
    assert ours == {"tomo_daq", "tomo_daq.old_paths", "tomo_daq.testing", "tomo_daq.testing.pytest_plugin"}
    assert not {"numpy", "scipy", "qcodes", "pydantic", "zmq", "typer", "rich"} & set(sys.modules)
"""
    result = run_pytest(tmp_path, source)
    assert "1 passed" in result.stdout, result.stdout


def test_a_failed_test_leaves_no_instrument_behind_and_spares_older_ones(tmp_path):
    source = """
import pytest
from qcodes.instrument import Instrument
from tomo_daq_drivers import LeCroyHomodyne

laser, kept = Instrument("laser"), []

@pytest.mark.parametrize("passes", [False, True])
def test_scope(simulated_lecroy, passes):
    bench = simulated_lecroy()
    kept.append(LeCroyHomodyne("scope", bench.address, bench.port))
    assert passes

def test_afterwards():
    assert [Instrument.exist(name) for name in ("laser", "bench", "scope")] == [True, False, False]
"""
    result = run_pytest(tmp_path, source)
    assert "1 failed, 2 passed" in result.stdout, result.stdout


def test_simulators_take_free_ports_and_are_seeded(simulated_lecroy, tmp_path):
    benches = [simulated_lecroy("a"), simulated_lecroy("b"), simulated_lecroy("c", seed=1)]
    first, second, third = (bench.save_traces(tmp_path / bench.name)[0].read_bytes() for bench in benches)
    assert len({bench.port for bench in benches}) == 3
    assert first == second != third


@pytest.mark.parametrize("kind", ["lecroy", "alazar"])
def test_a_digitizer_has_its_fault_until_it_is_cleared(request, kind):
    bench = request.getfixturevalue(f"simulated_{kind}")(state="fock:1", faults={"no_triggers": True})
    if kind == "lecroy":
        driver = LeCroyHomodyne("scope", bench.address, bench.port, signal_shutter=bench.signal_shutter)
    else:
        driver = AlazarHomodyne("card", api=bench.api, signal_shutter=bench.signal_shutter)
    driver.calibration_shots(2000)
    driver.trigger_timeout(0.05)
    with pytest.raises(InstrumentError, match="no triggers"):
        driver.calibrate("double-exponential:100e-9:15e-9")
    bench.faults.no_triggers = False
    driver.trigger_timeout(60)
    driver.calibrate("double-exponential:100e-9:15e-9")
    assert np.var(driver.acquire(3000)["quadrature"]) == pytest.approx(0.5 + 0.82, abs=0.15)


@pytest.mark.parametrize("kind", ["artiq", "nidaq"])
def test_a_counter_has_its_fault_until_it_is_cleared(request, kind):
    trap = request.getfixturevalue(f"simulated_{kind}")(faults={"no_shots": True})
    if kind == "artiq":
        pmt = ArtiqPMT("pmt", trap.address, trap.port, experiment=PARITY_SCAN)
    else:
        pmt = NIDaqPMT("pmt", trap.address, trap.port, experiment=PARITY_SCAN, setting=trap.setting)
    pmt.timeout(0.5)
    with pytest.raises(InstrumentError, match=r"0\.5 s"):
        pmt.acquire(100)
    trap.faults.no_shots = False
    pmt.timeout(60)
    assert pmt.acquire(900)["photons"].mean() == pytest.approx(31, abs=4)


def test_a_misspelt_fault_is_refused(simulated_artiq):
    with pytest.raises(ValueError, match=r"no fault 'no_shot': it has no_shots, "):
        simulated_artiq(faults={"no_shot": True})
    assert simulated_artiq().name == "trap"


def test_the_service_keeps_its_runs_in_the_tests_folder(tomo_service, tmp_path):
    with Sender(tomo_service.endpoint, Pauli(qubits=1)) as run:
        run.send(counts=[[5, 5], [5, 5], [10, 0]])
    with Client(tomo_service.endpoint) as client:
        (info,) = client.runs()
    assert info.shots == 30
    assert (tmp_path / "runs" / info.file).is_file()


def test_the_example_in_the_manual_passes(tmp_path):
    files = dict(re.findall(r"```py\n# (\S+)\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL))
    (tmp_path / "measure.py").write_text(files["measure.py"])
    (tmp_path / "test_analysis.py").write_text(files["test_analysis.py"])
    result = run_pytest(tmp_path, files["test_measure.py"])
    assert "3 passed" in result.stdout, result.stdout


@pytest.mark.parametrize(
    ("kind", "title"), [("lecroy", "LeCroy"), ("alazar", "Alazar"), ("artiq", "ARTIQ"), ("nidaq", "NI-DAQmx")]
)
def test_the_manual_lists_every_fault(request, kind, title):
    (row,) = re.findall(rf"^\| {title} \|.*", REFERENCE.read_text(encoding="utf-8"), re.MULTILINE)
    faults = request.getfixturevalue(f"simulated_{kind}")().faults
    assert set(re.findall(r"`(\w+)`", row)) == {field.name for field in fields(faults)}
