"""Reading a table of 1e7 shots: speed beside pandas.read_csv, and the whole command's memory."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.harness import Row, in_turns
from tomo_daq.measurements.homodyne.files.tables import read_homodyne

ROWS = 10**7
DISTINCT_ROWS = 10**5

# The format of a row, and what pandas has to be told about it.
FORMS = {
    "CSV, 17 digits": ("{!r},{!r}\n", {}),
    "semicolons, decimal commas, CRLF": ("{:.6f};{:.6f}\r\n", {"sep": ";", "decimal": ","}),
    "aligned with spaces, as MATLAB saves": ("{:16.7e}{:16.7e}\n", {"sep": r"\s+"}),
}


def _write(path: Path, row: str, decimal: str) -> None:
    rng = np.random.default_rng(0)
    shots = np.column_stack(
        [rng.uniform(0, 2 * np.pi, DISTINCT_ROWS), rng.normal(0, 0.5**0.5, DISTINCT_ROWS)]
    )
    block = "".join(row.format(*shot) for shot in shots.tolist()).replace(".", decimal).encode()
    with path.open("wb") as file:
        for _ in range(ROWS // DISTINCT_ROWS):
            file.write(block)


def _read(path: Path) -> float:
    return sum(float(np.abs(batch["quadrature"]).sum()) for batch in read_homodyne(path))


def _peak_megabytes(path: Path) -> float:
    command = [sys.executable, "-m", "tomo_daq.cli", "reconstruct", "homodyne", str(path), "--cutoff", "10"]
    peak = 0
    with psutil.Popen([*command, "--json"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        while True:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss)
            with suppress(subprocess.TimeoutExpired):
                result, _ = process.communicate(timeout=0.005)
                break
    assert json.loads(result)["shots"] == ROWS
    return peak / 1e6


def run() -> Iterator[Row]:
    for name, (row, settings) in FORMS.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "shots.txt")
            _write(path, row, settings.get("decimal", "."))
            with_pandas = partial(pd.read_csv, path, header=None, **settings)
            assert np.isclose(_read(path), with_pandas()[1].abs().sum(), rtol=1e-12)
            theirs, ours = in_turns(with_pandas, partial(_read, path), rounds=5)
            ratio = theirs / ours
            measured = (
                f"{ratio:.2f} x the speed of pandas.read_csv ({ours:.1f} s on two threads; pandas uses one)"
            )
            yield Row(f"Read 1e7 rows: {name}", measured, "0.5 x", ratio >= 0.5)
            if not settings:
                peak = _peak_megabytes(path)
                work = f"Peak memory of reconstructing that file ({path.stat().st_size / 1e6:.0f} MB)"
                yield Row(work, f"{peak:.0f} MB", "under 500 MB", peak < 500)
