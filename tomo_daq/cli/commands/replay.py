"""`tomo-daq replay`: from files to a service, as an instrument would send them."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tomo_daq.cli.options import Output, Solving, positive
from tomo_daq.cli.report import live_interval, prepare_extras, report, status
from tomo_daq.errors import InputError, StreamError
from tomo_daq.io.file_command import DataOptions, ExtraOptions, Files, TableOptions, load_target
from tomo_daq.io.source import Source
from tomo_daq.io.terminal import progress, say

if TYPE_CHECKING:
    from tomo_daq.analysis.estimate import Estimate
    from tomo_daq.estimation.likelihood import Batch
    from tomo_daq.estimation.window import Window
    from tomo_daq.models.base import Model
    from tomo_daq.stream import Client, Sender

BATCH_SECONDS = 0.05
STATUS_SECONDS = 0.25


@dataclass(frozen=True)
class Destination:
    to: Annotated[str, typer.Option(help="The service, such as tcp://127.0.0.1:5750.", metavar="ENDPOINT")]
    rate: Annotated[
        float | None,
        typer.Option(help="Send at this pace, not all at once.", metavar="SHOTS_PER_S", callback=positive),
    ] = None
    name: Annotated[str | None, typer.Option(help="The run's name. Default: the first file's.")] = None
    keys: Annotated[
        Path | None, typer.Option(help="This client's key file, from `tomo-daq keys`.", metavar="FILE")
    ] = None
    window_shots: Annotated[
        int | None, typer.Option(help="Estimate from the latest N shots only.", metavar="N", min=1)
    ] = None
    window_seconds: Annotated[
        float | None,
        typer.Option(help="Estimate from the latest T seconds only.", metavar="T", callback=positive),
    ] = None
    timeout: Annotated[
        float,
        typer.Option(help="Give up if the service is silent this long.", metavar="S", callback=positive),
    ] = 30.0

    def __post_init__(self) -> None:
        from tomo_daq.stream.protocol.endpoint import parse_endpoint
        from tomo_daq.stream.protocol.keys import client_key

        parse_endpoint(self.to)
        self.window()
        if self.keys is not None:
            client_key(self.keys)

    def window(self) -> "Window | None":
        from tomo_daq.estimation.window import Window

        if self.window_shots is None and self.window_seconds is None:
            return None
        if self.window_shots is not None and self.window_seconds is not None:
            raise InputError("give --window-shots or --window-seconds, not both")
        return Window(shots=self.window_shots, seconds=self.window_seconds)


def _paced(source: Source, rate: float | None) -> Iterator["Batch"]:
    """Each batch at the time when an instrument would have finished it."""
    start, shots = time.monotonic(), 0
    for batch, _ in source.read():
        # A table whose first axis is not a list of shots cannot be cut by rows.
        if rate is None or not _has_rows(source.model, batch):
            yield batch
            continue
        rows, size = len(next(iter(batch.values()))), source.model.shots(batch)
        step = max(int(min(rate * BATCH_SECONDS, size) * rows / max(size, 1)), 1)
        for row in range(0, rows, step):
            part = {name: column[row : row + step] for name, column in batch.items()}
            shots += source.model.shots(part)
            while (wait := start + shots / rate - time.monotonic()) > 0:
                time.sleep(min(wait, 1.0))
            yield part


def _has_rows(model: "Model", batch: "Batch") -> bool:
    try:
        model.check({name: column[:0] for name, column in batch.items()})
    except InputError:
        return False
    return True


def _send(source: Source, total: int, rate: float | None, run: "Sender", client: "Client") -> None:
    line, asked, stored = "", time.monotonic(), 0
    with progress("Sending") as update:
        for batch in _paced(source, rate):
            run.send(**batch)
            # Ask only a service that is acknowledging: a silent one would hold up the sending.
            if run.stored > stored and time.monotonic() - asked > STATUS_SECONDS:
                with suppress(StreamError):
                    snapshot = client.snapshot(run.id)
                    if snapshot.estimate is not None:
                        line = live_interval(snapshot) or status(snapshot.estimate)
                asked, stored = time.monotonic(), run.stored
            update(line or f"{run.shots:,} shots", run.shots / total)
        run.flush()


def _stream(
    files: list[Path], source: Source, to: Destination, solving: Solving, output: Output
) -> "Estimate":
    from tomo_daq.stream import Client, Sender

    target = load_target(output.target, source.model)
    # A first pass, so that a bad line near the end does not leave half a run in the service.
    total = sum(source.model.shots(source.model.check(batch)) for batch in source.batches("Checking"))
    if not total:
        raise InputError(f"{files[0]}: there are no shots to send")
    run = Sender(
        to.to,
        source.model,
        name=files[0].stem if to.name is None else to.name,
        calibration=source.calibration,
        # A name still means the same state if the run is later fitted with another cutoff.
        **output.comparing(target),
        window=to.window(),
        # Only a paced run lasts long enough to be watched.
        intervals=None if to.rate is None else output.level,
        keys=to.keys,
        timeout=to.timeout,
        **solving.keywords(),
    )
    try:
        with run, Client(to.to, keys=to.keys, timeout=1.0) as client:
            say(f"Run {run.id}: sending {total:,} shots to {to.to}")
            for notice in source.warnings.values():
                run.warn(notice.code, notice.message)
            _send(source, total, to.rate, run, client)
        with progress("Waiting for the final estimate"):
            return source.annotate(run.estimate(intervals=output.level, anytime=output.anytime or None))
    except KeyboardInterrupt:
        say(f"The service keeps run {run.id}, with {run.stored:,} of {total:,} shots.")
        raise


def replay(
    files: Files,
    to: Destination,
    data: DataOptions,
    layout: TableOptions,
    solving: Solving,
    output: Output,
    extras: list[ExtraOptions],
) -> None:
    """The command of every measurement. Its `FileCommand` supplies the options in `data` and `extras`."""
    if output.anytime and to.window() is not None:
        raise InputError("--anytime is for a run that keeps all its shots: leave it out, or the window")
    output.spare(files)
    source = data.open(files, layout)
    output.spare(source.inputs)
    further = prepare_extras(
        extras, source.model, None
    )  # An estimate from the stream has no data for intervals.
    report(_stream(files, source, to, solving, output), output, further)
