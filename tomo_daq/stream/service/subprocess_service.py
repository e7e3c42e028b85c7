"""A service of one's own, in a child process."""

import logging
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

from tomo_daq.errors import StreamError
from tomo_daq.runs.format import LOCK_NAME
from tomo_daq.stream.handle import ProcessHandle
from tomo_daq.stream.process import ChildProcess
from tomo_daq.stream.protocol.keys import StrPath

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PrivateService(ProcessHandle):
    """A running service that `private_service` has started. `close()` ends it."""

    endpoint: str
    """The address to give to `Sender`, `Client` and `live_view`."""
    runs: Path
    """The folder of its run files."""
    pid: int
    """The id of its process."""


def private_service(runs: StrPath | None = None) -> PrivateService:
    """Start a service in a child process, on a free loopback port.

    It runs until its `close()`, the end of a `with` block around it, or the end of this process. Ctrl-C does
    not reach it, so a sender can still close its run.

    If an earlier call without `with` has left a service running on the same folder, that one is returned,
    so a notebook's cell can be run twice. A `with` block ends only a service that it has started.

    Args:
        runs: The folder for run files. By default it is a new temporary folder, whose name is logged at
            the end. Run files are never deleted.

    Returns:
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
    if service := _service_on(folder, in_with_block=False):
        return service
    if service := _service_on(folder, in_with_block=True):
        raise StreamError(
            f"another service is using {folder}: this program has started it, for a with block or a "
            f"LiveEstimator. Close that first, connect to it at {service.endpoint}, or take another folder"
        )

    def clean_up() -> None:
        if runs is None:
            _report_or_remove(folder)

    try:
        process = ChildProcess("tomo_daq.stream.service.child", str(folder))
    except BaseException:
        clean_up()
        raise
    return PrivateService(process.report["endpoint"], folder, process.report["pid"])._keep(process, clean_up)


def _service_on(folder: Path, *, in_with_block: bool) -> PrivateService | None:
    running = PrivateService._alive(in_with_block=in_with_block)
    return next((service for service in running if service.runs.resolve() == folder.resolve()), None)


def _report_or_remove(folder: Path) -> None:
    if any(path.name != LOCK_NAME for path in folder.glob("*")):
        log.warning(
            "the raw shots are in the temporary folder %s: name a folder of runs to keep them", folder
        )
    else:
        shutil.rmtree(folder, ignore_errors=True)
