"""The lines of a text table: a file's own, or those that a reader made from another format."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

Block = tuple[str, int, float]
"""Whole lines, the number of the first, and the fraction of the file that has been read."""

ROWS_IN_BLOCK = 2**16


@dataclass(frozen=True)
class TableLines:
    """Lines of cells, with whatever their format states. What it does not state is found from the lines."""

    path: Path
    blocks: Callable[[], Iterator[Block]]
    """Starts afresh at each call."""
    format_name: str = "text"
    counted_as: str = "line"
    """What a line was in the file, for messages: "line", "column", or "sheet 'A', row"."""
    separator: str | None = None
    decimal: str | None = None
    names: tuple[str, ...] | None = None
    """The columns' names. If they are given, so is the separator, and every line is a row."""
    notes: Sequence[str] = field(default_factory=list)
    """What the reader passed over."""

    def locate(self, line: int) -> str:
        """The file and the place of a line in it, for messages."""
        return f"{self.path}, {self.counted_as} {line}"


def tabbed(cells: Iterable[str]) -> str:
    """The cells as one line, with tabs between them. `cells.split` gives them back."""
    return "\t".join(map(_quoted, cells))


def _quoted(cell: str) -> str:
    if cell.isprintable() and not any(mark in cell for mark in '"#%'):
        return cell
    return '"' + " ".join(cell.replace("\0", " ").split()).replace('"', '""') + '"'


def in_blocks(rows: Sequence[str]) -> Callable[[], Iterator[Block]]:
    """`TableLines.blocks` for lines that are in memory. The first is number 1."""

    def blocks() -> Iterator[Block]:
        for start in range(0, len(rows), ROWS_IN_BLOCK):
            part = rows[start : start + ROWS_IN_BLOCK]
            yield "\n".join(part) + "\n", start + 1, (start + len(part)) / len(rows)

    return blocks
