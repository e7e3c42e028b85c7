"""Raw oscilloscope codes to quadratures, against merely converting them, and memory over a long stream."""

import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.harness import Row, in_turns
from tomo_daq.measurements.homodyne.calibration.reducer import Reducer
from tomo_daq.measurements.homodyne.calibration.traces import Traces
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration, calibrate
from tomo_daq.measurements.homodyne.files.lecroy_waveform import read_waveform
from tomo_daq_drivers import LeCroyHomodyne
from tomo_daq_simulators.lecroy import SimulatedLeCroy

MODE = "double-exponential:100e-9:15e-9"
"""Its weights span the whole usable record, so no sample is skipped."""
STREAM_SHOTS = 1_000_000


class _MemoryWatch:
    """A sink that keeps only the process's size at each batch."""

    def __init__(self) -> None:
        self.megabytes: list[float] = []

    def send(self, **columns: Any) -> None:
        self.megabytes.append(psutil.Process().memory_info().rss / 1e6)

    def warn(self, code: str, message: str) -> None:
        raise AssertionError(message)

    def record_calibration(self, calibration: Any) -> None:
        pass


def _rate(traces: Traces, calibration: HomodyneCalibration) -> Row:
    reducer = Reducer(calibration, _MemoryWatch().warn)

    def reduce() -> None:
        reducer.add(traces)
        reducer.take(0.0)

    converting, reducing = in_turns(lambda: traces.codes.astype(np.float32), reduce, rounds=15, repeats=5)
    ratio = converting / reducing
    return Row(
        f"Codes to quadratures with sub-sample shifts and clipping check, {len(traces):,} x {traces.samples} "
        f"{traces.codes.dtype.name}",
        f"{ratio:.2f} of the rate of `astype(float32)`; {len(traces) / reducing:.2g} traces/s",
        "0.25",
        bool(ratio >= 0.25),
    )


def run() -> Iterator[Row]:
    with (
        SimulatedLeCroy(paced=False) as bench,
        closing(
            LeCroyHomodyne("scope", bench.address, bench.port, signal_shutter=bench.signal_shutter)
        ) as scope,
        tempfile.TemporaryDirectory() as folder,
    ):
        scope.calibrate(MODE)
        watch = _MemoryWatch()
        scope.stream(watch, STREAM_SHOTS)
        quarter = len(watch.megabytes) // 4
        growth = max(watch.megabytes[-quarter:]) - max(watch.megabytes[:quarter])
        yield Row(
            f"Memory of driver and simulator over {STREAM_SHOTS:,} shots through VICP",
            f"{growth:+.1f} MB from the first quarter to the last",
            "flat (under 5 MB)",
            growth < 5,
        )

        bench.signal_shutter(False)
        for segments, rate in ((10_000, 500e6), (10_000, 2.5e9)):
            scope.sample_rate(rate)
            scope.shots_per_block(segments)
            words = read_waveform(bench.save_traces(Path(folder))[0])
            yield _rate(words, calibrate([words], mode=MODE))
        low, high = words.rails
        octets = replace(
            words,
            codes=(words.codes >> 8).astype(np.int8),
            gain=256 * words.gain,
            rails=(low >> 8, high >> 8),
        )
        yield _rate(octets, calibrate([octets], mode=MODE))
