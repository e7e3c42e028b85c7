import gc
import itertools
import threading
from contextlib import closing

import numpy as np
import pytest
from qcodes.instrument import Instrument

from tests.support.digitizer_rigs import MODE, Script
from tomo_daq.errors import InputError, InstrumentError
from tomo_daq_drivers import AlazarHomodyne
from tomo_daq_drivers.alazar.card import OwnedBuffer
from tomo_daq_simulators.alazar import SimulatedAlazar


@pytest.fixture
def pair(rig):
    return rig("alazar")


def test_an_overflow_is_named_and_even_a_part_block_is_kept(pair):
    bench, card = pair
    bench.faults.overflow_after = 7
    with pytest.raises(InstrumentError, match="buffers overflowed"):
        card.acquire(100_000)
    assert len(card.last_recording.batches) == 2
    assert len(card.last_recording.columns()["phase"]) + card.unphased_shots() == 7 * 500
    assert len(card.acquire(3000)["phase"]) >= 3000


def test_a_host_that_stalls_overflows_the_card_and_one_that_only_pauses_does_not(rig):
    bench, card = rig("alazar", calibrated=False, paced=True)
    now = [0.0]
    bench.api.clock = lambda: now[0]
    card.calibration_shots(2000)
    card.calibrate(MODE)
    slack = card.buffers() * card.records_per_buffer() / bench.trigger_rate()
    sink = Script({1: lambda: now.insert(0, 0.9 * slack), 3: lambda: now.insert(0, 2 * slack)})
    with pytest.raises(InstrumentError, match="buffers overflowed"):
        card.stream(sink, 100_000)
    assert len(sink.batches) == 3


def test_each_buffer_is_reduced_before_it_is_reused(pair):
    _, card = pair
    card.buffers(2)
    card.acquire(8000)
    for one, other in itertools.combinations(card.last_recording.batches, 2):
        assert np.isin(one["quadrature"], other["quadrature"]).mean() < 0.01


def test_words_become_the_benchs_volts(pair):
    _, card = pair
    calibration = card.calibration
    assert calibration.offset / sum(calibration.mode.weights) == pytest.approx(0.004, abs=4e-4)
    assert calibration.vacuum_noise == pytest.approx(1.5e-6 * np.sqrt(0.5e9 * 1.04), rel=0.05)


def test_the_mode_stays_in_place_when_the_record_is_delayed(pair):
    bench, card = pair
    bench.mode_centre(150e-9)
    card.calibrate("double-exponential:150e-9:15e-9")
    card.trigger_delay(32)
    columns = card.acquire(1)
    assert np.corrcoef(np.cos(columns["phase"] - np.angle(1 + 1.2j)), columns["quadrature"])[0, 1] > 0.85
    assert card.card.trigger_holdoff()


def test_a_buffer_owns_aligned_memory():
    buffer = OwnedBuffer(2 << 20)
    view, address = buffer.buffer, buffer.addr
    view[:] = 7
    buffer.free_mem()
    del buffer
    gc.collect()
    others = [np.zeros(1 << 20, np.uint16) + 1 for _ in range(4)]
    assert address % 4096 == 0
    assert (view == 7).all()
    assert not any(np.shares_memory(view, other) for other in others)


def test_settings_that_cannot_work_are_named(pair):
    bench, card = pair
    bench.faults.refuse_settings = True
    with pytest.raises(InstrumentError, match="refused its settings: error 513"):
        card.acquire(1)
    bench.faults.refuse_settings = False
    with pytest.raises(ValueError, match="multiple of 128"):
        card.samples_per_record(300)
    card.records_per_buffer(100_000)
    with pytest.raises(InstrumentError, match="too large"):
        card.acquire(1)
    card.records_per_buffer(500)
    assert len(card.acquire(1)["phase"]) > 1500


def test_a_missing_card_is_explained_and_frees_the_names(tmp_path):
    with pytest.raises(InstrumentError, match="cannot open the ATS9360"):
        AlazarHomodyne("card", dll_path=str(tmp_path / "ATSApi.dll"))
    with pytest.raises(InputError, match="load that instrument first"):
        AlazarHomodyne("card", api="bench.api")
    with SimulatedAlazar("bench", state="vacuum"), closing(AlazarHomodyne("card", api="bench.api")) as card:
        assert card.IDN()["model"] == "ATS9360"
    assert not Instrument.exist("card_card")


