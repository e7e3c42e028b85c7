"""Programs that were written against the first release keep working."""

import importlib
import io
import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import tomo_daq
from tomo_daq.old_paths import MOVED

RELEASE = "16a8cb2"
EXPORTS = {
    "tomo_daq.analysis.conditional": "conditional_state",
    "tomo_daq.analysis.cutoff": "suggest_cutoff",
    "tomo_daq.analysis.determinacy": "determinacy",
    "tomo_daq.analysis.entanglement": "concurrence negativity",
    "tomo_daq.analysis.estimate": "Estimate",
    "tomo_daq.analysis.estimator": "OnlineEstimator reconstruct",
    "tomo_daq.analysis.many": "reconstruct_many",
    "tomo_daq.analysis.metrics": "fidelity mean_photon_number purity",
    "tomo_daq.analysis.stopping": "acquire_until",
    "tomo_daq.analysis.targets": "target_state",
    "tomo_daq.analysis.wigner": "wigner",
    "tomo_daq.calibration.population": "bright_population",
    "tomo_daq.calibration.readout": "calibrate_readout",
    "tomo_daq.errors": "InputError InstrumentError StreamError TomoError",
    "tomo_daq.estimation.window": "Window",
    "tomo_daq.io.experiment": "load_experiment",
    "tomo_daq.io.export": "export",
    "tomo_daq.io.homodyne_tables": "read_homodyne",
    "tomo_daq.io.ion_tables": "read_ion_pulses read_ions",
    "tomo_daq.io.qubit_tables": "read_qubits",
    "tomo_daq.io.table": "TableFormat",
    "tomo_daq.models.homodyne": "Homodyne",
    "tomo_daq.models.ions": "DecayReadout HistogramReadout Ions PoissonReadout Pulse Setting "
    "parity_scan pauli_settings purification_experiment settings_from_pulses",
    "tomo_daq.models.ions.model": "Ions",
    "tomo_daq.models.ions.schedules": "parity_scan pauli_settings purification_experiment "
    "settings_from_pulses",
    "tomo_daq.models.ions.settings": "Pulse Setting",
    "tomo_daq.models.pauli": "Pauli",
    "tomo_daq.models.povm": "Povm",
    "tomo_daq.models.readout": "DecayReadout HistogramReadout PoissonReadout",
    "tomo_daq.stream.client": "Client",
    "tomo_daq.stream.private": "private_service",
    "tomo_daq.stream.sender": "Sender",
    "tomo_daq.view.live": "live_view",
}
"""Each name that the release exported, under the module that defined it."""
OTHER_PATHS = {
    "tomo_daq.estimation.likelihood": "Batch Curved Likelihood Matrix Measurement Statistics Vector",
    "tomo_daq.io.run_file": "RunFile find_run list_runs",
    "tomo_daq.models.base": "Frozen MAX_DIMENSION Model explain memory_limit",
    "tomo_daq.stream": "Client PrivateService RunInfo Sender Snapshot private_service",
    "tomo_daq.stream.client": "Snapshot",
    "tomo_daq.stream.messages": "RunInfo",
    "tomo_daq.stream.private": "PrivateService",
    "tomo_daq.view": "LiveView live_view",
    "tomo_daq_drivers.alazar.driver": "AlazarHomodyne",
    "tomo_daq_drivers.artiq.pmt": "ArtiqPMT",
    "tomo_daq_drivers.counter": "PhotonCounter",
    "tomo_daq_drivers.digitizer.base": "HomodyneDigitizer",
    "tomo_daq_drivers.estimator.instrument": "LiveEstimator",
    "tomo_daq_drivers.lecroy.driver": "LeCroyHomodyne",
    "tomo_daq_drivers.nidaq.pmt": "NIDaqPMT",
    "tomo_daq_drivers.source": "Recording ShotSource Sink",
}

