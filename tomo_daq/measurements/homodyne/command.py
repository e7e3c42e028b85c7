"""`tomo-daq reconstruct homodyne` and `replay homodyne`: tables of quadratures, or recorded traces."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from tomo_daq.errors import InputError, Notice
from tomo_daq.io.file_command import CUTOFF_HELP, FileCommand, PhaseUnit, TableOptions, parse_cutoff
from tomo_daq.io.source import Source, aloud


@dataclass(frozen=True)
class HomodyneFiles:
    cutoff: Annotated[str, typer.Option(help=CUTOFF_HELP, metavar="N")]
    efficiency: Annotated[
        float | None,
        typer.Option(
            help="Correct for this detection efficiency. With --calibration it is the optical part only, "
            "and the measured electronic noise is added.",
            metavar="E",
        ),
    ] = None
    vacuum_variance: Annotated[
        float | None,
        typer.Option(help="The variance of vacuum in the files' units. Default: 0.5.", metavar="V"),
    ] = None
    offset: Annotated[float, typer.Option(help="Subtract this, in the files' units.", metavar="X")] = 0.0
    phase_unit: PhaseUnit = None
    phase_sign: Annotated[int, typer.Option(help="-1 for the opposite convention.", metavar="1|-1")] = 1
    phases: Annotated[
        str | None, typer.Option(help="One phase for each file, such as 0,30,60.", metavar="LIST")
    ] = None
    phase_pattern: Annotated[
        str | None,
        typer.Option(help="Take each file's phase from its name: 'quad_{phase}deg.npy'.", metavar="PATTERN"),
    ] = None
    calibration: Annotated[
        Path | None, typer.Option(help="For .trc files: the result of `tomo-daq calibrate`.", metavar="FILE")
    ] = None
    exact: Annotated[bool, typer.Option("--exact", help="Keep every sample instead of binning.")] = False

    def open(self, files: list[Path], layout: TableOptions) -> Source:
        from tomo_daq.measurements.homodyne.checks.advice import OptionsInForce

        cutoff = parse_cutoff(self.cutoff)
        traces = [path for path in files if path.suffix.lower() == ".trc"]
        if traces and self.calibration is None:
            raise InputError(
                f"{traces[0]}: raw traces need --calibration FILE, which `tomo-daq calibrate` makes"
            )
        source = (
            self._tables(files, layout) if self.calibration is None else self._traces(files, self.calibration)
        )
        source.amend = OptionsInForce(
            vacuum_variance=self.vacuum_variance or 0.5,
            offset=self.offset,
            phase_unit=self.phase_unit,
            auto_cutoff=cutoff is None,
            calibrated=self.calibration is not None,
        ).amend
        source.set_cutoff(cutoff)
        return source

    def _phase_list(self) -> list[float] | None:
        try:
            return None if self.phases is None else [float(word) for word in self.phases.split(",")]
        except ValueError:
            raise InputError(
                f"--phases is a list of numbers such as 0,30,60, not {self.phases!r:.60}"
            ) from None

    def _tables(self, files: list[Path], layout: TableOptions) -> Source:
        from tomo_daq.measurements.homodyne.files.tables import read_homodyne
        from tomo_daq.measurements.homodyne.model import Homodyne

        model = Homodyne(1, efficiency=1.0 if self.efficiency is None else self.efficiency, exact=self.exact)
        shots = read_homodyne(
            files,
            vacuum_variance=self.vacuum_variance,
            offset=self.offset,
            phase_unit=self.phase_unit,
            phase_sign=self.phase_sign,
            phases=self._phase_list(),
            phase_pattern=self.phase_pattern,
            form=layout.form(),
        )
        scale = {"vacuum_variance": self.vacuum_variance or 0.5, "offset": self.offset}
        return Source(model, aloud(shots), shots.warnings, scale)

    def _traces(self, files: list[Path], path: Path) -> Source:
        from tomo_daq.io.shots import distinct_files
        from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration
        from tomo_daq.measurements.homodyne.files.file_phases import file_phases, order_warnings
        from tomo_daq.measurements.homodyne.files.trace_files import trace_batches

        if self.vacuum_variance is not None or self.offset or self.phase_sign != 1:
            raise InputError(
                "a --calibration takes the place of --vacuum-variance, --offset and --phase-sign"
            )
        calibration = HomodyneCalibration.load(path)
        phases = file_phases(distinct_files(files), self._phase_list(), self.phase_pattern, self.phase_unit)
        warnings = order_warnings(files, self._phase_list())

        def warn(code: str, message: str) -> None:
            warnings[code] = Notice(code, message)

        return Source(
            calibration.model(1, self.efficiency, self.exact),
            lambda: (
                (batch, None) for batch in trace_batches(files, calibration, phases=phases or None, warn=warn)
            ),
            warnings,
            calibration.model_dump(mode="json"),
        )


COMMAND = FileCommand("A mode of light, from phases and quadratures or from .trc traces.", HomodyneFiles)
