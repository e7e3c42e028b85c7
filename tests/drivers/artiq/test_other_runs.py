"""Submitted and followed runs on a master that has other work as well."""

import time

import pytest

from tests.support.artiq_scripts import append, publish, reset, start, status, until
from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.source import Recording

OURS = {"file": "e.py", "class_name": "Ours"}
THEIR_COUNT = 99


def photons(pmt):
    return pmt.last_recording.columns()["photons"].tolist()


def background(master):
    """A run that writes to our datasets without end, and pauses for any other."""

    def theirs(run):
        reset(master)
        while not run.termination_requested.wait(0.002):
            append(master, [THEIR_COUNT] * 10)
            run.pause()

    return theirs


def give_the_reader_time():
    """Real experiments take a while to start, so their first write does not arrive with the handover."""
    time.sleep(0.2)


@pytest.mark.parametrize("version", [8, 9])
@pytest.mark.parametrize(("fails", "message"), [(True, "failed.*on purpose"), (False, "ended before")])
def test_a_paused_run_that_resumes_does_not_make_up_our_shots(lab, version, fails, message):
    trap, pmt = lab(OURS, free_running=False, version=version)

    def ours(run):
        give_the_reader_time()
        publish(trap.master, *range(50))
        until(lambda: pmt.shots() >= 50)
        if fails:
            raise ValueError("on purpose")

    trap.master.experiments["Ours"] = ours
    start(trap.master, background(trap.master), priority=-1)
    with pytest.raises(InstrumentError, match=f"{message}.*; 50 shots were delivered"):
        pmt.acquire(1000)
    assert photons(pmt) == list(range(50))


def test_a_submitted_run_waits_its_turn_and_only_its_shots_count(lab):
    trap, pmt = lab(OURS, free_running=False)

    def theirs(run):
        until(lambda: status(trap.master, 1) == "prepare_done")
        publish(trap.master, 1, 1, 1)

    trap.master.experiments["Ours"] = lambda run: (give_the_reader_time(), publish(trap.master, 2, 3))
    start(trap.master, theirs)
    recording = Recording()
    pmt.start(recording)
    assert pmt.wait(60)
    assert recording.columns()["photons"].tolist() == [2, 3]
    assert pmt.rid() == 1


def test_datasets_may_be_set_in_prepare_while_an_unrelated_run_is_running(lab):
    trap, pmt = lab(OURS, free_running=False)

    def unrelated(run):
        until(lambda: status(trap.master, 1) == "prepare_done")
        give_the_reader_time()

    def ours(run):
        append(trap.master, 4, 5, 6)

    ours.prepare = lambda run: reset(trap.master)
    trap.master.experiments["Ours"] = ours
    start(trap.master, unrelated)
    assert pmt.acquire(3)["photons"].tolist() == [4, 5, 6]
    assert not pmt.last_recording.warnings


@pytest.mark.parametrize("submit", [OURS, None], ids=["submitting", "listening"])
def test_the_next_runs_prepare_cannot_shift_the_settings(lab, submit):
    trap, pmt = lab(submit, free_running=False)
    master = trap.master

    def following(run):
        pass

    def ours(run):
        give_the_reader_time()
        publish(master, 0)
        master.append_to_dataset("pmt.settings", 1)
        start(master, following, reaching="prepare_done")
        master.append_to_dataset("pmt.counts", 10)
        append(master, 20, setting=2)
        append(master, 0)
        until(lambda: pmt.shots() == 4 or not pmt.acquiring)

    following.prepare = lambda run: reset(master)
    master.experiments["Ours"] = ours
    if submit is None:
        master.on_subscriber = lambda: master.submit("main", OURS)
    columns = pmt.acquire(4)
    assert columns["photons"].tolist() == [0, 10, 20, 0]
    assert columns["setting"].tolist() == [0, 1, 2, 0]


def test_our_run_keeps_its_shots_when_it_is_overtaken(lab):
    trap, pmt = lab(OURS, free_running=False)

    def urgent(run):
        give_the_reader_time()
        publish(trap.master, THEIR_COUNT)
        give_the_reader_time()

    def ours(run):
        publish(trap.master, 1, 2)
        until(lambda: pmt.shots() == 2)
        start(trap.master, urgent, priority=1, reaching="prepare_done")
        run.pause()
        give_the_reader_time()
        append(trap.master, 3, 4)

    trap.master.experiments["Ours"] = ours
    assert pmt.acquire(4)["photons"].tolist() == [1, 2, 3, 4]


def test_rows_of_a_resumed_run_are_not_given_another_runs_settings(lab):
    trap, pmt = lab(free_running=False)
    master = trap.master

    def urgent(run):
        give_the_reader_time()
        master.set_dataset("pmt.counts", [])
        give_the_reader_time()

    def scan(run):
        master.set_dataset("pmt.counts", [])
        master.append_to_dataset("pmt.counts", [1, 1])
        start(master, urgent, priority=1, reaching="prepare_done")
        run.pause()
        give_the_reader_time()
        master.append_to_dataset("pmt.counts", [2, 2])

    master.experiments["Ours"] = scan
    master.on_subscriber = lambda: master.submit("main", OURS)
    pmt.settings_dataset(None)
    with pytest.raises(InstrumentError, match="rows no longer tell the setting"):
        pmt.acquire(4)
    assert photons(pmt) == [1, 1]


def test_a_run_in_another_pipeline_with_the_same_datasets_is_an_error(lab):
    trap, pmt = lab(OURS, free_running=False)

    def ours(run):
        publish(trap.master, 1)
        run.termination_requested.wait(30)

    ours.prepare = lambda run: give_the_reader_time()
    trap.master.experiments["Ours"] = ours
    start(trap.master, background(trap.master), pipeline="second")
    with pytest.raises(InstrumentError, match="run 0, in another pipeline, writes to"):
        pmt.acquire(100)
    assert THEIR_COUNT not in pmt.last_recording.columns().get("photons", [])


@pytest.mark.parametrize("revision", [None, "main"])
def test_a_run_may_come_from_a_git_repository(lab, revision):
    submit = {"file": "tomography.py", "class_name": "Tomography", "repo_rev": revision}
    _, pmt = lab(submit, free_running=False, git=True)
    assert len(pmt.acquire(20)["photons"]) == 20


@pytest.mark.parametrize(
    ("revision", "message"), [({}, "No such file"), ({"repo_rev": "typo"}, "refused schedule.submit.*typo")]
)
def test_a_missing_or_unknown_revision_is_named(lab, revision, message):
    _, pmt = lab(
        {"file": "tomography.py", "class_name": "Tomography"} | revision, free_running=False, git=True
    )
    with pytest.raises(InstrumentError, match=message):
        pmt.acquire(20)
