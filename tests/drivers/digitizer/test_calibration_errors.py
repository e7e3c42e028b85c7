import pytest

from tests.support.digitizer_rigs import Script


def test_the_model_has_the_errors_of_the_latest_vacuum_record_and_of_the_efficiency(rig, tmp_path):
    _, card = rig("alazar")
    card.optical_efficiency_error(0.02)
    card.calibration_shots(8000)
    card.calibrate_vacuum()
    model, calibration = card.measurement_model(), card.calibration
    assert (model.scale_error, model.dark_error) == pytest.approx((16_000**-0.5, 4000**-0.5))
    assert model.efficiency_error == pytest.approx(0.02 * calibration.electronic_efficiency)

    card.save_calibration(tmp_path / "calibration.json")
    card.optical_efficiency_error(0)
    card.load_calibration(tmp_path / "calibration.json")
    assert card.measurement_model() == model


@pytest.mark.parametrize(("after_blocks", "warned"), [((1, 2), True), ((1, 4), False)])
def test_two_vacuum_records_within_a_cycle_of_phases_are_warned_of(rig, after_blocks, warned):
    _, card = rig("alazar")
    card.phase_mode("stepped")
    card.phases([0, 1, 2])
    card.shots_per_block(500)
    sink = Script(dict.fromkeys(after_blocks, card.calibrate_vacuum))
    card.stream(sink, 3000)
    assert len(sink.calibrations) == 3
    assert ("vacuum_within_cycle" in str(sink.warnings)) == warned
