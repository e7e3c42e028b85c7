"""`tomo-daq view`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from tomo_daq.io.terminal import plain


def view(
    endpoint: Annotated[
        str, typer.Option("--from", metavar="ENDPOINT", help="The service whose runs to show.")
    ] = "tcp://127.0.0.1:5750",
    port: Annotated[
        int, typer.Option(metavar="P", min=0, max=65535, help="The page's port; 0 takes a free one.")
    ] = 5751,
    keys: Annotated[
        Path | None, typer.Option(metavar="FILE", help="This client's key, for a service that needs one.")
    ] = None,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to serve the page.")] = "127.0.0.1",
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow a --host beyond this PC: anyone can open the page.")
    ] = False,
) -> None:
    """Show a service's runs live in a browser. Ctrl-C stops it, and the runs go on."""
    from tomo_daq.view.server import ViewServer

    server = ViewServer(endpoint, port=port, host=host, keys=keys, insecure=insecure)
    with suppress(KeyboardInterrupt):
        print(plain(f"Live view of {endpoint} at {server.url}"), flush=True)
        server.run()
