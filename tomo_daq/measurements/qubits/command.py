"""`tomo-daq reconstruct qubits` and `replay qubits`: counts by Pauli setting or by projector."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import typer

from tomo_daq.errors import InputError
from tomo_daq.io.file_command import FileCommand, TableOptions
from tomo_daq.io.source import Source
from tomo_daq.io.terminal import progress, say


@dataclass(frozen=True)
class QubitFiles:
    bit_order: Annotated[
        Literal["left", "right", "outcomes-right"] | None,
        typer.Option(help="Where qubit 0 stands in the labels. Qiskit's is right. Default for tables: left."),
    ] = None

    def open(self, files: list[Path], layout: TableOptions) -> Source:
        from tomo_daq.measurements.qubits.files.tables import read_qubits

        if len(files) > 1:
            raise InputError(f"{files[1]}: qubit counts are read from one file, so join the files first")
        with progress("Reading"):
            table = read_qubits(files[0], bit_order=self.bit_order, form=layout.form())
        for note in table.notes:
            say(f"Note: {note}")
        warnings = {notice.code: notice for notice in table.warnings}
        return Source(table.model, lambda: [({"counts": table.counts}, 1.0)], warnings)


COMMAND = FileCommand("Qubits, from counts by Pauli setting or by projector (H V D A R L).", QubitFiles)
