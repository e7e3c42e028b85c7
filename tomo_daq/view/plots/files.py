"""Drawing an estimate into a file or into bytes. This needs neither pyplot nor a screen."""

import io
import os
from pathlib import Path
from typing import Any

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.errors import InputError
from tomo_daq.io.atomic import replacing
from tomo_daq.view.plots.drawing import draw
from tomo_daq.view.plots.sheet import DRAWING, PRINT_DPI, JournalFigure

FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
OVERVIEW_DPI = 250
"""The overview is large, and is mostly looked at on a screen."""


def check_plot_path(path: str | os.PathLike[str]) -> None:
    """Refuse a name whose ending says no format that can be drawn."""
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"{path}: the name of a picture must end in one of {', '.join(FORMATS)}")


def save_plot(
    estimate: Estimate, path: str | os.PathLike[str], panel: str | None = None, **options: Any
) -> None:
    """Draw an estimate into a file. This needs no screen, and a failure leaves an existing file as it was.

    Args:
        estimate: The estimate to draw.
        path: The file, whose ending chooses one of the `FORMATS`.
        panel: The key of one picture, or None for the overview.
        **options: As for `plot`.

    Raises:
        InputError: The ending is not that of a picture, or `plot` would refuse the panel or an option.
        OSError: The file cannot be written.
    """
    check_plot_path(path)
    content = figure_bytes(estimate, Path(path).suffix, panel, **options)
    with replacing(path) as partial:
        partial.write_bytes(content)


def figure_bytes(estimate: Estimate, suffix: str, panel: str | None = None, **options: Any) -> bytes:
    """The content of a picture's file. Any thread may call this; several take turns.

    Args:
        estimate: The estimate to draw.
        suffix: One of the `FORMATS`, such as ".pdf".
        panel: The key of one picture, or None for the overview.
        **options: As for `plot`.

    Raises:
        InputError: The suffix is not that of a picture, or `plot` would refuse the panel or an option.
    """
    if suffix.lower() not in FORMATS:
        raise InputError(f"the format of a picture must be one of {', '.join(FORMATS)}, not {suffix!r:.40}")
    content = io.BytesIO()
    with DRAWING:
        figure = JournalFigure()
        draw(estimate, panel, None, options, lambda: figure)
        figure.savefig(content, format=suffix[1:].lower(), dpi=PRINT_DPI if panel else OVERVIEW_DPI)
    return content.getvalue()
