"""Reading back what Matplotlib has drawn."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text


def words(figure):
    """All the text of a figure, with its line breaks as spaces."""
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


def is_clipped(figure):
    """Whether any ink touches the edge of the figure."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    ink = np.asarray(canvas.buffer_rgba())[..., :3].min(axis=2) < 200
    return ink[[0, -1]].any() or ink[:, [0, -1]].any()
