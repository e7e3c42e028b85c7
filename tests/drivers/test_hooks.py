"""Drivers may override the public hooks or their earlier names, and are refused if they have neither."""

from collections import Counter

import numpy as np
import pytest

from tests.support.digitizer_rigs import LAB, MODE
from tests.support.ion_lab import PAULI
from tomo_daq import Homodyne
from tomo_daq_drivers import AlazarHomodyne, HomodyneDigitizer, NIDaqPMT, PhotonCounter, ShotSource

pytestmark = pytest.mark.usefixtures("close_instruments")


class Described(ShotSource):
    def measurement_model(self):
        return Homodyne(cutoff=1)

    def calibration_record(self):
        return {}


def spying(base, hooks, calls):
    """A subclass that counts the calls of each hook, and passes them on with `super()`."""

    def spy(hook):
        def method(self, *arguments):
            calls[hook] += 1
            getattr(super(subclass, self), hook)(*arguments)

        return method

    subclass = type("Spy", (base,), {hook: spy(hook) for hook in hooks})
    return subclass


@pytest.mark.parametrize("hook", ["take_shots", "_run"])
def test_a_source_needs_only_one_name_of_its_hook(hook):
    def send(self, sink, shots, stop):
        sink.send(phase=np.zeros(shots), quadrature=np.ones(shots))

    assert type("Source", (Described,), {hook: send})("source").acquire(2)["quadrature"].tolist() == [1, 1]


@pytest.mark.parametrize("hook", ["count_photons", "_count"])
def test_a_counter_needs_only_one_name_of_its_hook(hook):
    def count(self, tally, stop):
        tally.add([(np.arange(3), np.full((3, 2), 7))])

    assert type("Lamp", (PhotonCounter,), {hook: count})("pmt", PAULI).acquire(2)["photons"].sum() == 28


def test_a_digitizer_needs_only_the_earlier_names():
    class Unplugged(HomodyneDigitizer):
        def _prepare(self, monitor):
            self.prepared = monitor

        def _capture(self, deliver, monitor, warn, stop):
            raise self._no_triggers()

    card = Unplugged("card")
    card.shots_per_block = card._setting("shots_per_block", 100, None)
    card._signal_shutter = card.add_parameter("shutter", set_cmd=None)
    with pytest.raises(type(card.no_triggers_error()), match="no triggers"):
        card.calibrate(MODE)
    assert card.prepared


@pytest.mark.parametrize(
    "hooks", [("_run", "_prepare", "_capture"), ("take_shots", "prepare_capture", "capture_traces")]
)
def test_a_built_in_digitizer_can_be_extended(simulated_alazar, hooks):
    calls = Counter()
    card = spying(AlazarHomodyne, hooks, calls)("card", api=simulated_alazar().api, **LAB)
    card.calibration_shots(2000)
    card.shots_per_block(2048)
    card.calibrate(MODE)
    calls.clear()
    assert len(card.acquire(100)["quadrature"]) >= 100
    assert calls == dict.fromkeys(hooks, 1)


@pytest.mark.parametrize("hooks", [("_run", "_count"), ("take_shots", "count_photons")])
def test_a_built_in_counter_can_be_extended(simulated_nidaq, hooks):
    calls, trap = Counter(), simulated_nidaq(experiment=PAULI, state="00")
    pmt = spying(NIDaqPMT, hooks, calls)(
        "pmt", trap.address, trap.port, experiment=PAULI, setting=trap.setting, burst=trap.burst
    )
    assert len(pmt.acquire(18)["setting"]) == 18
    assert calls == dict.fromkeys(hooks, 1)


@pytest.mark.parametrize(
    ("base", "defined", "missing"),
    [
        (Described, [], "take_shots"),
        (PhotonCounter, [], "count_photons"),
        (HomodyneDigitizer, ["_capture"], "prepare_capture"),
        (HomodyneDigitizer, ["prepare_capture"], "capture_traces"),
    ],
)
def test_a_missing_hook_is_named_before_the_device_is_opened(base, defined, missing):
    methods = {name: lambda *_: pytest.fail("it was called") for name in ["__init__", *defined]}
    with pytest.raises(TypeError, match=f"Incomplete is a .* must define {missing}"):
        type("Incomplete", (base,), methods)("device")
