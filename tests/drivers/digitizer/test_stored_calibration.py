"""`load_calibration`, and what happens when a calibration no longer suits the digitizer."""

import numpy as np
import pytest

from tests.support.digitizer_rigs import Script
from tomo_daq.errors import InputError, InstrumentError


def test_a_loaded_calibration_gives_the_same_shots_and_model(rig, kind, tmp_path):
    bench, digitizer = rig(kind)
    digitizer.optical_efficiency(0.7)
    digitizer.phase_offset(0.4)
    digitizer.phase_sign(-1)
    digitizer.save_calibration(tmp_path / "c.json")
    saved, model = digitizer.calibration, digitizer.measurement_model()

    bench, digitizer = rig(kind, calibrated=False, signal_shutter=None)
    digitizer.load_calibration(str(tmp_path / "c.json"))
    assert (digitizer.calibration, digitizer.measurement_model()) == (saved, model)
    assert (digitizer.optical_efficiency(), digitizer.phase_offset(), digitizer.phase_sign()) == (
        0.7,
        0.4,
        -1,
    )
    bench.scanning(False)
    digitizer.phase_mode("stepped")
    digitizer.phases([0.0, np.pi / 2])
    columns = digitizer.acquire(1)
    assert columns["phase"][[0, -1]] == pytest.approx([0.4, 0.4 - np.pi / 2])
    means = np.sqrt(2 * 0.85 * saved.electronic_efficiency) * np.array([1, 1.2])
    assert columns["quadrature"].reshape(2, -1).mean(axis=1) == pytest.approx(means, abs=0.1)
    assert not digitizer.last_recording.warnings


def test_a_calibration_that_cannot_be_loaded_changes_nothing(pair, tmp_path):
    _, digitizer = pair
    before = digitizer.calibration
    (tmp_path / "text.json").write_text("not JSON")
    before.replace(optical_efficiency=0.5, phase_offset=180).save(tmp_path / "degrees.json")
    causes = {"absent": "cannot be read", "text": "not a homodyne calibration", "degrees": "phase_offset"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            digitizer.load_calibration(tmp_path / f"{name}.json")
        assert digitizer.calibration == before


def test_a_calibration_is_not_loaded_during_a_run(pair, tmp_path):
    _, digitizer = pair
    before = digitizer.calibration
    before.replace(offset=1).save(tmp_path / "c.json")
    with pytest.raises(InstrumentError, match="cannot load a calibration while"):
        digitizer.stream(Script({1: lambda: digitizer.load_calibration(tmp_path / "c.json")}), 1)
    assert digitizer.calibration == before


def test_an_input_that_is_set_otherwise_than_in_the_calibration_is_warned_of(pair, kind):
    _, digitizer = pair
    if kind == "lecroy":
        digitizer.signal_coupling("D1M")
    else:
        digitizer.card.bwlimit1("ENABLED")
    digitizer.acquire(1)
    assert (
        "was 'DC 50 ohm, bandwidth limit off'" in digitizer.last_recording.warnings["input_changed"].message
    )
