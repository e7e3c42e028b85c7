"""`tomo-daq reconstruct povm` and `replay povm`: any measurement, from its operators and their counts."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from tomo_daq.io.file_command import FileCommand, TableOptions, advice_from
from tomo_daq.io.source import Source
from tomo_daq.io.terminal import say

Rates = Annotated[
    bool,
    typer.Option("--rates", help="The numbers are rates, not counts. Without counting times: no intervals."),
]


@dataclass(frozen=True)
class PovmFiles:
    rates: Rates = False

    def open(self, files: list[Path], layout: TableOptions) -> Source:
        from tomo_daq.measurements.povm.files import read_povm

        data = read_povm(files, form=layout.form(), rates=self.rates)
        for note in data.notes:
            say(f"Note: {note}")
        return Source(data.model, lambda: [({"counts": data.counts}, 1.0)])


COMMAND = FileCommand(
    "Any measurement, from arrays of operators and counts: --columns operators=A,counts=B.",
    PovmFiles,
    advise=advice_from("tomo_daq.measurements.povm.inspection"),
)
