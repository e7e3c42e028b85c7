"""Which columns of a table of ion shots hold what, and their checked values."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.io.tables.array_table import ArrayTable
from tomo_daq.io.tables.base import Piece, Table, TableFormat, add_warnings, listing, quote
from tomo_daq.io.tables.column_names import (
    Angles,
    Roles,
    name_and_unit,
    refuse_weights,
    require_roles,
    unused,
)
from tomo_daq.io.tables.open import open_table
from tomo_daq.io.tables.spare_columns import spare_column_warnings
from tomo_daq.io.tables.text_table import TextTable
from tomo_daq.measurements.ions.files.setting_labels import setting_labels
from tomo_daq.measurements.ions.files.shot_series import SHOTS, ShotSeries, named_series, stated_series
from tomo_daq.measurements.ions.model import Ions
from tomo_daq.models.angle_text import RADIANS
from tomo_daq.models.columns import MAX_COUNT

ROLES = Roles(
    photons=r"((\w+ ){0,2}photons?( counts?)?|(pmt )?counts?|pmt|n)(( ion| pmt)? \d+)?"
    r"|(ion|pmt|detector) \d+( photons?| counts?)?",
    setting=r"(\w+ ){0,2}settings?( index| name)?|basis",
    angle=r"(\w+ ){0,2}angles?|thetas?|θ|(pulse )?area",
    phase=r"(\w+ ){0,2}phases?|phis?|φ",
    repeats=r"repeats|occurrences",
)

_MIXED_ROWS = (
    r"(ion|qubit|detector)( index| number| id)?|(prepared|initial|input) state|prep(aration)?"
    r"|(\w+ )?(detuning|duration|exposure|delay)|(pulse|wait|detection|gate|readout|count(ing)?) time"
    r"|herald(ed)?|valid|(n |num )?shots|repe(ats|titions)|occurrences|weights?"
)
"""The names of columns that say that the rows are not all shots of one kind."""

Note = Callable[[str], None]


class SettingsNotListedError(InputError):
    """A table has a column of settings, but no description says what they are."""

    def __init__(self, place: str) -> None:
        super().__init__(place)
        self.place = place

    def __str__(self) -> str:
        return f"{self.place}: there is a column of settings, so list them in a model, and use `read_ions`"


def _photon_order(table: Table, columns: list[int]) -> list[int]:
    """Columns such as photons_1 and photons_0 in the order of their numbers."""
    names = [table.names[column] for column in columns]
    if len(set(names)) == 1:
        return columns
    numbers = [re.findall(r"\d+", name_and_unit(name)[0]) for name in names]
    if not all(numbers) or len({int(found[-1]) for found in numbers}) < len(names):
        raise InputError(
            f"{table.place}: {listing(names)} could each be the photons; number them by ion, "
            "or, if one says how often its row occurred, give "
            '`columns="photons=NAME,repeats=NAME,..."`'
        )
    return [column for _, column in sorted(zip([int(found[-1]) for found in numbers], columns, strict=True))]


def _counts(piece: Piece, name: str, values: NDArray[np.float64]) -> NDArray[np.int64]:
    piece.require(name, values, values >= 0, "it cannot be negative")
    piece.require(name, values, values == np.floor(values), "it must be a whole number, not fractional")
    piece.require(name, values, values < MAX_COUNT, "that is too large")
    return values.astype(np.int64)


@dataclass(frozen=True)
class ShotRows:
    """Reads the rows of tables of shots. Without a `model`, each row must give its pulse."""

    form: TableFormat
    phase_unit: str | None
    widths: tuple[int, ...]
    """How many columns of photons there may be."""
    model: Ions | None
    warnings: dict[str, Notice] = field(default_factory=dict)

    def _open(self, path: Path, note: Note) -> tuple[Table, dict[str, list[int]]]:
        names = [setting.name for setting in self.model.settings] if self.model else []
        table = open_table(path, self.form, ROLES.knows, names)
        series, found = stated_series(table, self.form.columns, ROLES), {}
        if series is None:
            found = self._guess_roles(table, note)
            series = None if self.form.columns else named_series(table, found, self.widths[-1])
        if series is None:
            found = self._one_shot_columns(table, found, names)
        else:
            found = self._series_columns(table, series, names, note)
        used = [index for columns in found.values() for index in columns]
        for text in [*table.notes, *unused(table, used)]:
            note(text)
        effect = "Every row was taken for a shot of the same state, with the same readout and no other pulse."
        add_warnings(
            self.warnings, spare_column_warnings(table, used, self.form.columns, _MIXED_ROWS, effect)
        )
        return table, found

    def _guess_roles(self, table: Table, note: Note) -> dict[str, list[int]]:
        """What the columns hold, by the option `columns`, by their names, or else by their number."""
        found = ROLES.find(table, self.form.columns, many=("photons",))
        if isinstance(table, ArrayTable) and len(found.get("photons", ())) == 1 and self.widths[-1] > 1:
            found = table.spread(found, "photons", self.widths[-1])
        width = len(table.names)
        if not found and not any(table.names):
            if self.model and width - 1 in self.widths:
                found = {"setting": [0], "photons": list(range(1, width))}
            elif width - 2 in self.widths:
                found = {"angle": [0], "phase": [1], "photons": list(range(2, width))}
            note(f"no header, so read as {', '.join(found)}")
        return found

    def _needed(self, table: Table, found: dict[str, list[int]], names: list[str]) -> dict[str, list[int]]:
        """The columns to read: the setting or else the pulse, the photons, and any repeats."""
        roles = (
            ["setting", "photons"] if self.model and "angle" not in found else ["angle", "phase", "photons"]
        )
        if self.model and "setting" in found:
            roles = ["setting", "photons"]
            labels = setting_labels(table, found["setting"][0], names)
            if isinstance(table, TextTable):
                table.labels[found["setting"][0]] = labels
        elif "setting" in found and "angle" not in found:
            raise SettingsNotListedError(table.place)
        require_roles(table, found, roles)
        return {role: found[role] for role in (*roles, "repeats") if role in found}

    def _one_shot_columns(
        self, table: Table, found: dict[str, list[int]], names: list[str]
    ) -> dict[str, list[int]]:
        """The columns to read where each row is one shot."""
        found = self._needed(table, found, names)
        if not self.form.columns:
            used = [index for columns in found.values() for index in columns]
            refuse_weights(table, used, "call it repeats if it does, or remark if it does not")
            found["photons"] = _photon_order(table, found["photons"])
        if len(found["photons"]) not in self.widths:
            needed = " or ".join(map(str, sorted(set(self.widths))))
            raise InputError(
                f"{table.place}: {len(found['photons'])} column(s) of photons, but these ions need {needed}"
            )
        return found

    def _series_columns(
        self, table: Table, series: ShotSeries, names: list[str], note: Note
    ) -> dict[str, list[int]]:
        """The columns to read where each row holds many shots."""
        if 1 not in self.widths:
            raise InputError(
                f"{table.place}: a row of shots holds the counts of one detector, but these ions have "
                f"{self.widths[0]}. Save one shot a row, or an array of settings by shots by detectors"
            )
        note(f"each row was read as {len(series.shots):,} shots")
        if series.labels:
            found = self._needed(table, series.labels | {"photons": series.shots}, names)
            return {SHOTS if role == "photons" else role: columns for role, columns in found.items()}
        if self.model is None:
            raise InputError(
                f"{table.place}: the rows of shots have no angle and phase. Add those columns, or list the "
                "settings in a TOML file and give it with `experiment`"
            )
        if not self.form.columns and len(series.shots) < len(table.names):
            raise InputError(
                f"{table.place}: no column is called setting, or angle and phase. Say what comes before the "
                'shots, as with `columns="setting,shots"`, or with `columns="-,shots"` if row i is setting i'
            )
        _require_row_for_each_setting(table, series.shots, len(names))
        note("row i was read as setting i")
        return {SHOTS: series.shots}

    def pieces(self, path: Path, note: Note) -> Iterator[tuple[dict[str, NDArray[Any]], Piece]]:
        """Batches with either `setting` or `pulse`, which is angle + i phase."""
        table, found = self._open(path, note)
        columns = [index for indices in found.values() for index in indices]
        units = {
            role: name_and_unit(table.names[found[role][0]])[1]
            for role in ("angle", "phase")
            if role in found
        }
        # If just one of the two has a unit, `phase_unit` is for the other.
        marked = next((role for role in units if units[role] in RADIANS and "" in units.values()), None)
        angles = {
            role: Angles(table, found[role][0], role, None if role == marked else self.phase_unit, note)
            for role in units
        }
        position, rows = {column: index for index, column in enumerate(columns)}, 0
        for piece in table.pieces(columns):
            values = {role: [piece.columns[position[i]] for i in indices] for role, indices in found.items()}
            counts = values.get(SHOTS) or values["photons"]
            batch: dict[str, NDArray[Any]] = {
                "photons": np.column_stack([_counts(piece, "the photon count", v) for v in counts])
            }
            if found.keys() == {SHOTS}:
                batch["setting"] = rows + np.arange(len(counts[0]))
                rows += len(counts[0])
            for role in values.keys() & {"setting", "repeats"}:
                batch[role] = _counts(piece, f"the {role}", values[role][0])
            if marked and not self.phase_unit and RADIANS[units[marked]] != 1:
                bare = "phase" if marked == "angle" else "angle"
                rule = (
                    f"that is ambiguous, since the {marked} is marked as {quote(units[marked])} and the "
                    f"{bare} has no unit. Write the {bare}'s unit in the header too, "
                    "or give it with `phase_unit`"
                )
                piece.require(f"the {bare}", values[bare][0], values[bare][0] == 0, rule)
            if angles:
                angle, phase = (angles[role].radians(piece, values[role][0]) for role in ("angle", "phase"))
                if not self.form.columns and not any(table.names):
                    _check_order(table, angle, phase)
                batch["pulse"] = angle + 1j * phase
            yield _one_shot_a_row(batch, piece) if SHOTS in found else (batch, piece)
        add_warnings(self.warnings, table.warnings)


def _one_shot_a_row(batch: dict[str, NDArray[Any]], piece: Piece) -> tuple[dict[str, NDArray[Any]], Piece]:
    """A batch whose rows of `photons` are many shots, with a row for each shot. Each keeps its line."""
    shots = batch["photons"].shape[1]
    listed: dict[str, NDArray[Any]] = {"photons": batch["photons"].reshape(-1, 1)}
    listed |= {name: np.repeat(column, shots) for name, column in batch.items() if name != "photons"}
    return listed, Piece([], piece.fraction, lambda row: piece.locate(row // shots))


def _require_row_for_each_setting(table: Table, shots: list[int], settings: int) -> None:
    """Rows that do not name their setting are known by their place alone, so none may be missing."""
    rows = sum(len(piece.columns[0]) for piece in table.pieces(shots))
    if rows != settings:
        raise InputError(
            f"{table.place}: {rows:,} row(s) of shots do not say their setting, and the experiment has "
            f"{settings:,} settings. Give a row for each, in order, or add a column called setting"
        )


def _check_order(table: Table, angle: NDArray[np.float64], phase: NDArray[np.float64]) -> None:
    """Refuse a table with no header whose angle varies more than its phase, which is usually scanned."""
    if len(np.unique(angle)) > max(len(np.unique(phase)), 2):
        raise InputError(
            f"{table.place}: there is no header, and it is the first column that is scanned, so the columns "
            'may be swapped; give `columns="phase,angle,photons"` or `columns="angle,phase,photons"`'
        )
