"""A small reconstruction must not pay for libraries that it does not use."""

import subprocess
import sys

import pytest

from tests.support.small_commands import small_commands

SLOW_TO_IMPORT = {
    "scipy.fft", "scipy.integrate", "scipy.interpolate", "scipy.io", "scipy.ndimage", "scipy.optimize",
    "scipy.signal", "scipy.sparse", "scipy.sparse.linalg", "scipy.stats",
    "h5py", "matplotlib", "nptdms", "openpyxl", "pandas", "pyarrow", "pyarrow.compute", "pyarrow.parquet",
    "qcodes", "qutip", "tornado", "zmq",
}  # fmt: skip
NEEDED = {"homodyne": {"pyarrow"}, "qubits": set(), "ions": {"pyarrow", "scipy.sparse"}}
PROGRAM = """
import atexit, sys
atexit.register(lambda: print(*sys.modules))
from tomo_daq.cli.main import main
main()
"""


@pytest.mark.parametrize("kind", NEEDED)
def test_a_small_text_file_loads_no_slow_library_that_it_does_not_need(kind, tmp_path):
    command = [sys.executable, "-c", PROGRAM, *small_commands(tmp_path)[kind]]
    output = subprocess.check_output(command, text=True)
    assert "converged after" in output
    loaded = set(output.splitlines()[-1].split())
    assert "numpy" in loaded
    assert loaded & SLOW_TO_IMPORT <= NEEDED[kind]
