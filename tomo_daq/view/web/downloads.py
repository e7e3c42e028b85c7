"""Files of exactly the estimate that a page shows, although a live run has moved on since."""

import re
from collections import OrderedDict
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from tomo_daq.errors import InputError
from tomo_daq.io.export import export_bytes
from tomo_daq.view.contents.choices import Name
from tomo_daq.view.contents.sides import Side
from tomo_daq.view.frames import title_of

KEPT_FRAMES = 100
"""How many of the latest frames can be downloaded, unless their states take more than `KEPT_BYTES`."""
KEPT_BYTES = 100_000_000
MAX_NAME_LETTERS = 60


class DownloadRequest(BaseModel):
    """Which file a page wants."""

    model_config = ConfigDict(extra="forbid")

    tag: Name
    """That of the contents on the page."""
    side: int = Field(default=0, ge=0, le=1)
    suffix: Literal[".nc", ".h5", ".npz", ".mat", ".png", ".pdf", ".svg"]
    panel: Name | None = None
    """The key of one picture, or None for a figure with all of them."""


class RecentFrames:
    """The states in the frames that pages were sent last. Only one thread may use it."""

    def __init__(self) -> None:
        self._sides: OrderedDict[str, list[Side]] = OrderedDict()

    def keep(self, tag: str, sides: list[Side]) -> None:
        self._sides[tag] = sides
        self._sides.move_to_end(tag)
        while len(self._sides) > KEPT_FRAMES or (len(self._sides) > 2 and self._bytes() > KEPT_BYTES):
            self._sides.popitem(last=False)

    def find(self, request: DownloadRequest) -> Side:
        """The state that a page asks for. Raises `InputError` if it is not kept, and never gives another."""
        sides = self._sides.get(request.tag, [])
        if request.side >= len(sides):
            raise InputError("The view no longer has the estimate that this page shows. Try again.")
        return sides[request.side]

    def _bytes(self) -> int:
        return sum(
            each.estimate.rho.nbytes for sides in self._sides.values() for each in sides if each.estimate
        )


def make_file(side: Side, request: DownloadRequest) -> tuple[str, bytes]:
    """The name and the contents of the file."""
    from tomo_daq.view.plots import FORMATS, figure_bytes

    if side.estimate is None:
        raise InputError("There is no estimate yet.")
    words = [title_of(side.snapshot.run)[:MAX_NAME_LETTERS], *side.marks]
    if request.suffix not in FORMATS:
        return file_name(words, request.suffix), export_bytes(side.estimate, request.suffix)
    content = figure_bytes(side.estimate, request.suffix, request.panel)
    return file_name([*words, request.panel or ""], request.suffix), content


def file_name(words: list[str], suffix: str) -> str:
    """A name of letters, digits and hyphens, whatever the words hold.

    The prefix keeps it from being empty, or a name that Windows reserves, such as CON.
    """
    return "-".join(["tomo", *re.findall(r"[^\W_]+", " ".join(words))]) + suffix
