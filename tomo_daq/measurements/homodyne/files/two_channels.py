"""What files with two channels share, such as two modes' quadratures or a heterodyne detector's x and p."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.io.shots import Shots
from tomo_daq.io.tables.base import Piece, Table, TableFormat, add_warnings, listing, quote
from tomo_daq.io.tables.column_names import refuse_weights, unused
from tomo_daq.io.tables.open import open_recording
from tomo_daq.measurements.homodyne.files.table_shots import Note, TableShots, require_measurable
from tomo_daq.measurements.homodyne.files.tables import check_scale
from tomo_daq.measurements.homodyne.files.vacuum_record import vacuum_files

OneOrTwo: TypeAlias = float | tuple[float, float]


class Channels(NamedTuple):
    """The two columns of a table that hold the channels."""

    table: Table
    columns: Sequence[int]
    titles: Sequence[str]
    """What to call each in a message."""
    option: str = ""
    """The value of `columns` that finds them by name in another file, or nothing if they have no names."""


def column_title(table: Table, column: int) -> str:
    return quote(table.names[column]) if table.names[column] else f"column {column + 1}"


def column_summary(table: Table) -> str:
    """What the table has, for a message."""
    return listing(table.names) if any(table.names) else f"{len(table.names)} column(s) and no header"


def half_titles(table: Table, column: int) -> list[str]:
    """What to call the halves of an array that has two values for each shot."""
    return [f"{column_title(table, column)} ({which} of each pair)" for which in ("first", "second")]


def channels_in(table: Table, columns: Sequence[int], roles: Sequence[str] = ()) -> Channels:
    """Two whole columns. `roles` is what the option `columns` calls them."""
    names = [table.names[column] for column in columns]
    option = ",".join(map("=".join, zip(roles, names, strict=True))) if roles and all(names) else ""
    return Channels(table, columns, [column_title(table, column) for column in columns], option)


def given_scales(
    vacuum: Sequence[Path], variance: OneOrTwo | None, offset: OneOrTwo, usual: float
) -> list[dict[str, float]]:
    """Each channel's `vacuum_variance` and `offset`, as given. The default variance is `usual`."""
    variances, offsets = (each if isinstance(each, tuple) else (each, each) for each in (variance, offset))
    scales = []
    for one_variance, one_offset in zip(variances, offsets, strict=True):
        check_scale(vacuum or None, one_variance, one_offset or 0.0)
        scales.append({"vacuum_variance": one_variance or usual, "offset": one_offset or 0.0})
    return scales


@dataclass
class ChannelReader:
    """Reads the two channels of data files and of their vacuum record, in the files' own units."""

    form: TableFormat
    knows: Callable[[str], bool]
    find: Callable[[Table, str | None], Channels]
    """Finds the channels by the option `columns`, or else by name. It raises `InputError` if it cannot."""
    scale_is_known: bool
    usual_variance: str
    warnings: dict[str, Notice] = field(default_factory=dict)
    """Reading adds to these."""

    def __post_init__(self) -> None:
        # One for each channel, since each may have a unit of its own.
        self._units = [
            TableShots(self.form, "random", None, self.scale_is_known, usual_variance=self.usual_variance)
            for _ in range(2)
        ]

    def open(self, path: Path) -> Table:
        return open_recording(path, self.form, self.knows)

    def pieces(self, channels: Channels, note: Note, further: Sequence[int] = ()) -> Iterator[Piece]:
        """All rows of the two channels, followed by the `further` columns."""
        table, used = channels.table, [*channels.columns, *further]
        for units, column in zip(self._units, channels.columns, strict=True):
            units.check_unit(table, column)
        if not self.form.columns:
            refuse_weights(table, used, "if so give one shot a row, or else rename that column")
        for text in [*table.notes, *unused(table, used)]:
            note(text)
        for piece in table.pieces(used):
            for values in piece.columns[:2]:
                require_measurable(piece, values)
            yield piece
        # A last line with no line end is common in good files, and holds only one of many shots.
        add_warnings(self.warnings, [notice for notice in table.warnings if notice.code != "cut_short"])

    def vacuum(
        self, paths: Sequence[Path], files: Sequence[Path], signal: Channels, names: Sequence[str]
    ) -> tuple[list[Vector], list[str]]:
        """Both channels of a vacuum record, and the notes on reading it.

        Args:
            paths: The record's files.
            files: The data files, none of which may be among them.
            signal: The channels of the first data file, which show where to look.
            names: What the two channels are, for the notes.
        """

        def read(path: Path, note: Note) -> Iterator[tuple[Batch, float]]:
            channels = self._like(signal, self.open(path))
            note(" and ".join(map(" is the vacuum of ".join, zip(channels.titles, names, strict=True))))
            for piece in self.pieces(channels, note):
                yield dict(zip(names, piece.columns, strict=True)), piece.fraction

        record = Shots(vacuum_files(paths, files), read)
        return list(record.columns().values()), record.notes

    def _like(self, signal: Channels, table: Table) -> Channels:
        """The vacuum's channels: under the signal's names, under the usual ones, or in the signal's order."""
        for option in [signal.option, None] if signal.option else [None]:
            with suppress(InputError):
                return self.find(table, option)
        if len(table.names) == 2:
            return channels_in(table, np.argsort(np.argsort(signal.columns)).tolist())
        if not any(table.names) and list(table.names) == list(signal.table.names):
            return channels_in(table, signal.columns)
        has = column_summary(table)
        raise InputError(
            f"{table.place}: the vacuum record needs a column for each channel, but it has {has}. "
            f"Save it like {signal.table.path}, or with only those two columns"
        )
