"""Find a text table's separator, decimal mark, header and first row from its first lines."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import MAX_COLUMNS, TableFormat, listing, quote
from tomo_daq.io.tables.cells import BLANKS, COMMENT, decimal_mark, is_blank, is_number, split, trimmed
from tomo_daq.io.tables.column_names import is_angle_unit, is_unit
from tomo_daq.io.tables.lines import TableLines

SAMPLE_LINES = 1000
SAMPLE_CHARACTERS = 2**17
SEPARATORS = ("\t", ";", ",", "|", BLANKS)

_MISSING = re.compile(r"[+-]?(nan|inf|infinity|n/?a|null|none|#.*)", re.IGNORECASE)
_WORD_AND_UNIT = re.compile(r'"[^"]*"|[^\s(\[]++(?:\s*+[(\[][^)\]]{0,40}[)\]])?|\S++')


@dataclass(frozen=True)
class Layout:
    """How the lines of a text table are cut into cells, and where its rows begin."""

    separator: str
    decimal: str
    names: tuple[str, ...]
    header: tuple[tuple[str, ...], ...]
    """The cells of the header's lines, which come again where files have been joined."""
    header_line: int
    first_line: int
    titles: dict[int, str]
    """The lines above the table that are neither comments nor blank."""
    example: tuple[str, ...]
    """The cells of an ordinary row."""


@dataclass(frozen=True)
class _Line:
    number: int
    text: str
    comment: bool


def _lines(source: TableLines, skip: int, comment_line: re.Pattern[str]) -> Iterator[_Line]:
    """The first lines that are neither blank nor comments, each after the last ten comments above it."""
    comments: list[_Line] = []
    size = 0
    for block, first, _ in source.blocks():
        for number, text in enumerate(block.split("\n"), first):
            if number <= skip or is_blank(text) or re.fullmatch(r'"?sep=."?\s*', text):
                continue
            if comment := comment_line.match(text):
                comments = [*comments[-9:], _Line(number, comment[1][:4096], True)]
                continue
            if max(map(text.count, SEPARATORS[:-1])) >= MAX_COLUMNS or len(text.split()) > MAX_COLUMNS:
                raise InputError(f"{source.locate(number)}: over {MAX_COLUMNS} columns; give one shot a row")
            yield from comments
            yield _Line(number, text, False)
            comments, size = [], size + len(text)
            if size > SAMPLE_CHARACTERS:
                return


def _separator(lines: Sequence[_Line]) -> str:
    """The separator that makes numbers of the largest share of the cells."""

    def score(separator: str) -> tuple[float, int, int]:
        rows = [split(line.text, separator) for line in lines]
        numbers = [[is_number(cell) for cell in row if cell] for row in rows]
        share = sum(sum(row) / len(row) for row in numbers if len(row) > 1 or any(row)) / len(rows)
        return round(share, 6), sum(map(sum, numbers)), -len({len(row) for row in rows})

    return max(SEPARATORS, key=score)


def _header_splits(line: _Line, separator: str) -> Iterator[list[str]]:
    """The ways to cut a header, which people often type with another separator than the rows have."""
    text = re.sub(r"(?i)^\s*(columns?|fields)\s*[:=]", "", line.text)
    if separator != BLANKS:
        yield split(text, separator)
    yield from (split(text, other) for other in SEPARATORS[:-1] if other in text)
    yield re.split(r"\s{2,}", text.strip())
    yield [word.strip('"') for word in _WORD_AND_UNIT.findall(text)]


def starts_as_value(text: str) -> bool:
    """Whether a line starts with a number, or with a mark such as NaN in place of one."""
    word = _first_word(text)
    return not word or _has_values([word])


def _first_word(text: str) -> str:
    return re.split(r"[\s;|,]", text.strip(' \t"'), maxsplit=1)[0]


def _has_values(cells: Sequence[str]) -> bool:
    return any(is_number(cell) or _MISSING.fullmatch(cell) for cell in cells)


def _no_values(text: str) -> str:
    """Why a line is no row of a table."""
    if re.search(r"(?<![^\W\d])\d", text) is None:
        return f"no data; {quote(text)} has no numbers"
    return (
        f"the numbers in {quote(text)} do not stand in cells of their own. A cell holds one real number, "
        "with no unit or brackets, and a comma, semicolon, tab, bar or space stands between cells"
    )


