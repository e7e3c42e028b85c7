"""What `tomo-daq inspect` says of ion files: tables of shots, ARTIQ's results and descriptions."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.io.advice import Advice, Needed
from tomo_daq.io.tables.array_files import hdf5_arrays
from tomo_daq.io.tables.base import Table, TableFormat, listing
from tomo_daq.io.tables.column_names import name_and_unit
from tomo_daq.io.tables.open import open_table
from tomo_daq.measurements.ions.files.artiq_results import is_artiq_results
from tomo_daq.measurements.ions.files.experiment import read_experiment
from tomo_daq.measurements.ions.files.shot_rows import ROLES

MIN_UNNAMED_SHOTS = 100
"""Fewer whole numbers are taken for photons only if a header says so."""

_EXPERIMENT = {
    "experiment": Needed("FILE.toml", "the description of the ions, their readout and the settings")
}
_READOUT = {
    "ions": Needed("N", "the number of ions"),
    "bright_mean": Needed("B", "the mean photon count of one bright ion"),
    "dark_mean": Needed("D", "the mean photon count of one dark ion"),
}


def advise(path: Path, form: TableFormat) -> Advice:
    """How an ion file would be read. Raises `InputError` if the file does not look like one."""
    if path.suffix.lower() == ".toml":
        return _description(path)
    if path.is_file() and not (form.columns or form.dataset) and is_artiq_results(path):
        return _artiq(path)
    table = open_table(path, replace(form, skip_missing=True), ROLES.knows)
    return replace(_table(table, form), knows=ROLES.knows)


def _description(path: Path) -> Advice:
    try:
        model = read_experiment(path).model
    except InputError as error:
        return Advice("TOML, which may describe an experiment", problem=str(error))
    return Advice(
        f"the description of {model.ions} ion(s) and {len(model.settings)} setting(s)",
        remarks=["give it as `experiment` when you reconstruct their shots"],
        command=["experiment", str(path)],
    )


def _artiq(path: Path) -> Advice:
    arrays = {name: array for name, array in hdf5_arrays(path, None).items() if array.shape}
    largest_first = sorted(arrays, key=lambda name: -math.prod(arrays[name].shape))
    names = [name.removeprefix("datasets/") for name in largest_first if name.startswith("datasets/")]
    if not names:
        return Advice("an ARTIQ run", problem="none of its datasets is an array of numbers")
    needed = dict(_EXPERIMENT)
    if "pmt.counts" not in names:
        needed["counts_dataset"] = Needed("NAME", f"the one array with all the counts, from {listing(names)}")
    if "pmt.settings" not in names:
        needed["settings_dataset"] = Needed("NAME", "their settings, or none if row i is setting i")
    return Advice("an ARTIQ run", needed=needed)


def _table(table: Table, form: TableFormat) -> Advice:
    found = ROLES.find(table, form.columns, many=("photons",))
    if not any(table.names) and not form.columns:
        return _without_header(table)
    if "angle" in found and "phase" in found:
        return _pulses(len(found.get("photons", ())))
    # A column called counts beside a setting is more often a total than one shot's photons.
    photons = [name_and_unit(table.names[index])[0] for index in found.get("photons", ())]
    if "setting" in found and photons and (form.columns or not {"counts", "count", "n"} >= set(photons)):
        return Advice("a setting and its photons for each shot", needed=_EXPERIMENT)
    raise InputError(f"{table.place}: ions need columns of photons, beside a setting or an angle and a phase")


def _pulses(detectors: int) -> Advice:
    stand_ins = {"ions": max(detectors, 1), "bright_mean": 20.0, "dark_mean": 1.0}
    remark = "|0> is taken to be bright; if it is dark, give `bright_state=1`"
    return Advice("a pulse and its photons for each shot", {}, _READOUT, stand_ins, [remark])


def _without_header(table: Table) -> Advice:
    piece = next(table.pieces(range(len(table.names))), None)
    columns = piece.columns if piece and len(piece.columns[0]) >= MIN_UNNAMED_SHOTS else []
    are_counts = [bool(np.all((column >= 0) & (column == np.rint(column)))) for column in columns]
    if len(columns) > 2 and all(are_counts[2:]) and not all(are_counts):
        return _pulses(len(columns) - 2)
    if columns and all(are_counts):
        return Advice(
            "whole numbers, which may be photon counts",
            problem="no header says what was done before each shot. If a column is the setting, say so with "
            "`columns`, and give `experiment`. Counts of a known state can be named in that description as "
            "references for the readout",
        )
    raise InputError(f"{table.place}: there is no header, and no last column that looks like photon counts")
