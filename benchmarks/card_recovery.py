"""Card buffers to live estimates when the phase is recovered from the quadratures."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import cycle

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import Row
from tomo_daq import Sender, private_service
from tomo_daq_drivers import AlazarHomodyne
from tomo_daq_simulators.alazar import SimulatedAlazar

STATE = "squeezed:0.6"
SHOTS = 1_000_000
TRIGGER_RATE = 100_000


def run() -> Iterator[Row]:
    with (
        SimulatedAlazar(state=STATE, paced=False) as bench,
        closing(
            AlazarHomodyne(
                "card", api=bench.api, signal_shutter=bench.signal_shutter, lo_shutter=bench.lo_shutter
            )
        ) as card,
        tempfile.TemporaryDirectory() as folder,
        private_service(runs=folder) as service,
    ):
        card.phase_mode("recover")
        card.optical_efficiency(bench.efficiency())
        card.calibration_shots(50_000)
        card.calibrate()
        # The card's buffers hold four whole periods of the scan, so that they can be replayed in a ring.
        ring = card.buffers() * card.records_per_buffer()
        bench.trigger_rate(TRIGGER_RATE)
        bench.scan_shape("triangle")
        bench.scan_rate(4 * TRIGGER_RATE / ring)
        made = [np.empty(card.records_per_buffer() * 256, np.uint16) for _ in range(card.buffers())]
        for words in made:
            bench.api.fill(words)
        replayed, fills = cycle(made), []

        def fill(memory: NDArray[np.uint16]) -> None:
            fills.append(time.process_time())
            memory[:] = next(replayed)

        bench.api.fill = fill
        with Sender(service.endpoint, card.measurement_model(), target=STATE) as sender:
            start, cpu = time.perf_counter(), time.process_time()
            card.stream(sender, SHOTS)
            estimate = sender.estimate()
            seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
        yield Row(
            f"Card buffers (256 samples, triangle, no monitor) to live estimates, {SHOTS:.2g} shots",
            f"{sender.shots / cpu:.2g} shots a second of the driver's CPU time, "
            f"{sender.shots / seconds:.2g} by the clock; longest pause {np.diff(fills).max():.2f} s; "
            f"fidelity {estimate.metrics['fidelity']:.3f}",
            "1e5 shots/s",
            sender.shots / cpu >= TRIGGER_RATE,
        )