@dataclass(frozen=True)
class _Sample:
    source: TableLines
    lines: list[_Line]
    separator: str
    filled: int
    """The usual number of cells in a row, up to its last value."""
    width: int
    """The same, with the empty cells after it."""

    def cells(self, line: _Line) -> list[str]:
        return split(line.text, self.separator)

    def fits(self, cells: list[str]) -> bool:
        return self.filled <= len(cells) and len(trimmed(cells)) <= self.width

    def is_row(self, line: _Line) -> bool:
        cells = self.cells(line)
        return not line.comment and self.fits(cells) and all(is_number(cell) for cell in cells if cell)

    def known_header(self, knows: Callable[[str], bool]) -> tuple[int, list[str]] | None:
        """The line above the first row that has the most familiar names; the lowest, if several do."""
        best, found, misfit = 1, None, None
        for index, line in enumerate(self.lines):
            if self.is_row(line):
                break
            for cells in _header_splits(line, self.separator):
                known = sum(map(knows, cells))
                # Once there is a header, only a better one replaces it below a line with values.
                if self.fits(cells) and known >= best:
                    best, found = known, (index, cells)
                    break
                if not line.comment and not self.fits(cells) and 2 * known > len(trimmed(cells)):
                    misfit = line, trimmed(cells)
            if found and found[0] < index and not line.comment and _has_values(self.cells(line)):
                best = max(best, sum(map(knows, found[1])) + 1)
        if misfit and not found:
            line, names = misfit
            advice = "give each column one name"
            if len(names) > self.filled:
                advice += (
                    f", or give `skip_lines={line.number}`, `columns` and any unit that the header states"
                )
            elif self.separator == ",":
                advice += ". If commas are decimal marks, the columns need another separator"
            raise InputError(
                f"{self.source.locate(line.number)}: the header has {len(names)} names ({listing(names)}), "
                f"but the rows have {self.filled} values; {advice}"
            )
        return found

    def units(self, header: int, width: int) -> list[str] | None:
        """The row of units under a header, if there is one."""
        for line in self.lines[header + 1 : header + 2]:
            cells = self.cells(line)
            fits = len(trimmed(cells)) <= width <= len(cells) and not _has_values(cells)
            if fits and any(map(is_angle_unit if line.comment else is_unit, cells)):
                return cells
        return None

    def numbers_its_columns(self, index: int) -> bool:
        """Whether a line is the 0,1,... that pandas writes above unnamed columns, and cannot be a row."""
        labels = [str(column) for column in range(self.filled)]
        below = [self.cells(line)[-1] for line in self.lines[index + 1 :] if not line.comment]
        decimals = len(below) >= 10 and not any(cell.lstrip("+-").isdigit() for cell in below)
        return decimals and self.cells(self.lines[index]) == labels

    def first_row(self) -> int:
        """The first line that is, or may be, a row of data. A damaged row must not pass for a title."""
        for index, line in enumerate(self.lines):
            cells = self.cells(line)
            starts_as_data = is_number(_first_word(line.text))
            if not line.comment and (starts_as_data or (self.fits(cells) and _has_values(cells))):
                return index
        raise InputError(f"{self.source.locate(self.lines[0].number)}: {_no_values(self.lines[0].text)}")


