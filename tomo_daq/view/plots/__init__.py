"""An estimate drawn with Matplotlib: all its pictures together, or any one of them."""

from tomo_daq.view.plots.drawing import plot
from tomo_daq.view.plots.files import FORMATS, check_plot_path, figure_bytes, save_plot

__all__ = ["FORMATS", "check_plot_path", "figure_bytes", "plot", "save_plot"]
