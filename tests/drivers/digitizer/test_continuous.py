"""Unbroken records on the simulated oscilloscope and card."""

import numpy as np
import pytest

from tomo_daq import InstrumentError, reconstruct


@pytest.fixture
def beam(rig):
    """Makes a continuous squeezed beam, and a digitizer with records of about 100,000 samples."""

    def make(kind, **options):
        bench, digitizer = rig(kind, "squeezed:0.6", calibrated=False, **options)
        bench.continuous(True)
        digitizer.sample_rate(100_000_000)
        if kind == "lecroy":
            digitizer.shots_per_block(2)
            digitizer.timebase(100e-6)
        else:
            digitizer.samples_per_record(102_400)
            digitizer.records_per_buffer(2)
            digitizer.buffers(2)
        bench.scan_rate(2000)
        bench.scan_shape("triangle")
        digitizer.cutoff(8)
        return bench, digitizer

    return make


def test_auto_and_recovered_phases_give_the_squeezing(beam, kind):
    bench, digitizer = beam(kind)
    bench.scan_rate(500)
    digitizer.phase_mode("recover")
    digitizer.samples_per_shot("auto")
    digitizer.calibrate()
    length = digitizer.calibration.samples_per_shot
    assert 4 <= length <= 30
    assert digitizer.calibration.vacuum_shots >= 20_000
    columns = digitizer.acquire(20_000)
    assert np.bincount(columns["stretch"]).max() == pytest.approx(101_000 / length, rel=0.02)
    estimate = reconstruct(digitizer.measurement_model(), **columns)
    assert abs(estimate.rho[0, 2]) > 0.15
    assert "correlated" not in {notice.code for notice in estimate.warnings}


def test_a_sideband_stays_clear_of_the_lasers_noise(beam):
    bench, digitizer = beam("alazar")
    bench.low_frequency_noise(100)
    bench.scanning(False)
    digitizer.phase_mode("stepped")
    digitizer.phases([0])
    digitizer.samples_per_shot(100)
    digitizer.sideband(5e6)
    digitizer.calibration_shots(5000)
    digitizer.calibrate()
    assert digitizer.acquire(5000)["quadrature"].var() == pytest.approx(0.23, abs=0.04)


def test_a_monitor_gives_the_phases_within_each_record(beam):
    bench, digitizer = beam("alazar")
    bench.scan_shape("sawtooth")
    digitizer.samples_per_shot(20)
    digitizer.calibrate()
    columns = digitizer.acquire(10_000)
    squeezed = np.abs(np.sin(columns["phase"])) < 0.15
    assert columns["quadrature"][squeezed].var() == pytest.approx(0.24, abs=0.05)


def test_a_calibration_is_refused_with_another_cut(beam, tmp_path):
    _, digitizer = beam("alazar")
    digitizer.phase_mode("random")
    digitizer.samples_per_shot(10)
    digitizer.calibrate()
    digitizer.save_calibration(tmp_path / "c.json")
    for other in (20, None):
        digitizer.samples_per_shot(other)
        for action in (lambda: digitizer.acquire(1), digitizer.calibrate_vacuum):
            with pytest.raises(InstrumentError, match="calibration is for `samples_per_shot=10`"):
                action()
    digitizer.load_calibration(tmp_path / "c.json")
    assert digitizer.samples_per_shot() == 10
    assert len(digitizer.acquire(1)["quadrature"]) > 10_000
    digitizer.samples_per_shot(20)
    digitizer.load_calibration(tmp_path / "c.json")
    assert digitizer.samples_per_shot() == 20


def test_records_that_are_too_short_are_refused(rig, kind):
    bench, digitizer = rig(kind, "vacuum", calibrated=False)
    bench.continuous(True)
    digitizer.phase_mode("recover")
    digitizer.samples_per_shot(1000)
    with pytest.raises(InstrumentError, match="too short for `samples_per_shot=1000`"):
        digitizer.calibrate()
    digitizer.samples_per_shot(20)
    digitizer.calibrate()
    with pytest.raises(InstrumentError, match="too few to follow a scan"):
        digitizer.acquire(1)
