"""Who ends a child process: a `with` block, a call of `close`, or the end of the program.

A handle is plain data, and the process is kept in a table here. So a notebook may overwrite or delete the
variable that holds a handle while a run is still using the service behind it.
"""

import atexit
import os
from collections.abc import Callable
from contextlib import ExitStack
from copy import copy
from dataclasses import dataclass
from typing import Self

from tomo_daq.stream.process import ChildProcess


@dataclass
class _Child:
    handle: "ProcessHandle"
    process: ChildProcess
    clean_up: Callable[[], None]
    parent: int
    """The id of the process that started it. A fork of that one must leave the child alone."""
    in_with_block: bool = False


_children: dict["ProcessHandle", _Child] = {}


class ProcessHandle:
    """The base of the frozen dataclasses that stand for a child process."""

    @property
    def running(self) -> bool:
        """Whether the process is still alive."""
        return self in _children and _children[self].process.running

    def close(self) -> None:
        """End the process, and wait until it has ended. Closing it again does nothing."""
        child = _children.pop(self, None)
        if child is not None and child.parent == os.getpid():
            try:
                child.process.stop()
            finally:
                child.clean_up()

    def __enter__(self) -> Self:
        if child := self._own_child():
            child.in_with_block = True
        return self

    def __exit__(self, *exception: object) -> None:
        if self._own_child():
            self.close()

    def _own_child(self) -> _Child | None:
        """A `with` block ends a process only through the first handle, and not through a copy of it."""
        child = _children.get(self)
        return child if child is not None and child.handle is self else None

    def _keep(self, process: ChildProcess, clean_up: Callable[[], None] = lambda: None) -> Self:
        """Make this the handle of `process`. `clean_up` is called once that has ended."""
        _children[self] = _Child(self, process, clean_up, os.getpid())
        return self

    @classmethod
    def _alive(cls, *, in_with_block: bool) -> dict[Self, tuple[str, ...]]:
        """A copy of each handle of this class whose process is alive, with that process's arguments."""
        return {
            copy(handle): child.process.arguments
            for handle, child in list(_children.items())
            if isinstance(handle, cls) and child.in_with_block == in_with_block and child.process.running
        }


# Python calls exit functions in reverse order. This one is registered before any `Sender` can exist, so
# every open run is delivered and closed while its service is still there.
@atexit.register
def _close_all() -> None:
    with ExitStack() as stack:
        for handle in list(_children):
            stack.callback(handle.close)
