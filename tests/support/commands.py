"""Running `tomo-daq` in tests."""

import json
import subprocess
import sys

import numpy as np
from typer.testing import CliRunner

from tomo_daq.cli.main import app

ALPHA = 0.6 + 0.8j


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def not_json(word):
    raise AssertionError(f"{word} is not strict JSON")


def result_of(*words):
    """The JSON of a command that succeeds, with `rho` as an array and the warnings' `codes`."""
    result = command(*words, "--json")
    assert result.exit_code == 0, result.stderr
    found = json.loads(result.stdout, parse_constant=not_json)
    rho = np.array(found["rho"]["real"]) + 1j * np.array(found["rho"]["imag"])
    return found | {"rho": rho, "codes": [warning["code"] for warning in found["warnings"]]}


def refusal(*words):
    """The one message of a command that gets bad input."""
    result = command(*words)
    assert (result.exit_code, result.stdout) == (2, "")
    (message,) = [line for line in result.stderr.splitlines() if line.startswith("Error: ")]
    return message


def process(*words):
    """Started so that SIGINT is Ctrl-C even if the tests themselves ignore it."""
    start = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from tomo_daq.cli.main import main; main()"
    )
    return subprocess.Popen(
        [sys.executable, "-c", start, *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def write_coherent(path, shots=3000):
    """Quadratures of the coherent state ALPHA."""
    rng = np.random.default_rng(4)
    phase = rng.uniform(0, 2 * np.pi, shots)
    quadrature = rng.normal(2**0.5 * (ALPHA * np.exp(-1j * phase)).real, 0.5**0.5)
    np.savetxt(path, np.column_stack([phase, quadrature]), header="phase quadrature")
    return path
