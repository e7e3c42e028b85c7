"""What is particular to NI-DAQmx. The conformance suite has the rest."""

import sys

import numpy as np
import pytest
from qcodes.parameters import Parameter

from tests.support.ion_lab import LABELLED, assert_labelled, labels_of
from tomo_daq.errors import InputError, InstrumentError
from tomo_daq.measurements.ions.model import Ions
from tomo_daq_drivers import NIDaqPMT
from tomo_daq_simulators.nidaqmx import SimulatedNIDaq

TWO_GATES = Ions(ions=2, settings=LABELLED.settings, readout=LABELLED.readout[0], detectors="each")


@pytest.fixture
def lab(simulated_nidaq):
    def build(model=LABELLED, **options):
        trap = simulated_nidaq(experiment=model, state="00")
        options = {"setting": "trap.setting", "burst": "trap.burst" if model is TWO_GATES else None} | options
        pmt = NIDaqPMT("pmt", trap.address, trap.port, experiment=model, **options)
        pmt.shots_per_block(20)
        return trap, pmt

    return build


def test_a_short_acquisition_is_shared_between_the_settings(lab):
    assert np.bincount(lab()[1].acquire(70)["setting"]).tolist() == [24, 23, 23]


def test_any_parameter_can_select_the_setting(lab):
    pulse = Parameter("pulse", set_cmd=lambda name: trap.setting(["none", "one", "both"].index(name)))
    trap, pmt = lab(setting=pulse, setting_values=["none", "one", "both"])
    assert_labelled(pmt.acquire(60))


def test_a_missed_gate_cannot_shift_free_running_settings(lab):
    trap, pmt = lab()
    trap.faults.miss_gate_after = 7
    assert_labelled(pmt.acquire(120))
    assert trap.faults.miss_gate_after is None


@pytest.mark.parametrize(
    ("fault", "seen"), [("miss_gate_after", "39 gates"), ("stray_gate_after", "more gates")]
)
def test_a_burst_with_a_wrong_number_of_gates_is_left_out(lab, fault, seen):
    trap, pmt = lab(TWO_GATES)
    pmt.timeout(0.3)
    setattr(trap.faults, fault, 45)
    columns = pmt.acquire(120)
    assert_labelled(columns)
    assert not columns["photons"][columns["setting"] == 1, 0].any()
    assert f"setting 1 gave {seen} where 40 were due" in pmt.last_recording.warnings["missed_gate"].message


def test_a_board_that_drops_empty_gates_never_passes_for_good(lab):
    _, pmt = lab(TWO_GATES, setting_values=[1, 1, 1], duplicate_count_prevention=False)
    pmt.timeout(0.1)
    with pytest.raises(InstrumentError, match="20 gates where 40 were due"):
        pmt.acquire(120)
    assert pmt.shots() == 0


@pytest.mark.parametrize(("model", "kept"), [(LABELLED, 20 + 20 + 7), (TWO_GATES, 20)])
def test_an_overrun_is_an_error_and_earlier_shots_are_kept(lab, model, kept):
    trap, pmt = lab(model)
    trap.faults.overrun_after = 50
    with pytest.raises(InstrumentError, match=r"buffer overrun.*-200279"):
        pmt.acquire(120)
    assert len(labels_of(pmt.last_recording.columns())) == kept
    assert_labelled(pmt.last_recording.columns())
    assert_labelled(pmt.acquire(60))


@pytest.mark.parametrize(
    ("fault", "message"),
    [("counter_in_use", "in use"), ("refuse_duplicate_count_prevention", "duplicate_count_prevention=False")],
)
def test_a_refusal_is_explained(lab, fault, message):
    trap, pmt = lab()
    setattr(trap.faults, fault, True)
    with pytest.raises(InstrumentError, match=message):
        pmt.acquire(10)
    setattr(trap.faults, fault, False)
    assert_labelled(pmt.acquire(60))


def test_a_wrong_device_is_refused_at_once(lab):
    with pytest.raises(InstrumentError, match=r"Dev7/ctr0.*no such device"):
        lab(counter="Dev7/ctr0")


def test_a_wrong_terminal_gives_no_gates(lab):
    _, pmt = lab(gate_terminal="/Dev1/PFI9")
    pmt.timeout(0.1)
    with pytest.raises(InstrumentError, match="wired to gate_terminal"):
        pmt.acquire(10)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (LABELLED, {"setting": None}, "give the `setting` parameter"),
        (LABELLED, {"setting": "trap.nothing"}, "not a parameter"),
        (LABELLED, {"setting_values": [0, 1]}, "2 values, but there are 3 settings"),
        (TWO_GATES, {"burst": None}, "`burst` parameter"),
    ],
)
def test_settings_that_could_not_be_paired_are_refused(lab, model, options, message):
    with pytest.raises(InputError, match=message):
        lab(model, **options)[1].acquire(10)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "nidaqmx", None)
    monkeypatch.setitem(sys.modules, "tomo_daq_simulators.nidaqmx.server", None)
    with pytest.raises(InstrumentError, match=r"pip install .+\[nidaqmx\]"):
        NIDaqPMT("pmt", experiment=LABELLED)
    with pytest.raises(InstrumentError, match=r"pip install .+\[nidaqmx\]"):
        SimulatedNIDaq()
