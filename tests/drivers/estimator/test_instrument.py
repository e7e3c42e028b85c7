import json
import math

import psutil
import pytest
from qcodes.instrument import Instrument

from tests.support.ion_lab import PAULI
from tomo_daq import Client, InputError, InstrumentError, Sender, StreamError, purity
from tomo_daq.runs.folder import find_run
from tomo_daq.runs.reader import RunFile
from tomo_daq_drivers import ArtiqPMT, LiveEstimator


def newest_run(service):
    with Client(service.endpoint) as client:
        return client.runs()[-1]


def refresh_until(tomo, condition):
    while not condition(estimate := tomo.refresh()):
        pass
    return estimate


def test_without_an_address_it_has_a_service_of_its_own(simulated_artiq, tmp_path):
    children = set(psutil.Process().children())
    tomo = LiveEstimator("tomo", source="pmt", runs=tmp_path)
    (child,) = set(psutil.Process().children()) - children
    with pytest.raises(InputError, match="must be a loaded tomo-daq driver, not 'pmt'"):
        tomo.acquire()
    trap = simulated_artiq(experiment=PAULI)
    pmt = ArtiqPMT("pmt", trap.address, trap.port, experiment=PAULI)
    tomo.start()
    shots, run_id = tomo.refresh().shots, tomo.run_id()
    pmt.close()
    tomo.close()
    assert not child.is_running()
    with RunFile(find_run(tmp_path, run_id)) as run:
        assert run.summary.outcome == "completed"
        assert run.summary.shots >= shots > 0


def test_a_wrong_address_is_told_at_once(close_instruments, service, port, tmp_path):
    with pytest.raises(StreamError, match=str(port)):
        LiveEstimator("tomo", "127.0.0.1", port, source="pmt", timeout=0.2)
    with pytest.raises(InputError, match="`runs` is for a private service"):
        LiveEstimator("tomo", service.endpoint, source="pmt", runs=tmp_path)
    assert not Instrument.exist("tomo")


def test_after_a_fault_the_old_state_is_gone_and_the_shots_are_kept(ions, service, monkeypatch):
    trap, _, tomo = ions()
    tomo.acquire()
    send = Sender.send

    def send_then_break(run, **columns):
        # The trap also shoots between acquisitions, so a fault that was set earlier could strike unseen.
        send(run, **columns)
        monkeypatch.undo()
        trap.faults.negative_count_after = 200

    monkeypatch.setattr(Sender, "send", send_then_break)
    with pytest.raises(InstrumentError, match="negative count") as caught:
        tomo.acquire(100_000)
    failed = newest_run(service)
    assert (failed.outcome, failed.shots > 0) == ("failed", True)
    assert caught.value.__notes__ == [f"The {failed.shots:,} shots taken so far are in the run {failed.id}."]
    with pytest.raises(InstrumentError, match="no estimate"):
        tomo.purity()
    assert tomo.acquire().shots == tomo.shots() == 1800


def test_it_acquires_until_the_interval_is_narrow_or_says_why_not(ions):
    trap, _, tomo = ions()
    trap.white_noise(0.2)
    tomo.interval_width(0.05)
    with pytest.raises(InputError, match="no fidelity: set a target"):
        tomo.acquire()
    tomo.target("bell")
    tomo.acquire()
    assert tomo.shots() > 1800
    assert tomo.fidelity_low() < tomo.fidelity() < tomo.fidelity_high() <= tomo.fidelity_low() + 0.05
    assert tomo.fidelity() == pytest.approx(0.85, abs=0.06)
    assert "shot_limit" not in tomo.warnings()
    tomo.max_shots(900)
    tomo.acquire()
    assert tomo.shots() == 900
    assert "shot_limit: " in tomo.warnings()


def test_readings_stay_with_one_estimate_while_shots_arrive(ions, service):
    _, pmt, tomo = ions()
    tomo.start()
    held = refresh_until(tomo, lambda estimate: estimate.shots >= 500)
    with Client(service.endpoint) as client:
        next(estimate for estimate in client.watch(tomo.run_id()) if estimate.shots > held.shots)
    assert tomo.shots() == held.shots
    assert tomo.purity() == purity(tomo.density_matrix())
    assert math.isnan(tomo.purity_low())
    with pytest.raises(InstrumentError, match=r"call tomo\.stop\(\) first"):
        tomo.acquisition()
    assert tomo.stop().shots == tomo.shots() == pmt.shots() > held.shots
    with pytest.raises(InstrumentError, match=r"call start\(\) first"):
        tomo.refresh()


