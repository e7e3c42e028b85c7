"""The labelled counts in an ordinary table, which has either one count or one setting a row."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from tomo_daq.errors import InputError, Notice
from tomo_daq.io.tables.base import listing, quote
from tomo_daq.io.tables.column_names import Roles, name_and_unit, require_roles, unused
from tomo_daq.io.tables.spare_columns import spare_column_warnings
from tomo_daq.io.tables.text_table import Row, TextTable
from tomo_daq.measurements.qubits.files.cell_blocks import CellBlock, CountCells, cell_blocks
from tomo_daq.measurements.qubits.files.counting_times import (
    TIME_NAMES,
    as_counts,
    find_time_column,
    rate_unit,
    time_scale,
)
from tomo_daq.measurements.qubits.files.data_file import NAMES, ROLES, QubitFile
from tomo_daq.measurements.qubits.files.entries import (
    Entries,
    Labels,
    is_projector,
    is_setting,
    letters,
    outcome_digits,
)
from tomo_daq.measurements.qubits.model import MAX_QUBITS

_RATE_NAMES = r"((count|coincidence|cc) )?rates?|cps|probabilit(y|ies)|frequency"
_RATE_ROLES = Roles(**NAMES | {"counts": _RATE_NAMES})
_STATED_ROLES = Roles(**NAMES | {"counts": f"{NAMES['counts']}|{_RATE_NAMES}"}, time=TIME_NAMES)
"""For `columns`. Without it, a column's name alone does not show that it is the counting time."""

_OTHER_STATE = r"((prepared|initial|input) )?state|input|prep(aration)?|sample|(\w+ )?delay"
"""Names of columns which suggest that the rows are counts of different states."""
_OTHER_RATE = (
    r"(\w+ )?(acc(identals?)?|background|bg|dark|efficiency|power|intensity)( \w+)?"
    r"|eff|eta|weights?|norm(ali[sz]ation)?|(n |num )?(shots|trials|pulses|gates)"
    r"|repe(ats|titions)|window|tau"
)
"""Names of columns which suggest that the rows were counted with different efficiencies or backgrounds."""
_TIME_UNIT = re.compile(r"[(\[/_ ]([mµμu]?s|sec(ond)?s?|min)[)\]]?$")


def find_roles(file: QubitFile) -> dict[str, list[int]]:
    """The columns of the setting, the outcome, the counts and the time, as far as the table has them."""
    if file.form.columns:
        return _STATED_ROLES.find(file.table, file.form.columns)
    found = ROLES.find(file.table, None)
    return found | _RATE_ROLES.find(file.table, None) if file.rates else found


def account_for_columns(file: QubitFile, used: Sequence[int], one_rate: bool = False) -> None:
    """Note the columns that are left out, and warn of those that seem to matter.

    With `one_rate`, the rows are compared with each other, so whatever scales a row's counts matters.
    """
    table = file.table
    file.notes += unused(table, used)
    suspect_names, effect = _OTHER_STATE, "All rows were taken for counts of the same state"
    if one_rate:
        timed = [name_and_unit(name)[0] for name in table.names if _TIME_UNIT.search(name.casefold())]
        times = [re.escape(name) for name in timed if not re.fullmatch("time ?stamp", name)]
        suspect_names = "|".join([suspect_names, _OTHER_RATE, TIME_NAMES, *times])
        effect += (
            ", with the same efficiency and no background. A counting time is used if its column is called "
            "duration, or is given in `columns` as time=NAME"
        )
    if not file.form.columns:
        # find_time_column has dealt with these.
        used = [*used, *(i for i, name in enumerate(table.names) if _STATED_ROLES.of(name) == "time")]
    file.warnings += spare_column_warnings(table, used, file.form.columns, suspect_names, f"{effect}.")


