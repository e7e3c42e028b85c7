"""The process behind `private_service`. It ends with its standard input, and so with its parent."""

import json
import logging
import os
import sys
import threading

from tomo_daq.errors import TomoError
from tomo_daq.stream.service import Service


def main(folder: str) -> None:
    logging.basicConfig(format="tomo-daq service: %(message)s")
    # On Windows, a thread that is blocked on descriptor 0 hangs any import that loads a DLL.
    lifeline = os.dup(0)
    with open(os.devnull, "rb") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
    try:
        service = Service("tcp://127.0.0.1:*", folder)
    except TomoError as error:
        print(json.dumps({"error": str(error)}), flush=True)
        return

    def stop_with_parent() -> None:
        try:
            os.read(lifeline, 1)
        finally:
            service.stop()

    with service:
        threading.Thread(target=stop_with_parent, daemon=True).start()
        print(json.dumps({"endpoint": service.endpoint}), flush=True)
        os.dup2(2, 1)
        service.run()
        service.abandon_open_runs()


if __name__ == "__main__":
    main(sys.argv[1])
    # Everything is on disk. Taking the interpreter apart would only keep the parent waiting.
    os._exit(0)
