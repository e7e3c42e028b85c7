"""The behaviour of a real master's scheduler and subscriptions that a driver must cope with."""

import socket

from tests.support.artiq_scripts import start, status, until
from tomo_daq_simulators.artiq import SimulatedArtiq


def test_a_run_prepares_during_the_present_one_which_pauses_for_it_and_resumes():
    with SimulatedArtiq(free_running=False) as trap:
        master, seen = trap.master, []

        def urgent(run):
            seen.append(("run", status(master, 0)))

        def patient(run):
            until(run.pause)
            seen.append(("resumed", status(master, 0)))

        urgent.prepare = lambda run: seen.append(("prepare", status(master, 0)))
        master.experiments["Urgent"] = urgent
        start(master, patient)
        master.submit("main", {"class_name": "Urgent"}, priority=1)
        until(lambda: not master.get_status())
    assert seen == [("prepare", "running"), ("run", "paused"), ("resumed", "running")]


def test_a_departed_subscriber_is_noticed_only_by_writing_to_it():
    with SimulatedArtiq(free_running=False) as trap:
        master = trap.master
        master.max_subscribers = 1
        with socket.create_connection((trap.address, trap.port), 60) as client:
            client.sendall(b"ARTIQ sync_struct\ndatasets\n")
            assert b"init" in client.recv(100)
        until(lambda: master.has_audience)
        with socket.create_connection((trap.address, trap.port), 60) as client:
            client.sendall(b"ARTIQ pc_rpc\n")
            assert client.recv(100) == b""
        until(lambda: master.set_dataset("x", 1) or master.is_answering)
