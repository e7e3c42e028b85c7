"""Recovered and random phases, on the simulated oscilloscope and card."""

import numpy as np
import pytest

from tests.support.digitizer_rigs import Script
from tests.support.phase_scans import best_fidelity, state
from tomo_daq import InstrumentError, reconstruct
from tomo_daq.measurements.homodyne.recovery.live import LivePhaseRecovery
from tomo_daq_drivers.source import Recording


@pytest.fixture
def scan(rig):
    """Makes a triangle scan with a dead monitor, and a digitizer that counts the traces it delivers."""

    def make(kind="alazar", state="coherent:1+1.2j"):
        bench, digitizer = rig(kind, state)
        bench.scan_shape("triangle")
        bench.scan_rate(bench.trigger_rate() / 10_000)
        bench.faults.dead_monitor = True
        digitizer.phase_mode("recover")
        digitizer.shots_per_block(9000)
        capture, digitizer.delivered, digitizer.on_traces = digitizer.capture_traces, 0, lambda: None

        def counting(deliver, *others):
            def count(signal, *rest):
                digitizer.on_traces()
                digitizer.delivered += len(signal)
                return deliver(signal, *rest)

            capture(count, *others)

        digitizer.capture_traces = counting
        return bench, digitizer

    return make


def tilt(columns):
    """A moment that changes its sign in the mirror image."""
    return np.average(columns["quadrature"] ** 2 * np.sin(2 * columns["phase"]), weights=columns["phased"])