def test_a_window_follows_the_knobs_but_never_cuts_an_acquisition(ions, service):
    trap, pmt, tomo = ions(state="00", shot_rate=10_000)
    tomo.target("ket:11")
    tomo.window_seconds(5)
    tomo.start()
    refresh_until(tomo, lambda estimate: estimate.shots >= 2000)
    tomo.window_shots(1000)
    assert tomo.window_seconds.get_latest() is None
    trap.state("11")
    refresh_until(tomo, lambda estimate: estimate.metrics.get("fidelity", 0) > 0.95)
    assert tomo.shots() <= 1000
    tomo.stop()
    assert newest_run(service).shots == pmt.shots() > 2000
    assert tomo.acquire().shots == 1800


def test_a_fault_in_the_background_is_raised_by_the_next_refresh(ions, service):
    _, pmt, tomo = ions(faults={"negative_count_after": 1000})
    tomo.start()
    with pytest.raises(InstrumentError, match="negative count"):
        refresh_until(tomo, lambda _: False)
    assert (newest_run(service).outcome, newest_run(service).shots) == ("failed", pmt.shots())
    assert tomo.acquire().shots == 1800


def test_it_acquires_until_a_claim_is_decided(ions):
    trap, _, tomo = ions()
    trap.white_noise(0.2)
    with pytest.raises(InputError, match="`claim` must be"):
        tomo.claim("fidelity is high")
    tomo.claim("fidelity > 1/2")
    with pytest.raises(InputError, match="no fidelity: set a target"):
        tomo.acquire()
    tomo.target("bell")
    tomo.acquire()
    assert (tomo.verdict(), tomo.anytime(), tomo.shots()) == ("certified", 1, 1800)
    assert (tomo.fidelity_low(), tomo.fidelity_high()) == tomo.estimate.verdict.interval
    assert json.loads(tomo.error_budget())["fidelity"]["shots"] == 1
    assert {tomo.verdict, tomo.anytime, tomo.error_budget} <= set(tomo.columns())
    tomo.claim("fidelity > 0.85")
    with pytest.raises(InstrumentError, match=r"tomo\.claim has changed"):
        tomo.verdict()
    tomo.max_shots(1800)
    tomo.acquire()
    assert (tomo.verdict(), "shot_limit: " in tomo.warnings()) == ("undecided", True)
    tomo.interval_width(0.1)
    with pytest.raises(InputError, match="either interval_width or claim"):
        tomo.acquire()


def test_only_a_run_of_fixed_length_reads_plain_intervals(ions):
    _, _, tomo = ions()
    tomo.target("bell")
    tomo.confidence(0.95)
    fixed = tomo.acquire()
    assert (tomo.anytime(), tomo.verdict()) == (0, "")
    assert fixed.anytime_intervals["fidelity"][0] < tomo.fidelity_low()
    tomo.claim("fidelity > 0.5")
    tomo.start()
    refresh_until(tomo, lambda estimate: estimate.verdict)
    assert (tomo.anytime(), tomo.verdict()) == (1, "certified")
    stopped = tomo.stop()
    assert (tomo.anytime(), tomo.verdict()) == (1, "certified")
    assert tomo.fidelity_low() < stopped.plain_intervals["fidelity"][0]


def test_it_stops_with_advice_if_the_vacuum_record_is_too_short_for_the_width(optics):
    _, _, tomo = optics
    tomo.shots_per_run(5000)
    tomo.interval_figure("mean_photon_number")
    tomo.interval_width(0.01)
    tomo.acquire()
    assert tomo.shots() < 30_000
    (line,) = (line for line in tomo.warnings().splitlines() if line.startswith("shot_limit"))
    assert "No number of shots would be enough" in line
    assert "To halve the error of the vacuum scale, calibrate it with" in line
    assert json.loads(tomo.error_budget())["mean_photon_number"]["shots"] < 0.8
