from pathlib import Path

from tomo_daq.measurements.homodyne.calibration.pair import load_calibrations
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration

HERE = Path(__file__).parent


def test_a_file_of_two_detectors_in_format_1_opens_whole():
    first, second = load_calibrations(HERE / "two_detector_calibration_v1.json", 2)
    assert first == HomodyneCalibration.load(HERE / "homodyne_calibration_v1.json")
    assert second == first.replace(delay=12e-9, optical_efficiency=0.7)
