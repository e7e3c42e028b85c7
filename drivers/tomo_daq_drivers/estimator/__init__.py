"""The estimator as a QCoDeS instrument."""

from tomo_daq_drivers.estimator.instrument import LiveEstimator

__all__ = ["LiveEstimator"]