EXPERIMENTS = """
import numpy as np
import tomo_daq as t

assert not hasattr(t, "Model"), "this must be the released package"
rng = np.random.default_rng(0)
readout = t.PoissonReadout(bright_mean=20, dark_mean=1)
light = {"phase": rng.uniform(0, 6.28, 2000), "quadrature": rng.normal(0, 0.5**0.5, 2000)}
ions = {"setting": np.arange(900) % 3, "photons": rng.poisson(np.where(rng.random(900) < 0.5, 20, 1))}
experiments = [
    (t.Homodyne(3, efficiency=0.9), "vacuum", light),
    (t.Ions(ions=1, settings=t.pauli_settings(1), readout=readout), "ket:0", ions),
    (t.Pauli(1), [0.6, 0.8j], {"counts": [[50, 50], [90, 10], [40, 60]]}),
    (t.Povm([np.diag([1, 0]), np.diag([0, 0.5])]), "fock:1", {"counts": [100, 100]}),
]
"""
STREAM = """
import sys

for model, target, columns in experiments:
    with t.Sender(sys.argv[1], model, target=target, calibration={"gain": 2}, intervals=True) as run:
        run.send(**columns)
        run.warn("note", "a warning")
        run.record_calibration({"gain": 3})
    streamed, local = run.estimate(intervals=True), t.reconstruct(model, target=target, **columns)
    assert streamed.model == model and streamed.intervals and streamed.warnings[0].code == "note"
    assert abs(streamed.log_likelihood - local.log_likelihood) < 0.2
    with t.Client(sys.argv[1]) as client:
        assert client.runs()[-1].id == client.snapshot(run.id).run.id == run.id
        assert client.latest(run.id).metrics.keys() == local.metrics.keys()
"""
WATCH = """
import sys
from tomo_daq.view.panels import panels

with t.Client(sys.argv[1]) as client:
    for run in client.runs():
        estimate = client.latest(run.id)
        assert estimate.model == t.Homodyne(3) and estimate.shots == 2000 and panels(estimate)
        assert all(notice.message in str(estimate) for notice in estimate.warnings)
        print(*(notice.code for notice in estimate.warnings))
"""
OPEN_RUN = """
import sys

with t.Sender(sys.argv[1], t.Pauli(1), target="ket:0") as run:
    run.send(counts=[[550, 450], [400, 600], [700, 300]])
    print(*run.estimate(intervals=True).intervals["fidelity"])
print(*run.estimate(intervals=True).intervals["fidelity"])
"""
SERVE = """
import os, subprocess, sys

with t.private_service("runs") as service:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    program, folder = sys.argv[1:]
    subprocess.run([sys.executable, "-c", program, service.endpoint], cwd=folder, env=environment, check=True)
"""
NEW_CLIENT = """
import sys
import pytest
import tomo_daq as t
from tomo_daq.stream import Refit

assert hasattr(t, "Model"), "this must be the present package"
with t.Sender(sys.argv[1], t.Pauli(1), target="ket:0", intervals=True) as run:

    def acquire(shots):
        run.send(counts=[[550, 450], [400, 600], [700, 300]])
        return run.estimate(intervals=True)

    estimate = t.acquire_until(acquire, width=0.1, max_shots=10**5)
    assert not estimate.anytime and "only if the number of shots was fixed" in str(estimate)
    with pytest.raises(t.InputError, match="no anytime intervals"):
        t.acquire_until(acquire, claim="fidelity > 0.5", max_shots=10**5)
with t.Client(sys.argv[1]) as client, pytest.raises(t.StreamError, match="too old to refit"):
    client.snapshot(run.id, refit=Refit(target="ket:1"))
"""
PICKLE = """
import pickle, sys

estimates = [t.reconstruct(model, target=target, **columns) for model, target, columns in experiments]
values = [each.to_dict() for each in pickle.loads(pickle.dumps(estimates))]
sys.stdout.buffer.write(pickle.dumps((estimates, values)))
"""


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Runs a program with the released package, which is taken from git's history."""
    command = ["git", "archive", "--format=zip", RELEASE, "tomo_daq"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, check=False)
    if archive.returncode:
        pytest.skip(f"this copy has no git history with the commit {RELEASE}")
    folder = tmp_path_factory.mktemp("released")
    with zipfile.ZipFile(io.BytesIO(archive.stdout)) as files:
        files.extractall(folder)

    def run(program, *arguments):
        environment = os.environ | {"PYTHONPATH": str(folder)}
        command = [sys.executable, "-c", EXPERIMENTS + program, *arguments]
        result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=False)
        assert result.returncode == 0, result.stderr.decode()
        return result.stdout

    return run


