"""`tomo-daq reconstruct ions` and `replay ions`: tables of shots, or ARTIQ's result files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

import typer

from tomo_daq.errors import InputError
from tomo_daq.io.file_command import Extras, FileCommand, PhaseUnit, TableOptions, advice_from, load_target
from tomo_daq.io.source import Source, aloud
from tomo_daq.io.terminal import progress, say

if TYPE_CHECKING:
    from tomo_daq.estimation.likelihood import Batch
    from tomo_daq.measurements.ions.model import Ions
    from tomo_daq.models.base import Model


def _are_artiq_results(files: list[Path], layout: TableOptions) -> bool:
    """With --columns or --dataset they are read like any other HDF5 file."""
    from tomo_daq.io.shots import distinct_files
    from tomo_daq.measurements.ions.files.artiq_results import is_artiq_results

    kinds = {path.is_file() and is_artiq_results(path) for path in distinct_files(files)}
    if layout.columns or layout.dataset:
        return False
    if len(kinds) > 1:
        raise InputError("some of the files are ARTIQ results and others are not; give one kind")
    return kinds.pop()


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
    counts_dataset: Annotated[str, typer.Option(help="ARTIQ: the photon counts.", metavar="NAME")] = (
        "pmt.counts"
    )
    settings_dataset: Annotated[
        str, typer.Option(help="ARTIQ: their settings, or none if row i is setting i.", metavar="NAME")
    ] = "pmt.settings"
    trailing_zeros: Annotated[
        Literal["keep", "drop"] | None,
        typer.Option(help="ARTIQ: whether zeros at the end are dark shots or were never filled in."),
    ] = None

    refine_readout: Annotated[
        bool,
        typer.Option(
            "--refine-readout", help="Fit the readout to its references and to these shots together."
        ),
    ] = False

    def open(self, files: list[Path], layout: TableOptions) -> Source:
        source = self._open(files, layout)
        if self.refine_readout:
            from tomo_daq.io.tables.base import add_warnings
            from tomo_daq.measurements.ions.joint_fit import refine_from_batches

            refined = refine_from_batches(cast("Ions", source.model), source.batches("Refining the readout"))
            source.model = refined.model
            add_warnings(source.warnings, refined.warnings)
            for readout in dict.fromkeys(refined.model.readout):
                say(f"Note: refined to the {readout}")
        return source

    def _open(self, files: list[Path], layout: TableOptions) -> Source:
        needed = {"--ions": self.ions, "--bright-mean": self.bright_mean, "--dark-mean": self.dark_mean}
        if self.experiment is not None:
            for flag, value in (needed | {"--bright-state": self.bright_state}).items():
                if value is not None:
                    raise InputError(f"{self.experiment} describes the experiment, so leave out {flag}")
            return self._described(files, layout, self.experiment)
        if _are_artiq_results(files, layout):
            raise InputError(f"{files[0]}: describe the settings of an ARTIQ run with --experiment FILE.toml")
        if missing := [flag for flag, value in needed.items() if value is None]:
            raise InputError(
                f"give {' and '.join(missing)}, or describe the ions with --experiment FILE.toml"
            )
        from tomo_daq.measurements.ions.files.shot_rows import SettingsNotListedError
        from tomo_daq.measurements.ions.readout.distributions import PoissonReadout

        means: dict[str, Any] = {"bright_mean": self.bright_mean, "dark_mean": self.dark_mean}
        readout, bright_state = PoissonReadout(**means), self.bright_state or 0
        try:
            return self._global_pulses(
                files, layout, ions=self.ions, readout=readout, bright_state=bright_state
            )
        except SettingsNotListedError as error:
            raise InputError(
                f"{error.place}: list the settings in a TOML file, and give it with --experiment"
            ) from None

    def _global_pulses(self, files: list[Path], layout: TableOptions, **fields: Any) -> Source:
        from tomo_daq.measurements.ions.files.tables import read_ion_pulses

        with progress("Finding the settings") as update:
            model, shots = read_ion_pulses(
                files,
                phase_unit=self.phase_unit,
                form=layout.form(),
                progress=lambda fraction: update("", fraction),
                **fields,
            )
        return Source(model, aloud(shots), shots.warnings)

    def _artiq(self, files: list[Path], model: "Ions") -> Source:
        from tomo_daq.io.tables.base import add_warnings
        from tomo_daq.measurements.ions.files.artiq_results import read_artiq_results

        settings = None if self.settings_dataset.lower() == "none" else self.settings_dataset

        def read() -> Iterator[tuple["Batch", float]]:
            for done, path in enumerate(files, 1):
                batch, notices = read_artiq_results(
                    path,
                    model,
                    counts_dataset=self.counts_dataset,
                    settings_dataset=settings,
                    trailing_zeros=self.trailing_zeros,
                )
                add_warnings(source.warnings, notices)
                yield batch, done / len(files)

        source = Source(model, read)
        return source

    def _described(self, files: list[Path], layout: TableOptions, path: Path) -> Source:
        from tomo_daq.io.tables.base import add_warnings
        from tomo_daq.measurements.ions.files.experiment import read_experiment
        from tomo_daq.measurements.ions.files.shot_rows import SettingsNotListedError
        from tomo_daq.measurements.ions.files.tables import read_ions
        from tomo_daq.measurements.ions.settings import Setting

        unlisted = (Setting(name="to be found in the files"),)
        experiment = read_experiment(path, unlisted)
        model = experiment.model
        if _are_artiq_results(files, layout):
            if model.settings == unlisted:
                raise InputError(
                    f"{path}: an ARTIQ run needs its settings: give a [schedule] or [[settings]]"
                )
            source = self._artiq(files, model)
        elif model.settings == unlisted:
            fields = {name: getattr(model, name) for name in ("ions", "detectors", "readout", "bright_state")}
            try:
                source = self._global_pulses(files, layout, **fields)
            except SettingsNotListedError:
                raise InputError(
                    f"{path}: the data have a column of settings, so list them here: "
                    "give a [schedule] or [[settings]]"
                ) from None
        else:
            shots = read_ions(files, model, phase_unit=self.phase_unit, form=layout.form())
            source = Source(model, aloud(shots), shots.warnings)
        add_warnings(source.warnings, experiment.warnings)
        return source


@dataclass(frozen=True)
class Condition:
    """The state of some ions, given what a detector found of the others."""

    given: Annotated[
        str | None,
        typer.Option(
            help="Also give the other ions' state, given this many bright before a detector: 0:1 or 0:0,2.",
            metavar="DETECTOR:BRIGHT",
        ),
    ] = None
    given_target: Annotated[
        str | None, typer.Option(help="Give that state's fidelity to this one.", metavar="STATE")
    ] = None
    given_best_phase: Annotated[
        bool, typer.Option("--given-best-phase", help="Rotate that target to where it fits best.")
    ] = False

    def prepare(self, model: "Model", confidence: float | None = None) -> Extras:
        """Checks the options now, and returns what applies them to the estimate."""
        if self.given_best_phase and self.given_target is None:
            raise InputError("--given-best-phase needs --given-target")
        if self.given is None:
            if self.given_target is not None:
                raise InputError("--given-target needs --given")
            return {}
        from tomo_daq.measurements.ions.conditional import conditional_state
        from tomo_daq.measurements.ions.model import Ions
        from tomo_daq.measurements.qubits.model import Pauli

        match = re.fullmatch(r"(\d):(\d(?:,\d)*)", self.given)
        if match is None or not isinstance(model, Ions):
            raise InputError(f"--given is for ions, and looks like 0:1 or 0:0,2; it is {self.given!r:.40}")
        detector, bright = int(match[1]), [int(word) for word in match[2].split(",")]
        seen = len(model.detectors[detector]) if detector < len(model.detectors) else 0
        if not 0 < seen < model.ions or max(bright) > seen:
            raise InputError(
                f"--given {self.given}: detector {detector} sees {seen} of the {model.ions} ions; "
                "it must see as many as are to be bright, and leave some"
            )
        target = load_target(self.given_target, Pauli(model.ions - seen))
        options: dict[str, Any] = {"detector": detector, "bright": bright, "target": target}
        options["best_phase"] = self.given_best_phase
        return {"conditional": partial(conditional_state, confidence=confidence, **options)}


COMMAND = FileCommand(
    "Ions, from tables of photon counts or from ARTIQ result files.",
    IonFiles,
    (Condition,),
    advise=advice_from("tomo_daq.measurements.ions.files.inspection"),
)
