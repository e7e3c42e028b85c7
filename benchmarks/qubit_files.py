"""Reading long tables of qubit counts: time and memory beside a homodyne table of the same size."""

import itertools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import Row

BYTES = 60 * 10**6

# Each prints the processor time of reading, without that of the imports, and the number of shots.
_TIMED = (
    "import sys, time, pyarrow.csv; from tomo_daq import read_homodyne, read_qubits; "
    "start = time.process_time(); shots = {}; print(time.process_time() - start, shots)"
)
HOMODYNE = _TIMED.format("sum(len(batch['phase']) for batch in read_homodyne(sys.argv[1]))")
QUBITS = _TIMED.format("read_qubits(sys.argv[1]).counts.sum()")


def _words(letters: str, length: int) -> list[str]:
    return ["".join(word) for word in itertools.product(letters, repeat=length)]


def _tables() -> Iterator[tuple[str, str, str, str, int]]:
    """The name, the reading program, the header, the rows that are repeated, and the shots in those rows."""
    rng = np.random.default_rng(0)
    rows = "".join(f"{phase:.4f},{x:.4f}\n" for phase, x in rng.uniform(0, 3, (10**5, 2)).tolist())
    yield "homodyne, for comparison", HOMODYNE, "phase,quadrature", rows, 10**5
    pairs = list(itertools.product(_words("XYZ", 4), _words("01", 4)))
    rows = "".join("{},{}\n".format(*pairs[index]) for index in rng.integers(len(pairs), size=10**5))
    yield "one shot a row, 4 qubits", QUBITS, "setting,outcome", rows, 10**5
    counts = rng.poisson(30, (3**8, 2**8))
    settings, bits = _words("XYZ", 8), _words("01", 8)
    rows = "".join(
        "".join(f"{setting},{outcome},{count}\n" for outcome, count in zip(bits, row, strict=True))
        for setting, row in zip(settings, counts.tolist(), strict=True)
    )
    yield "one count a row, 8 qubits", QUBITS, "setting,outcome,counts", rows, counts.sum()
    rows = "".join(
        f"{s},{','.join(map(str, row))}\n" for s, row in zip(settings, counts.tolist(), strict=True)
    )
    yield "one setting a row, 8 qubits", QUBITS, ",".join(["setting", *bits]), rows, counts.sum()
    counts = rng.poisson(3000, 36 * 1000)
    rows = "".join(f"{label},{count}\n" for label, count in zip(itertools.cycle(_words("HVDARL", 2)), counts))
    yield "one projector a row, 2 qubits", QUBITS, "projector,counts", rows, counts.sum()


def _measure(program: str, path: Path, shots: int) -> tuple[float, float]:
    """The seconds of processor time, and the process's peak memory in MB."""
    peak = 0
    with psutil.Popen([sys.executable, "-c", program, str(path)], stdout=subprocess.PIPE) as process:
        while True:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss)
            with suppress(subprocess.TimeoutExpired):
                seconds, found = process.communicate(timeout=0.01)[0].split()
                break
    assert int(found) == shots
    return float(seconds), peak / 1e6


def run() -> Iterator[Row]:
    reference = None
    for name, program, header, rows, shots in _tables():
        repeats = round(BYTES / len(rows))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "table.csv")
            path.write_bytes(f"{header}\n".encode() + rows.encode() * repeats)
            seconds, peak = _measure(program, path, shots * repeats)
        size = len(rows) * repeats / 1e6
        work, measured = f"Read {size:.0f} MB: {name}", f"{seconds:.1f} s of processor time, {peak:.0f} MB"
        if reference is None:
            reference = seconds / size
            yield Row(work, measured)
        else:
            ratio = seconds / size / reference
            measured += f"; {ratio:.1f} x the homodyne time for each byte"
            yield Row(work, measured, "3 x, under 500 MB", ratio <= 3 and peak < 500)