def _one_column_with_decimal_commas(lines: Sequence[_Line], knows: Callable[[str], bool]) -> bool:
    """Whether 0,25 is one number and not two: the header has one name, or a row is like 1,05 or -0,5."""
    texts = [line.text.strip() for line in lines if not line.comment]
    rows = [text for text in texts if re.match(r"[-+\d]", text)]
    if not all(re.fullmatch(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?", row) for row in rows):
        return False
    named = "," not in texts[0] and knows(texts[0])
    return named or any(re.match(r"-0,|.*,0\d", row) for row in rows)


def _sample(
    source: TableLines, form: TableFormat, knows: Callable[[str], bool], comment: re.Pattern[str]
) -> _Sample:
    lines = list(islice(_lines(source, form.skip_lines, comment), SAMPLE_LINES))
    rows = [line for line in lines if not line.comment]
    if not rows:
        below = f" below line {form.skip_lines}, where `skip_lines` ends" if form.skip_lines else ""
        raise InputError(f"{source.path}: there are no data in this file{below}")
    rows = rows[len(rows) // 2 :][-40:]
    separator = source.separator or _separator(rows)
    if separator == "," and form.decimal != "point":
        single = form.decimal == "comma" and not any('"' in line.text for line in rows)
        if single or _one_column_with_decimal_commas(lines, knows):
            separator = ";"
    cells = [split(line.text, separator) for line in rows]
    if not any(map(_has_values, cells)):
        change = f"raise `skip_lines` from {form.skip_lines}" if form.skip_lines else "give `skip_lines`"
        more_below = len(lines) == SAMPLE_LINES or sum(len(line.text) for line in lines) > SAMPLE_CHARACTERS
        hint = f"; if the table starts further down, {change}" if more_below else ""
        last = rows[-1]
        raise InputError(f"{source.locate(last.number)}: {_no_values(last.text)}{hint}")
    filled = Counter(len(trimmed(row)) for row in cells).most_common(1)[0][0]
    return _Sample(source, lines, separator, filled, Counter(map(len, cells)).most_common(1)[0][0])


def _decimal(source: TableLines, form: TableFormat, rows: Iterable[Sequence[str]]) -> str:
    if source.decimal or form.decimal:
        return source.decimal or ("." if form.decimal == "point" else ",")
    marks = Counter(decimal_mark(cell) for row in rows for cell in row)
    return "," if marks[","] > marks["."] else "."


def _stated_layout(source: TableLines, form: TableFormat, comment: re.Pattern[str]) -> Layout:
    """The layout of lines whose format names the columns."""
    assert source.separator is not None
    assert source.names is not None
    # The reader that found the names has passed over those lines of the file already.
    skip = 0 if any(source.names) else form.skip_lines
    lines = [line for line in islice(_lines(source, skip, comment), SAMPLE_LINES) if not line.comment]
    if not lines:
        raise InputError(f"{source.path}: there are no rows of data in this file")
    rows = [split(line.text, source.separator) for line in lines]
    decimal, example = _decimal(source, form, rows), tuple(rows[len(rows) // 2])
    return Layout(source.separator, decimal, source.names, (), lines[0].number, skip + 1, {}, example)


def find_layout(
    source: TableLines, form: TableFormat, knows: Callable[[str], bool], comment: re.Pattern[str] = COMMENT
) -> Layout:
    """Work out how a text table is laid out, from its first lines.

    `knows` says whether a cell is the name of a column that the caller can use.
    """
    if source.names is not None:
        return _stated_layout(source, form, comment)
    sample = _sample(source, form, knows, comment)
    lines = sample.lines
    found = sample.known_header(knows)
    if found is None:
        start = sample.first_row()
        start += sample.numbers_its_columns(start)
        above = [index for index in range(start) if not lines[index].comment][-1:]
        if above and lines[above[0]].number + 1 == lines[start].number:
            cells = sample.cells(lines[above[0]])
            found = (above[0], cells) if sample.fits(cells) and not _has_values(cells) else None
    if found is None:
        top, names, header = start, [""] * sample.filled, []
    else:
        top, names = found[0], trimmed(found[1])
        names += [""] * (sample.filled - len(names))
        header, start = [sample.cells(lines[top])], top + 1
        if units := sample.units(top, len(names)):
            bare = [unit.strip("()[]") for unit in units]
            names = [f"{name} ({unit})" if unit else name for name, unit in zip(names, bare, strict=False)]
            header, start = [*header, units], start + 1
    rows = [line for line in lines[start:] if not line.comment]
    return Layout(
        separator=sample.separator,
        decimal=_decimal(source, form, map(sample.cells, rows)),
        names=tuple(names),
        header=tuple(tuple(trimmed(cells)) for cells in header),
        header_line=lines[top].number,
        first_line=lines[start - 1].number + 1 if header else lines[start].number,
        titles={line.number: line.text for line in lines[:top] if not line.comment},
        example=tuple(sample.cells(rows[len(rows) // 2])) if rows else (),
    )
