"""The conformance suite fails a driver that breaks the contract."""

from contextlib import suppress

import numpy as np
import pytest

from tomo_daq import Homodyne, InputError, testing
from tomo_daq_drivers import ShotSource


class Flawed(ShotSource):
    flaw = None

    def measurement_model(self):
        return Homodyne(cutoff=1)

    def calibration_record(self):
        return {}

    def get_idn(self):
        return {}

    def take_shots(self, sink, shots, stop):
        rng = np.random.default_rng(0 if self.flaw == "repeats" else self._provenance.version.number)
        size = 1 if self.flaw == "short" else shots or 1
        while True:
            quadrature = np.full(size, np.nan) if self.flaw == "nan" else rng.normal(size=size)
            with suppress(Exception if self.flaw == "swallows" else ()):
                sink.send(phase=np.zeros(size), quadrature=quadrature)
            if shots or (stop.wait(0.001) and self.flaw != "deaf"):
                return


ACQUISITIONS = "test_each_acquisition_gives_enough_new_shots_that_fit_the_model"


@pytest.mark.parametrize(
    ("flaw", "test", "error", "message"),
    [
        ("repeats", ACQUISITIONS, AssertionError, "were repeated"),
        ("short", ACQUISITIONS, AssertionError, "too few shots"),
        ("nan", ACQUISITIONS, InputError, "quadrature"),
        (
            "deaf",
            "test_an_endless_stream_survives_a_snapshot_and_can_be_stopped",
            AssertionError,
            "soon after",
        ),
        (
            "swallows",
            "test_an_error_of_the_sink_is_raised_and_the_next_run_works",
            pytest.fail.Exception,
            "DID NOT RAISE",
        ),
    ],
)
def test_a_flaw_is_found(close_instruments, flaw, test, error, message):
    suite, driver = testing.DriverConformance(), Flawed("driver")
    getattr(suite, test)(driver)
    driver.flaw, suite.timeout = flaw, 1.0
    with pytest.raises(error, match=message):
        getattr(suite, test)(driver)
