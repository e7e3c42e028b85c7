from math import radians
from pathlib import Path

import pytest

from tomo_daq.errors import InputError
from tomo_daq.measurements.homodyne.files.file_phases import file_phases


@pytest.mark.parametrize(
    ("name", "pattern", "unit", "phase"),
    [
        ("quad_-30deg.npy", "quad_{phase}deg.npy", None, radians(-30)),
        ("quad_-120deg.npy", "*{phase}deg*", None, radians(-120)),
        ("run-30.txt", "run-{phase}", "deg", radians(30)),
        ("(2) x_1p5.txt", "(2) x_{phase}.txt", None, 1.5),
        ("X_0.25PI.TXT", "x_{phase}pi.txt", None, radians(45)),
    ],
)
def test_phases_from_names(name, pattern, unit, phase):
    assert file_phases([Path(name)], None, pattern, unit) == {Path(name): pytest.approx(phase)}


@pytest.mark.parametrize(
    ("phases", "pattern", "unit", "message"),
    [
        (None, "b_{phase}", None, "does not match"),
        (None, "*_{phase}*", None, "more than one way"),
        (None, "a_1_*", None, "needs {phase}"),
        (None, "a_1_{phase}", None, "120, may be in degrees"),
        ([0], None, "deg", r"1 phase\(s\) for 2 file"),
        ([30, 120], None, "deg", "another order"),
        ([0, float("nan")], None, "deg", "must be finite"),
        ([0, 1], "a_1_{phase}", None, "not both"),
    ],
)
def test_doubtful_phases_are_refused(phases, pattern, unit, message):
    with pytest.raises(InputError, match=message):
        file_phases([Path("a_1_120.txt"), Path("a_1_30.txt")], phases, pattern, unit)
