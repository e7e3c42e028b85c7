"""`tomo-daq view`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from tomo_daq.cli.options import RunsFolder
from tomo_daq.errors import InputError
from tomo_daq.io.terminal import plain

USUAL_ENDPOINT = "tcp://127.0.0.1:5750"


def view(
    stored: Annotated[
        str | None,
        typer.Argument(
            metavar="[RUN_OR_FOLDER]",
            help="A run file, a folder of them, or a run's id, to show with no service.",
            show_default=False,
        ),
    ] = None,
    runs: RunsFolder = Path("runs"),
    endpoint: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="ENDPOINT", help="The service whose runs to show.", show_default=USUAL_ENDPOINT
        ),
    ] = None,
    port: Annotated[
        int, typer.Option(metavar="P", min=0, max=65535, help="The page's port; 0 takes a free one.")
    ] = 5751,
    browser: Annotated[bool, typer.Option("--open", help="Open the page in the browser.")] = False,
    keys: Annotated[
        Path | None, typer.Option(metavar="FILE", help="This client's key, for a service that needs one.")
    ] = None,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to serve the page.")] = "127.0.0.1",
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow a --host beyond this PC: anyone can open the page.")
    ] = False,
) -> None:
    """Show live or stored runs in a browser.

    Ctrl-C stops the view, and a service's runs go on.
    """
    from tomo_daq.view.live import open_browser
    from tomo_daq.view.server import ViewServer

    if stored is None:
        source: str | Path = USUAL_ENDPOINT if endpoint is None else endpoint
    elif endpoint is None and keys is None:
        source = _stored_path(stored, runs)
    else:
        raise InputError("stored runs need no service: give either RUN_OR_FOLDER, or --from and --keys")
    server = ViewServer(source, port=port, host=host, keys=keys, insecure=insecure)
    with suppress(KeyboardInterrupt):
        print(plain(f"{'Live view' if stored is None else 'View'} of {source} at {server.url}"), flush=True)
        if browser:
            open_browser(server.url)
        server.run()


def _stored_path(name: str, runs: Path) -> Path:
    """The file or folder that `name` stands for. Files in a folder that cannot be read are reported."""
    from tomo_daq.runs.folder import locate_run
    from tomo_daq.stream import StoredRuns

    if "://" in name:
        raise InputError(f"{name} is the address of a service: write --from {name}")
    if not Path(name).is_dir():
        return locate_run(name, runs)
    with StoredRuns(name) as folder:
        found, problems = folder.runs(), folder.problems
    for problem in problems:
        print(plain(f"Left out: {problem}"), file=sys.stderr)
    if not found:
        raise InputError(f"{name}: this folder holds no run file that can be read")
    return Path(name)
