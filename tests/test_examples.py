import json
import re
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from qcodes.dataset import connect, load_by_id

from tests.support.stream_rig import Port
from tomo_daq.runs.folder import list_runs

EXAMPLES = Path(__file__).parents[1] / "examples"


def run_example(kind, folder):
    """Runs a copy whose station file names a free port, and returns the dataset's columns."""
    script = shutil.copy(EXAMPLES / f"qcodes_{kind}.py", folder)
    with Port() as port:
        station = (EXAMPLES / f"{kind}_station.yaml").read_text()
        station = re.sub(r"port: \d+", f"port: {port.endpoint.rpartition(':')[2]}", station)
        (folder / f"{kind}_station.yaml").write_text(station)
        command = [sys.executable, "-W", "error", script, folder / "lab.db"]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    assert "Traceback" not in result.stderr
    with closing(connect(folder / "lab.db")) as connection:
        saved = load_by_id(1, connection).get_parameter_data()
    columns = {name.removeprefix("tomo_"): values[name] for name, values in saved.items()}
    runs = {run.id: run.shots for run in list_runs(folder / "lab-runs")[0]}
    assert runs == dict(zip(columns["run_id"], columns["shots"], strict=True))
    assert columns["density_matrix"].dtype == np.complex128
    return columns


def test_homodyne(tmp_path):
    columns = run_example("homodyne", tmp_path)
    efficiency = np.array([0.9, 0.7, 0.5, 0.3])
    assert columns["density_matrix"][:, 1, 1] == pytest.approx(efficiency, abs=0.04)
    assert columns["wigner_origin"] == pytest.approx((1 - 2 * efficiency) / np.pi, abs=0.03)
    assert json.loads(columns["calibration"][0])["optical_efficiency"] == 1


def test_ions(tmp_path):
    columns = run_example("ions", tmp_path)
    assert columns["fidelity"] == pytest.approx([1, 0.85, 0.7, 0.55], abs=0.06)
    assert max(columns["fidelity_high"] - columns["fidelity_low"]) <= 0.05
