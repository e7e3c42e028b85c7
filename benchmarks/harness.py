"""What the benchmarks share. Each benchmark module has `run() -> Iterator[Row]`."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    """One line of the table of results."""

    work: str
    measured: str
    target: str = ""
    met: bool | None = None
    """None where there is no target."""

    def __str__(self) -> str:
        verdict = {True: "met", False: "**missed**", None: ""}[self.met]
        return f"| {self.work} | {self.measured} | {self.target} | {verdict} |"


def timed(job: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The median wall-clock seconds of `job`, and its last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - start)
    return sorted(seconds)[repeats // 2], result


def in_turns(*jobs: Callable[[], object], rounds: int, repeats: int = 1) -> list[float]:
    """The seconds of each job. They take turns and the best round counts, so a busy spell decides nothing."""
    seconds = [[timed(job, repeats)[0] for job in jobs] for _ in range(rounds)]
    return [min(column) for column in zip(*seconds, strict=True)]
