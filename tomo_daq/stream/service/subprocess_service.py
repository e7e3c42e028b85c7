"""A service of one's own, in a child process."""

import logging
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tomo_daq.runs.format import LOCK_NAME
from tomo_daq.stream.process import child_process
from tomo_daq.stream.protocol.keys import StrPath

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PrivateService:
    """A running service that `private_service` has started."""

    endpoint: str
    """The address to give to `Sender`, `Client` and `live_view`."""
    runs: Path
    """The folder of its run files."""
    pid: int
    """The id of its process."""


@contextmanager
def private_service(runs: StrPath | None = None) -> Iterator[PrivateService]:
    """Run a service in a child process, on a free loopback port, for the length of a `with` block.

    The service also ends if this process dies. Ctrl-C does not reach it, so a sender inside the block can
    still close its run.

    Args:
        runs: The folder for run files. By default it is a new temporary folder, whose name is logged at
            the end. Run files are never deleted.

    Yields:
        The service's address, folder and process id.

    Raises:
        StreamError: The folder cannot be written to, or another service is using it.

    Example:
        >>> from tomo_daq import Client, private_service
        >>> with private_service() as service, Client(service.endpoint) as client:
        ...     client.runs()
        []
    """
    folder = Path(tempfile.mkdtemp(prefix="tomo-daq-runs-") if runs is None else runs).absolute()
    try:
        with child_process("tomo_daq.stream.service.child", str(folder)) as child:
            yield PrivateService(child["endpoint"], folder, child["pid"])
    finally:
        if runs is None:
            _report_or_remove(folder)


def _report_or_remove(folder: Path) -> None:
    if any(path.name != LOCK_NAME for path in folder.glob("*")):
        log.warning(
            "the raw shots are in the temporary folder %s: name a folder of runs to keep them", folder
        )
    else:
        shutil.rmtree(folder, ignore_errors=True)
