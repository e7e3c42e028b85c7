"""From sender to durable run file to estimate, beside bare ZeroMQ into SQLite."""

import multiprocessing
import sqlite3
import statistics
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from multiprocessing.connection import Connection
from pathlib import Path

import zmq

from benchmarks.harness import Row
from benchmarks.stream_load import PeakMemory, batches_of
from benchmarks.workloads import superposition
from tomo_daq import Sender, private_service
from tomo_daq.estimation.likelihood import Batch

REPEATS = 3


def _bare_receiver(path: Path, count: int, ready: Connection) -> None:
    """Checks nothing, and like the service commits with a full sync whatever has arrived together."""
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket, closing(sqlite3.connect(path)) as db:
        db.executescript(
            "PRAGMA page_size = 16384; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
            "CREATE TABLE batches (phase BLOB, quadrature BLOB)"
        )
        ready.send(socket.bind_to_random_port("tcp://127.0.0.1"))
        size = 0
        for left in reversed(range(count)):
            peer, *frames = socket.recv_multipart(copy=False)
            db.execute("INSERT INTO batches VALUES (?, ?)", [frame.buffer for frame in frames])
            size += sum(map(len, frames))
            if not left or size >= 2**24 or not socket.poll(0):
                db.commit()
                size = 0
        socket.send_multipart([peer.bytes, b"stored"])


def bare_seconds(batches: Sequence[Batch]) -> float:
    spawn = multiprocessing.get_context("spawn")
    ours, theirs = spawn.Pipe()
    with (
        tempfile.TemporaryDirectory() as folder,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as socket,
    ):
        receiver = spawn.Process(
            target=_bare_receiver, args=(Path(folder, "bare.sqlite"), len(batches), theirs)
        )
        receiver.start()
        socket.connect(f"tcp://127.0.0.1:{ours.recv()}")
        start = time.perf_counter()
        for batch in batches:
            socket.send_multipart(list(batch.values()), copy=False)
        socket.recv()
        seconds = time.perf_counter() - start
        receiver.join()
    return seconds


def stream_seconds(batches: Sequence[Batch]) -> tuple[float, float]:
    """The time until a converged estimate of every shot is back, and the service's peak memory in MB."""
    with (
        tempfile.TemporaryDirectory() as folder,
        private_service(folder) as service,
        PeakMemory(service.pid) as memory,
        Sender(service.endpoint, superposition().model) as sender,
    ):
        start = time.perf_counter()
        for batch in batches:
            sender.send(**batch)
        estimate = sender.estimate()
        seconds = time.perf_counter() - start
    assert estimate.converged
    assert estimate.shots == sum(len(batch["phase"]) for batch in batches)
    return seconds, memory.megabytes


def run() -> Iterator[Row]:
    peak = 0.0
    for size, shots in ((65_536, 50_000_000), (10_000, 30_000_000)):
        distinct = batches_of(size)
        batches = [distinct[index % len(distinct)] for index in range(shots // size)]
        trials = [(bare_seconds(batches), *stream_seconds(batches)) for _ in range(REPEATS)]
        bare, ours, memory = zip(*trials, strict=True)
        bare_rate, rate = (size * len(batches) / statistics.median(times) for times in (bare, ours))
        peak = max(peak, *memory)
        yield Row(
            f"Sender to run file to estimate, {shots:.0e} samples in batches of {size:,}",
            f"{rate / 1e6:.1f} million/s, {rate / bare_rate:.2f} of bare ZeroMQ into SQLite",
            "0.25",
            rate / bare_rate >= 0.25,
        )
    yield Row("The service's peak memory in that work", f"{peak:.0f} MB", "under 500 MB", peak < 500)
