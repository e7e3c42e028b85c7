"""Pictures of an estimate, with Matplotlib and live in a browser."""

from tomo_daq.view.live import LiveView, live_view

__all__ = ["LiveView", "live_view"]
