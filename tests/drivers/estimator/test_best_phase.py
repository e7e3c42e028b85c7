"""The target's phase and the squeezing, through the service and in QCoDeS."""

import math

import pytest

from tomo_daq import InstrumentError
from tomo_daq.stream.protocol.messages import Settings

pytestmark = pytest.mark.usefixtures("close_instruments")


def test_best_phase_finds_the_phase_of_a_coherent_state(optics):
    _, _, tomo = optics
    tomo.target("coherent:1.118")
    tomo.best_phase(True)
    assert {tomo.target_phase, tomo.squeezing_db, tomo.squeezing_angle} <= set(tomo.columns())
    tomo.acquire(5000)
    assert tomo.target_phase() == pytest.approx(math.atan2(1, 0.5), abs=0.06)
    assert tomo.fidelity() > 0.9
    assert tomo.squeezing_db() == pytest.approx(0, abs=0.6)
    assert math.isnan(tomo.squeezing_angle())
    assert (tomo.squeezing_db_low.unit, tomo.target_phase.unit) == ("dB", "rad")
    tomo.best_phase(False)
    with pytest.raises(InstrumentError, match="best_phase has changed"):
        tomo.fidelity()


def test_the_setting_is_sent_only_when_it_is_on():
    assert "best_phase" not in Settings().model_dump_json()
    assert Settings(best_phase=True).model_dump()["best_phase"] is True
