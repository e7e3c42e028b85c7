"""The process behind `private_service`."""

import logging
import os
import sys

from tomo_daq.errors import TomoError
from tomo_daq.stream.process import report_failure, report_ready
from tomo_daq.stream.service.server import Service


def main(folder: str) -> None:
    logging.basicConfig(format="tomo-daq service: %(message)s")
    try:
        service = Service("tcp://127.0.0.1:*", folder)
    except TomoError as error:
        report_failure(error)
        return
    with service:
        report_ready(service.stop, endpoint=service.endpoint)
        service.run()
        service.abandon_open_runs()


if __name__ == "__main__":
    main(sys.argv[1])
    # Everything is on disk. Python's usual clean-up at exit would only keep the parent waiting.
    os._exit(0)
