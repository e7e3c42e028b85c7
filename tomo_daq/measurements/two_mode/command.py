"""`tomo-daq reconstruct two-mode` and `replay two-mode`: tables of two modes' phases and quadratures."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import typer

from tomo_daq.errors import InputError, Notice
from tomo_daq.io.file_command import (
    FileCommand,
    PhaseUnit,
    TableOptions,
    advice_from,
    parse_cutoff,
    parse_pair,
)
from tomo_daq.io.source import Source, aloud
from tomo_daq.measurements.homodyne.command import VacuumOption, record_files


@dataclass(frozen=True)
class TwoModeFiles:
    cutoff: Annotated[
        str, typer.Option(help="The highest photon number in each mode, or auto.", metavar="N")
    ] = "auto"
    efficiency: Annotated[
        str,
        typer.Option(help="Correct for this detection efficiency, or for one in each mode.", metavar="E[,E]"),
    ] = "1"
    efficiency_error: Annotated[
        str,
        typer.Option(
            help="Its absolute standard error, for the intervals. One number is an error that both detectors "
            "share, and two are independent.",
            metavar="E[,E]",
        ),
    ] = "0"
    vacuum: VacuumOption = None
    vacuum_variance: Annotated[
        str | None,
        typer.Option(help="The variance of vacuum in the files' units. Default: 0.5.", metavar="V[,V]"),
    ] = None
    scale_error: Annotated[
        str,
        typer.Option(
            help="The relative standard error of the square root of --vacuum-variance, for the intervals.",
            metavar="S[,S]",
        ),
    ] = "0"
    offset: Annotated[str, typer.Option(help="Subtract this, in the files' units.", metavar="X[,X]")] = "0"
    phase_mode: Annotated[
        Literal["known", "sum", "difference"],
        typer.Option(help="With sum or difference, only that combination of the phases is known."),
    ] = "known"
    phase_unit: PhaseUnit = None
    phase_sign: Annotated[
        str,
        typer.Option(help="-1 for the opposite convention, or 1,-1 for it in mode 1 only.", metavar="S[,S]"),
    ] = "1"
    phases: Annotated[
        str | None,
        typer.Option(help="Both modes' phases for each file, such as 0:0,0:90,90:0,90:90.", metavar="LIST"),
    ] = None

    def open(self, files: list[Path], layout: TableOptions) -> Source:
        from tomo_daq.measurements.homodyne.checks.advice import OptionsInForce
        from tomo_daq.measurements.two_mode.files.tables import read_two_modes
        from tomo_daq.measurements.two_mode.model import TwoModeHomodyne

        cutoff, vacuum = parse_cutoff(self.cutoff), record_files("--vacuum", self.vacuum or [])
        model = TwoModeHomodyne(
            1 if cutoff is None else cutoff,
            parse_pair("efficiency", self.efficiency),
            efficiency_error=parse_pair("efficiency_error", self.efficiency_error),
            scale_error=parse_pair("scale_error", self.scale_error),
            phase_mode=self.phase_mode,
        )
        variance = (
            None if self.vacuum_variance is None else parse_pair("vacuum_variance", self.vacuum_variance)
        )
        shots = read_two_modes(
            files,
            vacuum=vacuum,
            vacuum_variance=variance,
            offset=parse_pair("offset", self.offset),
            phase_mode=self.phase_mode,
            phase_unit=self.phase_unit,
            phase_sign=parse_pair("phase_sign", self.phase_sign),
            phases=self._settings(),
            form=layout.form(),
        )
        in_force = OptionsInForce(
            phase_unit=self.phase_unit, auto_cutoff=cutoff is None, calibrated=bool(vacuum)
        )

        def amend(notice: Notice) -> Notice:
            # The advice for one detector would name one offset for both.
            return notice if notice.code == "offset" and not vacuum else in_force.amend(notice)

        model = model.with_calibrations([(1, shots.calibration or {})])
        source = Source(model, aloud(shots), shots.warnings, shots.calibration, amend, vacuum)
        source.set_cutoff(cutoff)
        return source

    def _settings(self) -> list[list[float]] | None:
        if self.phases is None:
            return None
        try:
            return [[float(word) for word in setting.split(":")] for setting in self.phases.split(",")]
        except ValueError:
            raise InputError(f"--phases is a list such as 0:0,90:90, not {self.phases!r:.60}") from None


COMMAND = FileCommand(
    "Two modes of light, from the phase and the quadrature of each.",
    TwoModeFiles,
    advise=advice_from("tomo_daq.measurements.two_mode.files.inspection"),
)