@pytest.mark.parametrize(("kind", "use_ramp"), [("lecroy", False), ("lecroy", True), ("alazar", False)])
def test_a_triangle_without_a_monitor_gives_the_state(scan, kind, use_ramp):
    bench, digitizer = scan(kind)
    if use_ramp:
        bench.faults.dead_monitor = False
        bench.monitor_shows("ramp")
    digitizer.use_ramp(use_ramp)
    digitizer.optical_efficiency(0.85)
    digitizer.calibration_shots(8000)
    digitizer.calibrate()
    digitizer.delivered = 0
    columns = digitizer.acquire(100)
    assert len(columns["quadrature"]) == digitizer.delivered
    assert columns["phased"].sum() == digitizer.delivered - digitizer.unphased_shots() > 20_000
    # The oscilloscope is blind between its sequences, and the card never is.
    assert columns["stretch"].tolist() == (np.arange(27_000) // 9000 * (kind == "lecroy")).tolist()
    model = digitizer.measurement_model()
    assert model.phase_mode == "recover"
    truth = np.pad(bench.rho, (0, 15))[:15, :15]
    assert best_fidelity(reconstruct(model, **columns).rho, truth / truth.trace()) > 0.95
    assert list(digitizer.last_recording.warnings) == ["phase_uncertain"]


def test_random_phases_need_neither_a_monitor_nor_a_lock(rig, kind):
    bench, digitizer = rig(kind, "fock:1", calibrated=False, phase_control=None)
    bench.free_running(True)
    bench.faults.dead_monitor = True
    digitizer.phase_mode("random")
    digitizer.cutoff(4)
    digitizer.calibration_shots(6000)
    digitizer.calibrate()
    columns = digitizer.acquire(6000)
    assert list(columns) == ["quadrature"]
    assert len(columns["quadrature"]) == 6000
    rho = reconstruct(digitizer.measurement_model(), **columns).rho
    assert rho[1, 1].real == pytest.approx(0.83, abs=0.06)


def test_the_phase_mode_is_among_the_settings_that_outdate_an_estimate(rig):
    _, digitizer = rig("alazar", calibrated=False)
    before = digitizer.analysis_settings()
    digitizer.phase_mode("random")
    assert digitizer.analysis_settings() == before | {"phase_mode": "random"} != before


@pytest.mark.parametrize("ending", [None, InstrumentError("the cable came off"), KeyboardInterrupt()])
def test_held_shots_are_sent_however_the_run_ends(scan, ending):
    _, digitizer = scan()
    sink = Recording()

    def end():
        if digitizer.delivered == 12_000:
            assert not sink.batches
            if ending:
                raise ending
            digitizer._stop.set()

    digitizer.on_traces = end
    if ending:
        with pytest.raises(type(ending)):
            digitizer.stream(sink, 10**6)
    else:
        digitizer.stream(sink, 10**6)
    columns = sink.columns()
    assert len(columns["quadrature"]) == digitizer.delivered
    assert columns["phased"].mean() > 0.9


@pytest.mark.parametrize("method", ["add", "flush"])
def test_a_ctrl_c_inside_the_recovery_loses_no_shot(scan, monkeypatch, method):
    _, digitizer = scan()
    original = getattr(LivePhaseRecovery, method)

    def interrupted(*arguments, **options):
        if original(*arguments, **options):
            raise KeyboardInterrupt
        return []

    monkeypatch.setattr(LivePhaseRecovery, method, interrupted)
    if method == "flush":
        digitizer.on_traces = lambda: digitizer.delivered == 3000 and digitizer._stop.set()
    with pytest.raises(KeyboardInterrupt):
        digitizer.acquire(1)
    columns = digitizer.last_recording.columns()
    assert len(columns["quadrature"]) == digitizer.delivered == digitizer.unphased_shots()
    assert not columns["phased"].any()
    monkeypatch.undo()
    assert digitizer.acquire(1)["phased"].mean() > 0.9


def test_held_shots_outlast_a_vacuum_record_and_stay_under_their_own_calibration(scan):
    _, digitizer = scan()
    digitizer.on_traces = lambda: digitizer.delivered == 1000 and digitizer.calibrate_vacuum()
    known_then = []
    sink = Script({n: lambda: known_then.append(len(sink.calibrations)) for n in (1, 2)})
    digitizer.stream(sink, 1)
    assert [(len(batch["stretch"]), set(batch["stretch"])) for batch in sink.batches] == [
        (9000, {0}),
        (18_000, {1}),
    ]
    assert known_then == [1, 2]


def test_the_orientation_holds_across_the_stretches_of_one_run(scan):
    _, digitizer = scan(state=state("tilted"))
    sink = Recording()
    digitizer.stream(sink, 1)
    # Mirror what the run remembers. Its later shots must follow that, and not the rule for a new run.
    recovery = digitizer._phase_memory(sink).held._recovery
    recovery._reference = recovery._reference.conj()
    digitizer.stream(sink, 1)
    first, second = sink.batches[0], sink.batches[-1]
    assert abs(tilt(first)) > 0.05
    assert tilt(second) == pytest.approx(-tilt(first), abs=0.03)
    assert (first["stretch"][0], second["stretch"][0]) == (0, 1)
    assert tilt(digitizer.acquire(1)) == pytest.approx(tilt(first), abs=0.03)


def test_a_scan_that_cannot_be_recovered_is_an_error_and_its_shots_are_stored_unfitted(scan, monkeypatch):
    monkeypatch.setattr("tomo_daq.measurements.homodyne.recovery.live.PATIENCE", 1)
    bench, digitizer = scan()
    bench.scanning(False)
    with pytest.raises(InstrumentError, match=r"cannot be recovered.*seems not to be scanned"):
        digitizer.acquire(1000)
    columns = digitizer.last_recording.columns()
    assert len(columns["quadrature"]) == digitizer.delivered
    assert not columns["phased"].any()
    assert list(digitizer.last_recording.warnings) == ["phase_not_recovered"]


def test_a_triangle_with_a_monitor_keeps_one_mirror_image_through_a_run(scan, kind):
    bench, digitizer = scan(kind, state("tilted"))
    bench.faults.dead_monitor = False
    bench.scan_rate(bench.trigger_rate() / 4000)
    digitizer.phase_mode("scanned")
    digitizer.shots_per_block(5000)
    sink = Recording()
    for _ in range(5):
        digitizer.stream(sink, 1)
    signs = [np.sign(np.mean(batch["quadrature"] * np.sin(batch["phase"]))) for batch in sink.batches]
    assert abs(sum(signs)) == 5
    assert list(sink.warnings) == ["scan_direction"]
