import re
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.support.example_runs import example_runs
from tests.support.stream_rig import MODEL, numbered, service_in_thread, stored_run, until
from tomo_daq import InputError, Pauli, Sender, StreamError, reconstruct
from tomo_daq.errors import Notice
from tomo_daq.runs.folder import find_run
from tomo_daq.runs.reader import RunFile
from tomo_daq.stream.protocol.limits import MAX_MESSAGE_BYTES


@pytest.mark.parametrize(("model", "target", "columns"), list(example_runs()))
def test_the_stream_gives_the_estimate_of_reconstruct(endpoint, model, target, columns):
    expected = reconstruct(model, gap=1e-6, target=target, **columns)
    with Sender(endpoint, model, gap=1e-6, target=target) as run:
        run.send(**columns)
        estimate = run.estimate()
    assert (estimate.model, estimate.shots, estimate.converged) == (model, expected.shots, True)
    assert run.shots == run.stored == expected.shots
    np.testing.assert_allclose(estimate.rho, expected.rho, atol=1e-4)
    assert dict(estimate.metrics) == pytest.approx(dict(expected.metrics), abs=1e-4)
    assert estimate.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-5)
    assert estimate.undetermined == expected.undetermined
    assert estimate.overview.keys() == expected.overview.keys()
    assert [notice.code for notice in estimate.warnings] == [notice.code for notice in expected.warnings]


def test_an_estimate_includes_all_that_was_sent_also_after_the_close(endpoint):
    with Sender(endpoint, MODEL) as run:
        with pytest.raises(InputError, match="no data"):
            run.estimate()
        for step in range(1, 6):
            run.send(**numbered(run.shots, 300))
            assert run.estimate().shots == 300 * step
        run.send(**numbered(run.shots, 1))
    assert run.estimate().shots == 1501
    with pytest.raises(StreamError, match="closed"):
        run.send(**numbered(0, 1))


def test_the_run_file_keeps_name_calibrations_and_warnings(endpoint, runs):
    with Sender(endpoint, MODEL, name="../<b>π", calibration={"mode": np.ones(2)}, target="fock:0") as run:
        run.send(**numbered(0, 10))
        run.warn("clipped", "3 traces")
        run.record_calibration({"offset": np.float32(0.5)})
        run.warn("clipped", "7 traces")
        assert Notice("clipped", "7 traces") in run.estimate().warnings
    path = find_run(runs, run.id)
    assert re.fullmatch(r"\d{8}-\d{6}-[0-9a-f]{8}\.sqlite", path.name)
    with RunFile(path) as stored:
        assert (stored.model, stored.target, stored.summary.name) == (MODEL, "fock:0", "../<b>π")
        assert stored.calibrations() == [(0, {"mode": [1, 1]}), (10, {"offset": 0.5})]
        assert stored.warnings == (Notice("clipped", "7 traces"),)


def test_bad_data_are_refused_at_once_and_the_run_goes_on(endpoint, runs):
    with Sender(endpoint, MODEL) as run:
        with pytest.raises(InputError, match="finite"):
            run.send(phase=[0, 1], quadrature=[0, np.nan])
        with pytest.raises(InputError, match="differ in length"):
            run.send(phase=[0, 1, 2], quadrature=[0, 1])
        with pytest.raises(InputError, match="finite numbers"):
            run.record_calibration({"scale": np.nan})
        with pytest.raises(InputError, match="limit"):
            run.record_calibration({"mode": "x" * 5_000_000})
        run.send(phase=[], quadrature=[])
        run.send(**numbered(0, 5))
    summary = stored_run(runs, run.id)
    assert (summary.shots, summary.lost, summary.outcome) == (5, 0, "completed")


def test_a_wild_sample_is_counted_and_does_not_end_the_run(endpoint):
    with Sender(endpoint, MODEL) as run:
        run.send(**numbered(0, 1000))
        before = run.estimate()
        run.send(phase=[0.0], quadrature=[50.0])
        after = run.estimate()
    assert after.shots == 1001
    assert np.isfinite(after.rho).all()
    assert {notice.code for notice in after.warnings} - {notice.code for notice in before.warnings}


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (Pauli(qubits=9), {}, "at most 256"),
        ("homodyne", {}, "must be one such as"),
        (MODEL, {"target": "unicorn"}, "unicorn"),
        (MODEL, {"gap": -1}, "gap"),
        (MODEL, {"intervals": 95}, "intervals"),
        (MODEL, {"window": 1000}, "window"),
        (MODEL, {"name": "x" * 201}, "name"),
        (MODEL, {"timeout": 0}, "timeout"),
    ],
)
def test_bad_options_need_no_service_to_be_refused(vacant, model, options, cause):
    with pytest.raises(InputError, match=cause):
        Sender(vacant, model, **options)


