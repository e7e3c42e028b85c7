"""A space's own figures become parameters. The example plugin's tests also read one from a real run."""

from dataclasses import dataclass

import pytest

from tomo_daq import InputError
from tomo_daq.models import Space
from tomo_daq.models.spaces.figures import diagonal_figure
from tomo_daq_drivers import LiveEstimator, ShotSource

pytestmark = pytest.mark.usefixtures("close_instruments")


@dataclass
class Spin(Space):
    figure: str
    dimension = 3

    def figures(self):
        return {self.figure: diagonal_figure([1, 0, -1])}


class SpinSource(ShotSource):
    """It is its own model, as far as `columns` needs one."""

    dimension = 3

    def __init__(self, name, figure):
        super().__init__(name)
        self.space = Spin(figure)

    def measurement_model(self):
        return self

    def calibration_record(self):
        return {}

    def take_shots(self, sink, shots, stop):
        raise AssertionError("nothing here acquires")


def test_a_new_figure_is_a_parameter_a_column_and_an_interval_figure(service):
    tomo = LiveEstimator("tomo", service.endpoint, source=SpinSource("spin", "spin_z"))
    assert {"spin_z", "spin_z_low", "spin_z_high", "concurrence"} <= tomo.parameters.keys()
    tomo.interval_figure("spin_z")
    tomo.confidence(0.9)
    names = [column.name for column in tomo.columns()]
    assert names[3:9] == ["purity", "purity_low", "purity_high", "spin_z", "spin_z_low", "spin_z_high"]
    with pytest.raises(ValueError, match="spin_x"):
        tomo.interval_figure("spin_x")


def test_the_source_may_be_loaded_after_the_estimator(service):
    tomo = LiveEstimator("tomo", service.endpoint, source="spin")
    assert not hasattr(tomo, "spin_z")
    source = SpinSource("spin", "spin_z")
    assert tomo.spin_z_low.label == "Spin z, lower bound"
    assert tomo.spin_z.underlying_instrument is source


@pytest.mark.parametrize("figure", ["shots", "acquire", "target", "g2(0)"])
def test_a_figure_with_an_unusable_name_is_refused(service, figure):
    tomo = LiveEstimator("tomo", service.endpoint, source="spin")
    source = SpinSource("spin", figure)
    for action in (tomo.columns, tomo.acquire):
        with pytest.raises(InputError, match="cannot be a parameter of tomo"):
            action()
    assert not source.acquiring
