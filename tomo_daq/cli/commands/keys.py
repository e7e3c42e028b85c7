"""`tomo-daq keys`."""

from pathlib import Path
from typing import Annotated

import typer

from tomo_daq.io.terminal import plain


def keys(
    folder: Annotated[Path, typer.Argument(help="The service's folder of keys. It is made if need be.")],
    clients: Annotated[list[str], typer.Argument(help="A name for each PC that is to connect.")],
) -> None:
    """Make the keys that a service needs on a network. Run it again to add a client."""
    from tomo_daq.stream.protocol.keys import make_keys

    for path in make_keys(folder, clients):
        print(plain(f"Move {path} to the PC {path.stem}, and give it there as --keys or keys=."))
    print(plain(f"Start the service with --keys {folder}. It admits those in {folder / 'allowed'}."))
