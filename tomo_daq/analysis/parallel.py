"""Run independent fits here, or through any `concurrent.futures` executor."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from typing import TypeVar

from tomo_daq.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")


def check_executor(executor: Executor | None) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures executor, not {executor!r:.60}")


def map_in_order(
    job: Callable[[Task], Result], tasks: Iterable[Task], executor: Executor | None
) -> Iterator[Result]:
    """The results in the order of `tasks`. After an error or an interrupt, waiting tasks are cancelled."""
    if executor is None:
        yield from map(job, tasks)
        return
    check_executor(executor)
    futures = [executor.submit(job, task) for task in tasks]
    try:
        for future in futures:
            yield future.result()
    finally:
        for future in futures:
            if not future.done():
                future.cancel()
