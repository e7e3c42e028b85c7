"""The process behind `live_view`."""

import os
import sys
from pathlib import Path

from tomo_daq.errors import TomoError
from tomo_daq.stream.process import report_failure, report_ready
from tomo_daq.view.server import ViewServer


def main(source: str, keys: str, port: str) -> None:
    shown = source if source.startswith("tcp://") else Path(source)
    try:
        server = ViewServer(shown, port=int(port), keys=keys or None)
    except TomoError as error:
        report_failure(error)
        return
    # The view holds nothing that needs saving, so it need not wait for a request to end.
    report_ready(lambda: os._exit(0), url=server.url)
    server.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
