"""Whatever the lab's function does wrong, the error says so, earlier shots stay and the next run works."""

import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tomo_daq import InstrumentError
from tomo_daq_drivers import GenericHomodyne, Recording
from tomo_daq_drivers.generic import caller
from tomo_daq_drivers.generic.returned import FreshnessCheck

MODE = "boxcar:30e-9:20e-9"


class Lab:
    """Returns noise, after passing each call's through the next of `spoilers`."""

    def __init__(self):
        self.rng, self.samples, self.spoilers, self.history = np.random.default_rng(0), 80, [], []

    def __call__(self):
        self.history.append(self.rng.normal(0, 0.01, (1000, self.samples)))
        return self.spoilers.pop(0)(self) if self.spoilers else self.fresh

    @property
    def fresh(self):
        return self.history[-1]

    def with_sample(self, value):
        self.fresh[7, 3] = value
        return self.fresh


@pytest.fixture
def lab():
    return Lab()


@pytest.fixture
def scope(lab, close_instruments):
    scope = GenericHomodyne("scope", lab, sample_rate=1e9, signal_shutter=lambda is_open: None)
    scope.phase_mode("random")
    scope.calibration_shots(1000)
    scope.calibrate(MODE)
    return scope


@pytest.mark.parametrize(
    ("spoiler", "cause"),
    [
        (lambda lab: 1 / 0, "raised ZeroDivisionError: division by zero"),
        (lambda lab: None, "array of volts, not None"),
        (lambda lab: {"signal": lab.fresh}, "array of volts"),
        (lambda lab: "0.1,0.2", "array of volts"),
        (lambda lab: lab.fresh > 0, "array of volts"),
        (lambda lab: 0.1, r"shape \(\)"),
        (lambda lab: lab.fresh[None, None], r"shape \(1, 1, 1000, 80\)"),
        (lambda lab: lab.fresh.reshape(500, 2, 80), r"shape \(500, 2, 80\)"),
        (lambda lab: lab.fresh.reshape(-1, 2), "Time must be the last axis"),
        (lambda lab: lab.fresh[0], r"vector of 80 samples.*\(1, samples\)"),
        (lambda lab: [lab.fresh[0], lab.fresh[1, 1:]], "unequal length"),
        (lambda lab: lab.fresh[:, 1:], "79 samples on one channel, but earlier records of 80"),
        (lambda lab: lab.fresh.T, "1000 samples"),
        (lambda lab: lab.fresh + 0j, "complex"),
        (lambda lab: lab.with_sample(np.nan), r"NaN at the index \[7, 3\]"),
        (lambda lab: lab.with_sample(-np.inf), "-inf at"),
        (lambda lab: lab.with_sample(9.9e37), r"9.9e\+37 at"),
        (lambda lab: np.ma.masked_greater(lab.fresh, 0.03), "masked"),
        (lambda lab: list(np.ma.masked_greater(lab.fresh, 0.03)), "masked"),
        (lambda lab: lab.history[-2].copy(), "the same buffer twice"),
        (lambda lab: lab.history[-3], "the same buffer twice"),
        (lambda lab: np.vstack([lab.fresh[:900], lab.history[-2][900:]]), "100 of its 1000 records twice"),
        (lambda lab: np.vstack([lab.fresh[:999], np.zeros(80)]), "1 of the 1000 records .* are flat"),
        (lambda lab: 0 * lab.fresh, "flat"),
    ],
)
def test_a_fault_is_named_and_loses_no_earlier_shot(lab, scope, spoiler, cause):
    lab.spoilers = [lambda lab: lab.fresh] * 2 + [spoiler]
    with pytest.raises(InstrumentError, match=cause):
        scope.acquire(5000)
    assert len(scope.last_recording.columns()["quadrature"]) == 2000
    assert scope.acquire(1000)["quadrature"].var() == pytest.approx(0.5, rel=0.2)


def test_two_rows_are_not_guessed_to_be_records_or_channels(lab, scope):
    lab.spoilers = [lambda lab: lab.fresh[:2]]
    with pytest.raises(InstrumentError, match="two channels or two records"):
        scope.calibrate(MODE)


def test_only_a_successful_calibration_accepts_a_new_record_length(lab, scope):
    lab.samples = 90
    with pytest.raises(InstrumentError, match="mode"):
        scope.calibrate("boxcar:1:1")
    with pytest.raises(InstrumentError, match="90 samples"):
        scope.acquire(1)
    scope.calibrate(MODE)
    assert len(scope.acquire(1)["quadrature"]) == 1000


def test_calls_with_no_records_are_repeated_until_the_timeout(lab, scope):
    lab.spoilers = [lambda lab: [], lambda lab: lab.fresh[:0]]
    assert len(scope.acquire(1)["quadrature"]) == 1000
    scope.trigger_timeout(0.3)
    lab.spoilers = [lambda lab: []] * 1000
    with pytest.raises(InstrumentError, match="no triggers"):
        scope.acquire(1)


def test_a_call_that_hangs_is_never_overlapped_and_its_late_traces_are_dropped(lab, scope):
    trigger = threading.Event()
    lab.spoilers = [lambda lab: lab.fresh, lambda lab: trigger.wait() and 100 * lab.fresh]
    with scope.trigger_timeout.set_to(0.3):
        with pytest.raises(InstrumentError, match=r"did not return within 0\.3 s"):
            scope.acquire(5000)
        assert len(scope.last_recording.columns()["quadrature"]) == 1000
        with pytest.raises(InstrumentError, match="earlier call"):
            scope.acquire(1)
    trigger.set()
    assert scope.acquire(1)["quadrature"].var() == pytest.approx(0.5, rel=0.2)


def test_a_stream_can_be_stopped_while_a_call_hangs(lab, scope, monkeypatch):
    monkeypatch.setattr(caller, "_STOP_SECONDS", 0.05)
    waiting, trigger, sink = threading.Event(), threading.Event(), Recording()
    lab.spoilers = [lambda lab: lab.fresh, lambda lab: waiting.set() or trigger.wait()]
    scope.trigger_timeout(3600)
    scope.start(sink)
    assert waiting.wait(60)
    scope.stop()
    trigger.set()
    assert len(sink.columns()["quadrature"]) == 1000


@settings(max_examples=40, deadline=None, derandomize=True)
@given(noise=st.floats(0.25, 30), samples=st.integers(13, 200), records=st.integers(1, 300))
def test_new_noise_is_never_taken_for_a_repeat_however_coarse_the_converter(noise, samples, records):
    rng, check = np.random.default_rng(0), FreshnessCheck()
    blocks = np.rint(rng.normal(0.5, noise, (10, records, samples))).astype(np.int16)
    assert [check.check(block) for block in blocks] == [None] * 10