def test_the_caller_may_reuse_its_arrays(vacant, runs):
    with Sender(vacant, MODEL) as run:
        columns = numbered(0, 100)
        run.send(**columns)
        columns["phase"][:] = 0
        with service_in_thread(runs, vacant):
            run.close()
    assert stored_run(runs, run.id).shots == 100


def test_a_batch_above_the_message_limit_and_the_buffer_is_split(endpoint, runs):
    shots = MAX_MESSAGE_BYTES // 16 + 1001
    with Sender(endpoint, MODEL, buffer_bytes=3_000_000) as run:
        run.send(**numbered(0, shots))
    assert stored_run(runs, run.id).shots == shots


def test_threads_may_share_a_sender(endpoint):
    with Sender(endpoint, MODEL) as run, ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: run.send(**numbered(0, 7)), range(400)))
        assert run.estimate().shots == 2800


@pytest.mark.parametrize(
    ("error", "outcome", "reason"),
    [(KeyboardInterrupt(), "interrupted", ""), (OSError("no laser \udc80"), "failed", "OSError: no laser ?")],
)
def test_an_exception_closes_the_run_with_its_true_outcome(endpoint, runs, error, outcome, reason):
    run = Sender(endpoint, MODEL)
    run.send(**numbered(0, 50))
    with pytest.raises(type(error)), run:
        raise error
    summary = stored_run(runs, run.id)
    assert (summary.shots, summary.outcome, summary.reason) == (50, outcome, reason)


def test_a_full_sender_waits_for_a_service_that_starts_later(vacant, runs):
    with Sender(vacant, MODEL, buffer_bytes=40_000) as run:
        thread = threading.Thread(target=lambda: [run.send(**numbered(run.shots, 1000)) for _ in range(9)])
        thread.start()
        until(lambda: run.shots == 2000)
        thread.join(0.2)
        assert (thread.is_alive(), run.shots) == (True, 2000)
        with service_in_thread(runs, vacant):
            thread.join()
            run.close()
    assert stored_run(runs, run.id).shots == 9000


def test_a_full_sender_that_cannot_wait_fails_with_the_count_lost(vacant, runs):
    with Sender(vacant, MODEL, buffer_bytes=40_000, block=False) as run:
        run.send(**numbered(0, 2000))
        with pytest.raises(StreamError, match=r"1,000 shots are lost.*cannot wait.*nothing is listening"):
            run.send(**numbered(2000, 1000))
        with service_in_thread(runs, vacant):
            run.flush()
            run.send(**numbered(2000, 5))
            assert any(n.code == "lost" and "1,000" in n.message for n in run.estimate().warnings)
            run.close()
    summary = stored_run(runs, run.id)
    assert (summary.shots, summary.lost, summary.outcome) == (2005, 1000, "incomplete")


def test_undelivered_shots_are_reported_and_saved(vacant, tmp_path):
    run = Sender(vacant, MODEL, timeout=0.2, rescue=tmp_path, calibration={"gain": 2})
    run.send(**numbered(0, 1200))
    run.warn("clipped", "some")
    run.send(**numbered(1200, 34))
    with pytest.raises(StreamError, match="1,234 of 1,234 shots were not delivered") as caught:
        run.close()
    with RunFile(str(caught.value).rpartition("saved in ")[2]) as saved:
        assert (saved.summary.id, saved.summary.outcome) == (run.id, "undelivered")
        assert saved.calibrations() == [(0, {"gain": 2})]
        assert [notice.code for notice in saved.warnings] == ["clipped", "outcome"]
        assert np.array_equal(np.concatenate([batch["phase"] for batch in saved.batches()]), np.arange(1234))


def test_shots_that_cannot_even_be_saved_stay_in_the_sender(vacant, tmp_path):
    (tmp_path / "file").touch()
    run = Sender(vacant, MODEL, timeout=0.2, rescue=tmp_path / "file" / "folder")
    run.send(**numbered(0, 12))
    with pytest.raises(StreamError, match=r"undelivered\(\)"):
        run.close()
    assert [batch["phase"].tolist() for batch in run.undelivered()] == [list(range(12))]
