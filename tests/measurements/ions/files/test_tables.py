import numpy as np
import pytest

from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import TableFormat
from tomo_daq.measurements.ions.files.tables import read_ion_pulses, read_ions
from tomo_daq.measurements.ions.model import Ions
from tomo_daq.measurements.ions.readout.distributions import PoissonReadout
from tomo_daq.measurements.ions.schedules import parity_scan, pauli_settings

READOUT = PoissonReadout(bright_mean=20, dark_mean=1)
SCAN = Ions(ions=2, settings=parity_scan(4), readout=READOUT)
PAULI = Ions(ions=2, settings=pauli_settings(2), readout=READOUT, detectors="each")


@pytest.fixture
def write(tmp_path):
    def write(content):
        (tmp_path / "shots.csv").write_text(content, encoding="utf-8")
        return tmp_path / "shots.csv"

    return write


def pulses(path, **options):
    model, shots = read_ion_pulses(path, ions=2, readout=READOUT, **options)
    columns = shots.columns()
    used = [model.settings[index].pulses for index in columns["setting"]]
    angles = [(round(own[0].angle, 4), round(own[0].phase, 4)) if own else (0, 0) for own in used]
    return model, angles, columns["photons"].tolist()


@pytest.mark.parametrize(
    "content",
    [
        "angle,phase,photons\n1.5708,3.14159,7\n0,0,40\n",
        "1.5708 3.14159 7\n0 0 40.0\n",
        "PMT counts;Phi (deg);Theta (pi)\n7;180;0,5\n40;90;0\n",
    ],
)
def test_one_count_for_all_ions(write, content):
    model, angles, photons = pulses(write(content))
    assert (model.detectors, angles, photons) == (((0, 1),), [(1.5708, 3.1416), (0, 0)], [[7], [40]])


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("angle,phase,photons_1,photons_0\n0,0,2,21\n", None),
        ("ion1,ion2,angle,phase\n21,2,0,0\n", None),
        ("0,0,21,2\n", None),
        ("a,b,left,right\n0,0,21,2\n", "angle,phase,photons,photons"),
        ("a,b,right,left\n0,0,2,21\n", "angle=a,phase=b,photons=left,photons=right"),
    ],
)
def test_a_count_for_each_ion_keeps_their_order(write, content, columns):
    model, _, photons = pulses(write(content), form=TableFormat(columns=columns))
    assert (model.detectors, photons) == (((0,), (1,)), [[21, 2]])


@pytest.mark.parametrize("flip", [False, True])
def test_a_matrix_of_photons(tmp_path, flip):
    photons = np.array([[1, 2], [3, 4], [5, 6]])
    np.savez(tmp_path / "a.npz", photons=photons.T if flip else photons, angle=0, phase=[0, 0, 0])
    assert pulses(tmp_path / "a.npz")[2] == photons.tolist()


def test_settings_by_index_by_name_or_by_pulse(write):
    named = read_ions(write("setting,ion0,ion1,repeats\nXZ,1,20,5\n8,20,1,7\n"), PAULI).columns()
    assert (named["setting"].tolist(), named["repeats"].tolist()) == ([2, 8], [5, 7])
    turned = read_ions(write("angle,phase,photons\n1.571,-1.571,3\n0,2,4\n"), SCAN).columns()
    assert turned["setting"].tolist() == [4, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("angle,phase,photons\n0,0,1\n\n0,0,-1\n", "line 4: the photon count is -1; it cannot be negative"),
        ("angle,phase,photons\n0,0,1.5\n", "line 2: .* not fractional"),
        ("angle,phase,photons\n90,0,1\n", "line 2: the angle is 90.*`phase_unit"),
        ("0,1.57,3\n1,1.57,3\n2,1.57,3\n", "may be swapped"),
        ("angle,phase,photons,counts\n0,0,1,1\n", "could each be the photons"),
        ("angle,phase,pmt0,pmt1,pmt2\n0,0,1,1,1\n", "3 column.* need 1 or 2"),
        ("angle,phase,photons,shots\n0,0,1,50\n", "call it repeats"),
        ("setting,photons\n0,1\n", "`read_ions`"),
        ("phase,photons\n0,1\n", "no column for angle"),
    ],
)
def test_unusable_shots(write, content, message):
    with pytest.raises(InputError, match=message):
        pulses(write(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("setting,photons\n4,1\n5,1\n", "line 3: the setting is 5; unknown setting"),
        ("setting,photons\nXY,1\n", "line 2: 'XY' .* or one of 'no pulse'"),
        ("angle,phase,photons\n0,0,1\n1.571,0.3,1\n", "line 3: the experiment has no single setting"),
    ],
)
def test_shots_that_the_experiment_does_not_have(write, content, message):
    with pytest.raises(InputError, match=message):
        read_ions(write(content), SCAN).columns()