def _entries(
    file: QubitFile,
    setting: int,
    outcome: int | Mapping[int, str] | None,
    counts: Sequence[int],
    timer: int | None,
) -> Iterator[Entries]:
    """The entries of every row. `outcome` is a column, or the outcome of each of the columns `counts`."""
    cells = CountCells(file.table, file.form.decimal is None, file.rates)
    time_cells, scale = CountCells(file.table, False, False), 1 if timer is None else time_scale(file, timer)
    labelled = [setting, outcome] if isinstance(outcome, int) else [setting]
    numbers = [*counts] if timer is None else [*counts, timer]
    skip = file.header_rows if isinstance(outcome, Mapping) else 0
    for block in cell_blocks(file.table, [*labelled, *numbers], numbers, skip):
        settings, width = block.columns[setting], len(counts)
        rows = len(settings.codes)
        if isinstance(outcome, Mapping):
            outcomes: Labels | None = Labels(list(outcome.values()), np.tile(np.arange(width), rows))
        else:
            outcomes = None if outcome is None else block.columns[outcome]

        def locate(entry: int, block: CellBlock = block, width: int = width) -> str:
            return block.place(entry // width)

        times = None if timer is None else time_cells.values(block, timer)
        if times is not None and times.min() <= 0:
            place = block.place(int(times.argmin()))
            raise InputError(f"{place}: the counting time is {times.min():g}, but must be above zero")
        yield Entries(
            Labels(settings.texts, settings.codes.repeat(width)),
            outcomes,
            np.column_stack([cells.values(block, column) for column in counts]).ravel(),
            locate,
            None if times is None else scale * times.repeat(width),
        )
    cells.finish()
    has_gaps = file.form.skip_missing and any(doubt.code == "skipped_rows" for doubt in file.table.warnings)
    if has_gaps and isinstance(outcome, int):
        raise InputError(
            f"{file.path}: `skip_missing` cannot leave out a single outcome, which would then pass for a "
            "count of zero. Fill in the missing values, or take out all rows of their settings"
        )


def list_entries(file: QubitFile, found: dict[str, list[int]]) -> Iterable[Entries]:
    """One count a row."""
    require_roles(file.table, found, ("setting", "counts"))
    (setting,), (count,) = found["setting"], found["counts"]
    outcome, timer = (found[role][0] if role in found else None for role in ("outcome", "time"))
    used, header = [columns[0] for columns in found.values()], file.table.names[count]
    if not file.form.columns:
        timer = find_time_column(file, used, None if outcome is None else (setting, outcome))
    account_for_columns(file, used if timer is None else [*used, timer], outcome is None)
    if not file.rates and (rate_unit(header) or _RATE_ROLES.of(header) == "counts"):
        file.warn(
            "rates",
            f"{quote(header)} is read as numbers of events. If it holds rates, the intervals and the test of "
            "fit are wrong, and so is the state if the counting times differ: give `rates=True`.",
        )
    entries = _entries(file, setting, outcome, [count], timer)
    return as_counts(file, entries, header) if file.rates and timer is not None else entries


def grid_entries(
    file: QubitFile, setting: int, outcomes: Mapping[int, str], one_rate: bool = False
) -> Iterable[Entries]:
    """One setting a row. `outcomes` labels the counts' columns. With `one_rate`, rows are compared."""
    used, timer = [setting, *outcomes], None
    if (file.rates or one_rate) and file.form.columns:
        timer = next(iter(find_roles(file).get("time", ())), None)
    elif file.rates or one_rate:
        timer = find_time_column(file, used, None)
    account_for_columns(file, used if timer is None else [*used, timer], one_rate)
    entries = _entries(file, setting, outcomes, list(outcomes), timer)
    return as_counts(file, entries, outcomes[used[1]]) if file.rates and timer is not None else entries


def _qubits_of_setting(row: Row, column: int) -> int:
    place, label = row[0], row[1][column]
    if is_projector(label):
        raise InputError(
            f"{place}: {quote(label)} is a projector, but the columns' meaning is unclear. Give the table a "
            "header with a name for every column, such as projector,counts or projector,H,V,D,A,R,L"
        )
    if not re.fullmatch(f"[XYZ]{{1,{MAX_QUBITS}}}", letters(label)):
        raise InputError(
            f"{place}: the setting {quote(label)} is not 1 to {MAX_QUBITS} of the letters X, Y and Z"
        )
    return len(letters(label))


def _outcome_columns(file: QubitFile, setting: int) -> dict[int, str]:
    """The columns of a table with one setting a row, and their outcomes."""
    names = list(file.header)
    qubits = _qubits_of_setting(file.first_rows[file.header_rows], setting)
    if not any(names):
        names = ["", *(f"{index:0{qubits}b}" for index in range(len(names) - 1))]
        file.notes.append(f"no header, so the outcomes are read in the order {listing(names[1:])}")
    columns = [index for index, name in enumerate(names) if index != setting and outcome_digits(name)]
    distinct = {(outcome_digits(names[index]) or "").lstrip("0") for index in columns}
    if not len(columns) == len(distinct) == 2**qubits:
        others = listing(names[:setting] + names[setting + 1 :]) or "none"
        raise InputError(
            f"{file.table.place}: {qubits} qubit(s) need one column for each of the {2**qubits} outcomes "
            f"{'0' * qubits} to {'1' * qubits}, but the table has {others}"
        )
    return {index: names[index] for index in columns}


def _judge_last_total(totals: Counter[str], setting: str, notice: Notice) -> Notice | None:
    """Drop the warning of a cut last line if all settings have equal shots; add to it if one is short."""
    last, others = totals[setting], [total for name, total in totals.items() if name != setting]
    if set(others) == {last} and len(totals) == 3 ** len(setting):
        return None
    if others and last < min(others):
        short = f"The total of {setting} is short: {last:,.0f} shots, against {min(others):,.0f} or more."
        return Notice(notice.code, f"{notice.message} {short}")
    return notice


def whole_table(file: QubitFile, parts: Iterable[Entries]) -> Iterator[Entries]:
    """Pass on the entries of `file.table`, and then its notes and its signs that rows have been lost."""
    table = file.table
    for line, title in table.titles.items():
        if re.match(rf"\W*([XYZ]|[HVDARL]){{{len(file.first_rows[0][1][0])}}}\b", title):
            raise InputError(
                f"{table.lines.locate(line)}: {quote(title)} is above the table, but looks like a row of it"
            )
    file.notes[:0] = table.notes
    written: Counter[str] = Counter()
    last = None
    for entries in parts:
        yield entries
        if entries.outcomes is not None:
            labels = entries.settings
            for label, total in zip(
                labels.texts, np.bincount(labels.codes, entries.values).tolist(), strict=True
            ):
                written[label] += total
            last = letters(labels.texts[labels.codes[-1]])
    totals: Counter[str] = Counter()
    for label, total in written.items():
        totals[letters(label)] += total
    for doubt in table.warnings:
        if notice := _judge_last_total(totals, last, doubt) if last and doubt.code == "cut_short" else doubt:
            file.warnings.append(notice)


def _refuse_other_columns(table: TextTable, has_counts: bool) -> None:
    """Refuse rates, and columns named like HH or +-: to take one as the counts would lose the others."""
    labels = [name for name in table.names if re.fullmatch(r"[HVDARL]+|([+-]1?)+", letters(name))]
    if len(labels) > 1:
        raise InputError(
            f"{table.place}: the columns {listing(labels)} seem to be outcomes or projectors. Name outcomes "
            "by their bits, with 0 for +1 and 1 for -1; or save one projector a row, as projector,counts"
        )
    if not has_counts and (rates := [name for name in table.names if _RATE_ROLES.of(name) == "counts"]):
        raise InputError(f"{table.place}: the table has {quote(rates[0])}, but no counts; give `rates=True`")


def has_outcome_columns(file: QubitFile, found: Mapping[str, Sequence[int]]) -> bool:
    """Whether columns are named like 01. A channel such as C4 that `columns` names is no outcome."""
    stated = [index for indices in found.values() for index in indices] if file.form.columns else []
    return any(outcome_digits(name) for index, name in enumerate(file.table.names) if index not in stated)


def table_entries(file: QubitFile) -> Iterator[Entries]:
    """Every count in a table whose layout has to be told from its header."""
    table, first, found = file.table, file.first_rows[0][1], find_roles(file)
    if not found and not any(table.names) and len(table.names) == 2:
        found = {"setting": [0], "counts": [1]}
    # Counts that `columns` names are one a row, whatever the other channels are called.
    by_setting = "outcome" not in found and is_setting(first[found.get("setting", [0])[0]])
    stated_list = file.form.columns and "counts" in found and not by_setting
    has_outcomes = not stated_list and has_outcome_columns(file, found)
    if "counts" in found and not has_outcomes:
        return whole_table(file, list_entries(file, found))
    if any(table.names):
        if not has_outcomes:
            _refuse_other_columns(table, "counts" in found)
        require_roles(table, found, ("setting",) if has_outcomes else ("setting", "counts"))
    setting = found.get("setting", [0])[0]
    return whole_table(file, grid_entries(file, setting, _outcome_columns(file, setting)))
