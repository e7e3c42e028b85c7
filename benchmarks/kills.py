"""Kill the service, the sender or the viewer a hundred times, over a link that is cut, stalled and delayed.

It takes a few minutes. `python -m benchmarks.kills [KILLS [SEED]]`
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row
from tests.support.mayhem import survive


def run(kills: int = 100, seed: int = 0) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        # It raises if a shot is missing, doubled, changed or out of order, or an outcome is untrue.
        tally = survive(Path(folder), kills, seed)
    yield Row(
        f"{kills} kills of service, sender and viewer, over a failing link",
        f"{tally.stored:,} shots in {tally.runs} runs, each stored once, among them all"
        f" {tally.acknowledged:,} that were acknowledged",
        "none lost or doubled",
        tally.stored >= tally.acknowledged,
    )


if __name__ == "__main__":
    print(*run(*map(int, sys.argv[1:])), sep="\n")
