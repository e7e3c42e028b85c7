"""Card buffers to live estimates: QCoDeS's driver, reduction, phase recovery, stream, run file and solver."""

import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from benchmarks.harness import Row, timed
from tomo_daq import Client, Sender, private_service
from tomo_daq_drivers import AlazarHomodyne
from tomo_daq_simulators.alazar import SimulatedAlazar

STATE = "cat:1.8:odd"
SHOTS = 10_000_000


class _Replay:
    """Stands in for DMA, which costs the host nothing: each of the card's buffers is written only once."""

    def __init__(self, made: list[NDArray[np.uint16]]) -> None:
        self._unwritten = iter(made)
        self.buffers = 0

    def __call__(self, memory: NDArray[np.uint16]) -> None:
        self.buffers += 1
        if (words := next(self._unwritten, None)) is not None:
            memory[:] = words


def run() -> Iterator[Row]:
    with (
        threadpool_limits(1),
        SimulatedAlazar(state=STATE, paced=False) as bench,
        closing(
            AlazarHomodyne(
                "card", api=bench.api, signal_shutter=bench.signal_shutter, lo_shutter=bench.lo_shutter
            )
        ) as card,
        tempfile.TemporaryDirectory() as folder,
        private_service(runs=folder) as service,
    ):
        bench.trigger_rate(1e6)
        card.optical_efficiency(bench.efficiency())
        card.calibration_shots(50_000)
        card.calibrate()
        card.acquire(1)  # Puts the card in two-channel mode.
        records = card.records_per_buffer()
        made = [np.empty(records * 256 * 2, np.uint16) for _ in range(card.buffers())]
        for words in made:
            bench.api.fill(words)
        scratch = np.empty(len(made[0]), np.float32)
        converting, _ = timed(lambda: [np.copyto(scratch, words) for words in made], 9)
        bench.api.fill = replay = _Replay(made)

        live: list[float] = []
        with Sender(service.endpoint, card.measurement_model(), target=STATE) as sender:

            def watch() -> None:
                with Client(service.endpoint) as client:
                    live.extend(time.perf_counter() for _ in client.watch(sender.id))

            viewer = threading.Thread(target=watch)
            viewer.start()
            start = time.perf_counter()
            card.stream(sender, SHOTS)
            estimate = sender.estimate()
            seconds = time.perf_counter() - start
        viewer.join()

        triggers = replay.buffers * records
        assert estimate.shots == triggers - card.unphased_shots()
        rate = triggers / seconds
        share = rate * converting / (len(made) * records)
        yield Row(
            f"Card buffers (256 samples, two channels, scanned) to live estimates, {triggers:.2g} triggers",
            f"{rate:.2g} triggers/s; {share:.2f} of the rate of converting the buffers to float32; "
            f"{sum(when < start + seconds for when in live)} estimates in {seconds:.1f} s; "
            f"fidelity {estimate.metrics['fidelity']:.3f}",
            "1e6 triggers/s",
            rate >= 1e6,
        )
