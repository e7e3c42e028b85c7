"""`tomo-daq serve`."""

import logging
import signal
from pathlib import Path
from typing import Annotated

import typer

from tomo_daq.cli.options import positive
from tomo_daq.io.terminal import plain, say


class _ToTerminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(self.format(record))


def serve(
    listen: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where to listen. Port 0 takes a free one.")
    ] = "tcp://127.0.0.1:5750",
    runs: Annotated[Path, typer.Option(metavar="DIR", help="The folder for run files.")] = Path("runs"),
    keys: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A folder from `tomo-daq keys`: only its clients get in."),
    ] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Listen beyond this PC without keys: anyone can send and read.")
    ] = False,
    patience: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="Mark a run abandoned after this silence.", callback=positive),
    ] = 30.0,
) -> None:
    """Store streamed runs and estimate their states. Ctrl-C stops it; open runs resume."""
    from tomo_daq.stream.service.server import Service

    logging.basicConfig(
        format="%(asctime)s %(message)s", datefmt="%X", handlers=[_ToTerminal()], level="INFO"
    )
    with Service(listen, runs, keys=keys, insecure=insecure, patience=patience) as service:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: service.stop())
        print(plain(f"Listening on {service.endpoint} with runs in {runs}"), flush=True)
        service.run()