def test_stopping_within_a_fringe_is_counted_but_is_no_fault(pair):
    bench, card = pair
    card.records_per_buffer(100)
    waiting, release = threading.Event(), threading.Event()
    fill, sink = bench.api.fill, Script()

    def hold_the_second_block(memory):
        if sink.batches:
            waiting.set()
            release.wait()
        fill(memory)

    bench.api.fill = hold_the_second_block
    card.start(sink)
    assert waiting.wait(60)
    card._stop.set()
    release.set()
    card.stop()
    assert len(sink.columns()["phase"]) + card.unphased_shots() == 2100
    assert not sink.warnings


def pulse_time(card):
    """Seconds from the trigger to the centre of the mode that the card finds in a bright state."""
    card.calibration_shots(4000)
    card.calibrate()
    mode = card.calibration.mode
    return np.average(mode.times, weights=np.power(mode.weights, 4))


@pytest.mark.parametrize(
    ("phase_mode", "delay", "inputs"), [("scanned", 8, "AB"), ("stepped", 8, "AB"), ("stepped", 16, "A")]
)
def test_every_delay_puts_the_pulse_at_its_true_time(rig, phase_mode, delay, inputs):
    _, card = rig("alazar", "coherent:3", calibrated=False)
    card.phase_mode(phase_mode)
    card.phases([0.0])
    card.trigger_delay(delay)
    assert pulse_time(card) == pytest.approx(100e-9, abs=2e-9)
    assert card.card.channel_selection() == inputs


def test_vacuum_records_are_taken_with_the_inputs_of_the_run(pair):
    bench, card = pair
    sizes, fill = set(), bench.api.fill
    bench.api.fill = lambda memory: (sizes.add(len(memory)), fill(memory))
    card.calibrate(MODE)
    card.calibrate_vacuum()
    card.vacuum_interval(1e-9)
    card.acquire(1)
    assert sizes == {2 * 500 * 256}


@pytest.mark.parametrize("source", ["FAST_EXTERNAL_CLOCK", "EXTERNAL_CLOCK_10MHz_REF"])
@pytest.mark.parametrize("on_the_card", [False, True])
def test_an_external_clock_runs_at_the_stated_rate_and_can_be_switched_off_again(rig, source, on_the_card):
    bench, card = rig("alazar", "coherent:3")
    bench.external_clock(760e6)
    settings = card.card if on_the_card else card
    settings.clock_source(source)
    with pytest.raises(InstrumentError, match="set external_sample_rate"):
        card.acquire(1)
    settings.external_sample_rate(760_000_000 if on_the_card else 760e6)
    with pytest.raises(InstrumentError, match="restore the sample rate, or calibrate again"):
        card.acquire(1)
    assert pulse_time(card) == pytest.approx(100e-9, abs=2e-9)
    assert len(card.acquire(1)["phase"]) > 1500
    assert card.snapshot(update=True)["parameters"]["external_sample_rate"]["value"] == 760e6

    settings.clock_source("INTERNAL_CLOCK")
    card.calibration_shots(1000)
    card.calibrate(MODE)
    assert card.calibration.mode.interval == 1e-9


def test_decimation_divides_an_external_clock(rig):
    bench, card = rig("alazar", "coherent:3", calibrated=False)
    bench.external_clock(1.6e9)
    card.clock_source("FAST_EXTERNAL_CLOCK")
    card.external_sample_rate(1.6e9)
    card.card.decimation(2)
    assert pulse_time(card) == pytest.approx(100e-9, abs=2e-9)


def test_an_impossible_clock_and_a_change_during_a_run_are_refused(pair):
    _, card = pair
    with pytest.raises(ValueError, match="external_sample_rate"):
        card.external_sample_rate(760)
    with pytest.raises(ValueError, match="clock_source"):
        card.clock_source("SUNDIAL")
    with pytest.raises(InstrumentError, match="cannot set clock_source while"):
        card.stream(Script({1: lambda: card.clock_source("FAST_EXTERNAL_CLOCK")}), 1)
    assert card.clock_source() == "INTERNAL_CLOCK"
