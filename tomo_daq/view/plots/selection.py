"""A panel with the range, the levels and the part that the user chose."""

from dataclasses import replace

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.models.plot_spec import Axis, Chart, Image, Series, round_up
from tomo_daq.models.spaces.pictures import PARTS, with_elements
from tomo_daq.view.plots.options import PlotOptions

IMAGE_POINTS = 501
"""Along each side of a function's image. In one column that is about 200 to the inch."""
SURFACE_POINTS = 161
"""Along each side of a surface, where every cell is a polygon and costs far more than a pixel."""


def selected_image(panel: Image, options: PlotOptions, *, one_layer: bool) -> Image:
    """`panel` as the options ask for it. With `one_layer` and no chosen part, only the first is kept."""
    parts = list(PARTS) if panel.matrix is not None else [caption for caption, _ in panel.layers]
    if options.part is not None and options.part not in parts:
        raise InputError(f"`part` must be one of {', '.join(map(repr, parts))}, not {options.part!r:.40}")
    kept = [caption for caption, _ in panel.layers][: 1 if one_layer else None]
    kept = kept if options.part is None else [options.part]
    if panel.matrix is not None:
        matrix = panel.matrix[: options.levels, : options.levels]
        image = with_elements(panel, matrix, kept)
        notes = [image.note, _levels_note(options.levels, len(panel.matrix))]
        if kept == ["real"]:  # A real part alone can make a coherent superposition look like a mixture.
            notes.append(f"imaginary parts reach {np.abs(matrix.imag).max():.3f}")
        return replace(image, note=joined(*notes))
    if panel.function is not None:
        return _resampled(panel, options)
    layers = tuple(layer for layer in panel.layers if layer[0] in kept)
    return replace(panel, layers=layers, note=joined(panel.note, *(kept if len(kept) < len(parts) else ())))


def selected_chart(panel: Chart, options: PlotOptions) -> Chart:
    """`panel` with only its first `levels` values."""
    size = max((len(series.figures) for series in panel.series), default=0)
    if options.levels is None or options.levels >= size:
        return panel
    return replace(
        panel,
        note=joined(panel.note, _levels_note(options.levels, size)),
        x=replace(panel.x, end=panel.x.end - (size - options.levels)),
        series=tuple(_below(series, options.levels) for series in panel.series),
    )


def within(axis: Axis, limits: tuple[float, float] | None) -> Axis:
    """`axis` over these limits, if there are any."""
    return axis if limits is None else replace(axis, start=limits[0], end=limits[1])


def joined(*notes: str) -> str:
    return "; ".join(filter(None, notes))


def _resampled(panel: Image, options: PlotOptions) -> Image:
    assert panel.function is not None
    if options.reach is not None and (options.xlim or options.ylim):
        raise InputError("give either `reach`, or `xlim` and `ylim`, since both choose the range")
    square = None if options.reach is None else (-options.reach, options.reach)
    x, y = within(panel.x, options.xlim or square), within(panel.y, options.ylim or square)
    points = SURFACE_POINTS if options.style == "surface" else IMAGE_POINTS
    values = panel.function(x.centres(points), y.centres(points))
    # The scale never shrinks, or a range far from the state would show its rounding errors in full colour.
    top = max(panel.scale.end, round_up(float(np.abs(values).max())) if values.any() else 0)
    scale = replace(panel.scale, start=-top if panel.scale.start < 0 else panel.scale.start, end=top)
    return replace(panel, x=x, y=y, scale=scale, layers=((panel.layers[0][0], values),))


def _below(series: Series, levels: int) -> Series:
    kept = series.x < levels
    low, high = (None if ends is None else ends[kept] for ends in (series.low, series.high))
    return replace(
        series, x=series.x[kept], y=series.y[kept], low=low, high=high, figures=series.figures[:levels]
    )


def _levels_note(levels: int | None, size: int) -> str:
    return "" if levels is None or levels >= size else f"the first {levels} of {size} levels"
