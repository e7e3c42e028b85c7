"""`tomo-daq reconstruct heterodyne` and `replay heterodyne`: tables of x and p, or a complex array."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from tomo_daq.errors import InputError
from tomo_daq.io.file_command import (
    CUTOFF_HELP,
    FileCommand,
    TableOptions,
    advice_from,
    parse_cutoff,
    parse_pair,
)
from tomo_daq.io.source import Source, aloud
from tomo_daq.measurements.homodyne.command import VacuumOption, record_files


@dataclass(frozen=True)
class HeterodyneFiles:
    cutoff: Annotated[str, typer.Option(help=CUTOFF_HELP, metavar="N")] = "auto"
    efficiency: Annotated[
        float | None,
        typer.Option(help="Correct for this efficiency. A perfect heterodyne detector has 1.", metavar="E"),
    ] = None
    added_noise: Annotated[
        float | None,
        typer.Option(
            help="Or for an amplifier that adds N photons beyond the quantum limit, referred to its input: "
            "the efficiency is 1/(1 + N).",
            metavar="N",
        ),
    ] = None
    efficiency_error: Annotated[
        float,
        typer.Option(help="The absolute standard error of the efficiency, for the intervals.", metavar="E"),
    ] = 0.0
    vacuum: VacuumOption = None
    vacuum_variance: Annotated[
        str | None,
        typer.Option(
            help="The variance that is measured with vacuum at the input, in the files' units: in both arms, "
            "or in x and in p. Default: 1.",
            metavar="V[,V]",
        ),
    ] = None
    scale_error: Annotated[
        float,
        typer.Option(
            help="The relative standard error of the square root of --vacuum-variance, for the intervals.",
            metavar="S",
        ),
    ] = 0.0
    offset: Annotated[
        str, typer.Option(help="Subtract this from x and from p, in the files' units.", metavar="X[,P]")
    ] = "0"
    phase_sign: Annotated[
        int, typer.Option(help="-1 if the second arm gives -p, as some mixers do.", metavar="1|-1")
    ] = 1

    def open(self, files: list[Path], layout: TableOptions) -> Source:
        from tomo_daq.measurements.heterodyne.files.tables import read_heterodyne
        from tomo_daq.measurements.heterodyne.model import Heterodyne

        cutoff, vacuum = parse_cutoff(self.cutoff), record_files("--vacuum", self.vacuum or [])
        model = Heterodyne(
            1 if cutoff is None else cutoff,
            self._efficiency(),
            efficiency_error=self.efficiency_error,
            scale_error=self.scale_error,
        )
        variance = (
            None if self.vacuum_variance is None else parse_pair("vacuum_variance", self.vacuum_variance)
        )
        shots = read_heterodyne(
            files,
            vacuum=vacuum,
            vacuum_variance=variance,
            offset=parse_pair("offset", self.offset),
            phase_sign=self.phase_sign,
            form=layout.form(),
        )
        model = model.with_calibrations([(1, shots.calibration or {})])
        source = Source(model, aloud(shots), shots.warnings, shots.calibration, inputs=vacuum)
        source.set_cutoff(cutoff)
        return source

    def _efficiency(self) -> float:
        if self.added_noise is None:
            return 1.0 if self.efficiency is None else self.efficiency
        if self.efficiency is not None:
            raise InputError(
                "give --efficiency or --added-noise, not both. For a loss E before an amplifier that adds N "
                "photons, the efficiency is E/(1 + N)"
            )
        if not 0 <= self.added_noise < math.inf:
            raise InputError(f"--added-noise is a number of photons, 0 or more, not {self.added_noise:g}")
        return 1 / (1 + self.added_noise)


COMMAND = FileCommand(
    "A mode of light or of microwaves, from both quadratures of each shot.",
    HeterodyneFiles,
    advise=advice_from("tomo_daq.measurements.heterodyne.files.inspection"),
)
