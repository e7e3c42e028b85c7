"""Pieces from which tests write the experiments of a simulated master."""

import time


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.002)


def reset(master):
    master.set_dataset("pmt.settings", [])
    master.set_dataset("pmt.counts", [])


def append(master, *counts, setting=0):
    for count in counts:
        master.append_to_dataset("pmt.settings", setting)
        master.append_to_dataset("pmt.counts", count)


def publish(master, *counts):
    reset(master)
    append(master, *counts)


def status(master, rid):
    return master.get_status().get(rid, {}).get("status")


def start(master, experiment, priority=0, pipeline="main", reaching="running"):
    """Submit a function as a run, and wait until the run has the status `reaching`."""
    master.experiments[experiment.__name__] = experiment
    rid = master.submit(pipeline, {"class_name": experiment.__name__}, priority)
    until(lambda: status(master, rid) == reaching)
    return rid
