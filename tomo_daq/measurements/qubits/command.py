"""`tomo-daq reconstruct qubits` and `replay qubits`: counts by Pauli setting or by projector."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import typer

from tomo_daq.errors import InputError
from tomo_daq.io.file_command import FileCommand, TableOptions, advice_from
from tomo_daq.io.source import Source
from tomo_daq.io.terminal import progress, say
from tomo_daq.measurements.povm.command import Rates


@dataclass(frozen=True)
class QubitFiles:
    bit_order: Annotated[
        Literal["left", "right", "outcomes-right"] | None,
        typer.Option(help="Where qubit 0 stands in the labels. Qiskit's is right. Default for tables: left."),
    ] = None
    readout_errors: Annotated[
        str | None,
        typer.Option(
            help="P(1 read, given 0):P(0 read, given 1) for each qubit from 0 on, as 0.01:0.03,0.02:0.04.",
            metavar="LIST",
        ),
    ] = None
    rates: Rates = False
    phase_sign: Annotated[
        int, typer.Option(help="-1 if R is (H + iV)/sqrt 2, or bit 0 of Y is |-i>.", metavar="1|-1")
    ] = 1

    def open(self, files: list[Path], layout: TableOptions) -> Source:
        from tomo_daq.measurements.qubits.files.tables import read_qubits

        with progress("Reading"):
            table = read_qubits(
                files,
                bit_order=self.bit_order,
                form=layout.form(),
                rates=self.rates,
                phase_sign=self.phase_sign,
                readout_errors=self._error_pairs(),
            )
        for note in table.notes:
            say(f"Note: {note}")
        warnings = {notice.code: notice for notice in table.warnings}
        return Source(table.model, lambda: [({"counts": table.counts}, 1.0)], warnings)

    def _error_pairs(self) -> list[tuple[float, float]] | None:
        if self.readout_errors is None:
            return None
        try:
            pairs = [pair.split(":") for pair in self.readout_errors.split(",")]
            return [(float(up), float(down)) for up, down in pairs]
        except ValueError:
            raise InputError(
                "--readout-errors takes P(1 read, given 0):P(0 read, given 1) for each qubit, such as "
                f"0.01:0.03,0.02:0.04, not {self.readout_errors!r:.60}"
            ) from None


COMMAND = FileCommand(
    "Qubits, from counts by Pauli setting or by projector (H V D A R L).",
    QubitFiles,
    advise=advice_from("tomo_daq.measurements.qubits.inspection"),
)