@pytest.mark.parametrize(("module", "names"), EXPORTS.items())
def test_each_export_is_still_at_its_old_place(module, names):
    for name in names.split():
        assert getattr(importlib.import_module(module), name) is getattr(tomo_daq, name)


@pytest.mark.parametrize(("module", "names"), OTHER_PATHS.items())
def test_the_other_public_paths_still_import(module, names):
    assert set(names.split()) <= set(dir(importlib.import_module(module)))


def test_old_paths_work_in_every_form_of_import_and_unknown_ones_do_not():
    program = (
        "from tomo_daq.models.ions.model import Ions; import tomo_daq.models.pauli; "
        "from tomo_daq.io import run_file; from tomo_daq.analysis.metrics import *; "
        "print(Ions.__name__, tomo_daq.models.pauli.Pauli.__name__, run_file.RunFile.__name__, purity([1]))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "Ions Pauli RunFile 1.0\n"
    for old in MOVED:
        assert dir(importlib.import_module(f"tomo_daq.{old}")) or not MOVED[old]
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("tomo_daq.models.ions.absent")
    with pytest.raises(ImportError):
        from tomo_daq.models.pauli import Absent  # noqa: F401


def test_the_released_sender_and_client_work_with_this_service(released, endpoint):
    released(STREAM, endpoint)
    with tomo_daq.Client(endpoint) as client:
        assert [run.outcome for run in client.runs()] == ["completed"] * 4


def test_the_released_client_reads_runs_without_known_phases_and_sees_their_labels(released, endpoint):
    rng = np.random.default_rng(0)
    quadrature = rng.normal(0, 0.5**0.5, 2000)
    recovered = {"phase": rng.uniform(0, 6.28, 2000), "phased": np.arange(2000) >= 100}
    for mode, columns in {"recover": recovered, "random": {}}.items():
        model = tomo_daq.Homodyne(3, phase_mode=mode)
        with tomo_daq.Sender(endpoint, model, target="vacuum") as run:
            run.send(quadrature=quadrature, **columns)
        assert run.estimate().model == model
    assert released(WATCH, endpoint).decode().splitlines() == ["phase_recovered unphased", "phase_averaged"]


def test_the_released_client_reads_a_run_with_calibration_errors(released, endpoint):
    rng = np.random.default_rng(0)
    model = tomo_daq.Homodyne(3, efficiency_error=0.01)
    with tomo_daq.Sender(endpoint, model, intervals=True) as run:
        for noise in (0.020, 0.021):
            run.record_calibration({"vacuum_noise": noise, "vacuum_shots": 1000, "dark_noise": 0.002})
            run.send(phase=rng.uniform(0, 6.28, 1000), quadrature=rng.normal(0, 0.8, 1000))
    assert run.estimate(intervals=True).model.scale_error == pytest.approx(4000**-0.5)
    released(WATCH, endpoint)


def test_the_released_client_gets_anytime_intervals_for_an_open_run(released, endpoint):
    found = np.array(released(OPEN_RUN, endpoint).split(), float).reshape(2, 2)
    local = tomo_daq.reconstruct(
        tomo_daq.Pauli(1), target="ket:0", counts=[[550, 450], [400, 600], [700, 300]]
    )
    expected = [local.interval("fidelity", anytime=anytime) for anytime in (True, False)]
    np.testing.assert_allclose(found, expected, atol=2e-3)


def test_the_intervals_of_the_released_service_are_known_to_be_plain(released):
    released(SERVE, NEW_CLIENT, str(Path(__file__).parents[1]))


def test_estimates_that_the_release_pickled_still_load(released):
    for estimate, old in zip(*pickle.loads(released(PICKLE)), strict=True):
        assert np.array_equal(estimate.rho.real, old["rho"]["real"])
        assert {name: estimate.metrics[name] for name in old["metrics"]} == pytest.approx(old["metrics"])
        assert [notice.code for notice in estimate.warnings] == [each["code"] for each in old["warnings"]]
        assert "fidelity" in estimate.with_intervals(resamples=0).intervals
        assert estimate.model == estimate.model.replace()
        doubled = estimate.statistics.copy()
        doubled.merge(estimate.statistics)
        assert doubled.shots == 2 * estimate.shots
