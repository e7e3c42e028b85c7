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
    endpoint: str
    runs: Path
    """The folder of its run files."""
    pid: int


@contextmanager
def private_service(runs: StrPath | None = None) -> Iterator[PrivateService]:
    """Run a service on a free loopback port until the block ends or this process dies.

    Run files go to the folder `runs`, by default a new temporary one, and are never deleted. Ctrl-C does not
    reach the service, so a sender inside the block can still close its run.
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
