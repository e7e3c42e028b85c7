"""Writing a file so that a failure leaves the old one, and never half a new one."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary file to write, which takes the place of `path` once the block has succeeded.

    A link is followed, and the old file's permissions are kept. An `OSError` names `path`.
    """
    final = Path(path).resolve()
    partial = final.with_name(f".{uuid.uuid4().hex[:12]}.partial{Path(path).suffix}")
    try:
        partial.touch(exist_ok=False)
        yield partial
        with partial.open("r+b") as written:
            os.fsync(written.fileno())
        with suppress(OSError):
            shutil.copymode(final, partial)
        partial.replace(final)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error
    finally:
        with suppress(OSError):
            partial.unlink()
