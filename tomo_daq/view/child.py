"""The process behind `live_view`. It ends with its parent."""

import json
import os
import sys
import threading

from tomo_daq.errors import TomoError
from tomo_daq.view.server import ViewServer


def main(endpoint: str, port: str, keys: str) -> None:
    try:
        server = ViewServer(endpoint, port=int(port), keys=keys or None)
    except TomoError as error:
        print(json.dumps({"error": str(error)}), flush=True)
        return
    threading.Thread(target=server.run, daemon=True).start()
    print(json.dumps({"url": server.url}), flush=True)
    os.read(0, 1)


if __name__ == "__main__":
    main(*sys.argv[1:])
    os._exit(0)
