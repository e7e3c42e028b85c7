"""Ion data from tables of shots, or from ARTIQ's result files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from tomo_daq.cli.sources import Layout, PhaseUnit, Source, aloud
from tomo_daq.cli.terminal import progress
from tomo_daq.errors import InputError


@dataclass(frozen=True)
class IonFiles:
    ions: Annotated[int | None, typer.Option(help="The number of ions.", metavar="N")] = None
    bright_mean: Annotated[
        float | None, typer.Option(help="The mean photon count of one bright ion.", metavar="B")
    ] = None
    dark_mean: Annotated[
        float | None, typer.Option(help="The mean photon count of one dark ion.", metavar="D")
    ] = None
    bright_state: Annotated[
        int | None,
        typer.Option(help="The state that fluoresces: 1 if |0> is dark. Default: 0.", metavar="0|1"),
    ] = None
    experiment: Annotated[
        Path | None, typer.Option(help="A TOML description, in place of the options above.", metavar="FILE")
    ] = None
    phase_unit: PhaseUnit = None

    def open(self, files: list[Path], layout: Layout) -> Source:
        needed = {"--ions": self.ions, "--bright-mean": self.bright_mean, "--dark-mean": self.dark_mean}
        if self.experiment is not None:
            for flag, value in (needed | {"--bright-state": self.bright_state}).items():
                if value is not None:
                    raise InputError(f"{self.experiment} describes the experiment, so leave out {flag}")
            return self._described(files, layout, self.experiment)
        if missing := [flag for flag, value in needed.items() if value is None]:
            raise InputError(
                f"give {' and '.join(missing)}, or describe the ions with --experiment FILE.toml"
            )
        return self._global_pulses(files, layout)

    def _global_pulses(self, files: list[Path], layout: Layout) -> Source:
        from tomo_daq.io.ion_tables import read_ion_pulses
        from tomo_daq.models.ions import PoissonReadout

        with progress("Finding the settings") as update:
            model, shots = read_ion_pulses(
                files,
                ions=self.ions,
                readout=PoissonReadout(bright_mean=self.bright_mean, dark_mean=self.dark_mean),
                bright_state=self.bright_state or 0,
                phase_unit=self.phase_unit,
                form=layout.form(),
                progress=lambda fraction: update("", fraction),
            )
        return Source(model, aloud(shots))

    def _described(self, files: list[Path], layout: Layout, experiment: Path) -> Source:
        from tomo_daq.io.experiment import read_experiment
        from tomo_daq.io.ion_tables import read_ions

        model, notices = read_experiment(experiment)
        shots = read_ions(files, model, phase_unit=self.phase_unit, form=layout.form())
        return Source(model, aloud(shots), {notice.code: notice for notice in notices})
