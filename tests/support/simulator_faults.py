"""A simulator's fault for the length of a `with` block, as the drivers' conformance suite takes it."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def with_fault(faults: object, name: str) -> Iterator[None]:
    assert getattr(faults, name) is False
    setattr(faults, name, True)
    yield
    setattr(faults, name, False)
