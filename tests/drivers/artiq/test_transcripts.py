"""The client, and the simulator's messages, against traffic recorded from real ARTIQ 8 and 9 masters."""

import json
import socketserver
import threading
from contextlib import closing, suppress

import numpy as np
import pytest

from tomo_daq.errors import InstrumentError
from tomo_daq.measurements.ions.model import Ions
from tomo_daq.measurements.ions.readout.distributions import PoissonReadout
from tomo_daq.measurements.ions.settings import Setting
from tomo_daq_drivers.artiq import ArtiqPMT
from tomo_daq_drivers.artiq.connection import Lines
from tomo_daq_drivers.artiq.pyon import decode
from tomo_daq_drivers.artiq.schedule import Schedule
from tomo_daq_drivers.artiq.sync_struct import apply, parse
from tomo_daq_simulators.artiq import SimulatedArtiq

ONE_SETTING = Ions(ions=1, settings=[Setting()], readout=PoissonReadout(bright_mean=20, dark_mean=1))


class Transcript:
    def __init__(self, folder, version):
        self.version = version
        text = (folder / "artiq-transcripts" / f"artiq{version}.jsonl").read_text()
        self.rows = [json.loads(row) for row in text.splitlines()]

    def lines(self, connection, direction="from_master"):
        return [
            row["line"].encode() for row in self.rows if (row["conn"], row["dir"]) == (connection, direction)
        ]


@pytest.fixture(params=[8, 9])
def transcript(request, reference_data):
    return Transcript(reference_data, request.param)


@pytest.fixture
def replayed(transcript):
    """A driver whose master says only what was recorded, and only when asked as it was then."""

    class Replay(socketserver.StreamRequestHandler):
        def handle(self):
            with suppress(OSError):
                greeting = self.rfile.readline()
                self.answer_call() if greeting == b"ARTIQ pc_rpc\n" else self.publish(greeting)

        def publish(self, greeting):
            name = self.rfile.readline()
            if transcript.lines(name.decode().strip(), "to_master") == [greeting, name]:
                self.wfile.write(b"".join(transcript.lines(name.decode().strip())))
                self.rfile.read()

        def answer_call(self):
            asked, answers = (
                transcript.lines("rpc_dataset_db", "to_master"),
                transcript.lines("rpc_dataset_db"),
            )
            self.wfile.write(answers[0])
            if self.rfile.readline() == asked[1]:
                self.wfile.write(answers[1])
                calls = [decode(line) | {"args": list(decode(line)["args"])} for line in asked[2:]]
                self.wfile.write(answers[2 + calls.index(json.loads(self.rfile.readline()))])

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Replay) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        with closing(
            ArtiqPMT("pmt", *server.server_address, experiment=ONE_SETTING, settings_dataset=None)
        ) as pmt:
            yield pmt
        server.shutdown()


def test_datasets_reach_the_recorded_values(transcript):
    struct, changes = {}, [parse(line) for line in transcript.lines("datasets")]
    for change in changes[:-2]:
        apply(struct, change)
    for copy in (struct, parse(*transcript.lines("datasets_late")).value):
        np.testing.assert_equal(
            {name: np.asarray(value) for name, (_, value, _) in copy.items()},
            {
                "pmt.counts": [0, 23, 1, 19],
                "pmt.blocks": [[0, 23, 1, 19]],
                "pmt.grid": [[0, 23, 1, 19], [7, 8, -1, -1]],
                "pmt.rate": [1.5, np.inf, np.nan],
                "pmt.gate": 0.0002,
                "pmt.nan": np.nan,
            },
        )
    for change in changes[-2:]:
        apply(struct, change)
    assert struct["pmt.counts"] == (False, [5], {})


def test_the_first_run_succeeds_and_the_second_fails(transcript):
    schedule, ended = Schedule(), {}
    for line in transcript.lines("schedule"):
        ended |= schedule.update(parse(line))
    for line in transcript.lines("log"):
        schedule.note(line)
    assert ended == {0: True, 1: False}
    assert "ValueError: stopped on purpose" in schedule.failure(1)


@pytest.mark.parametrize(
    ("dataset", "photons"),
    [("pmt.counts", [0, 23, 1, 19, 5]), ("pmt.blocks", [0, 23, 1, 19]), ("pmt.grid", [0, 23, 1, 19, 7, 8])],
)
def test_the_driver_takes_the_recorded_shots_and_then_the_failure(replayed, dataset, photons):
    replayed.counts_dataset(dataset)
    with pytest.raises(InstrumentError, match=r"run 1 failed.*stopped on purpose"):
        replayed.acquire(100)
    assert replayed.last_recording.columns()["photons"].tolist() == photons


def test_rates_are_not_taken_for_counts(replayed):
    replayed.counts_dataset("pmt.rate")
    with pytest.raises(InstrumentError, match=r"fractional count 1\.5"):
        replayed.acquire(2)


def test_remote_calls(replayed, transcript):
    assert replayed.IDN()["firmware"] == f"PYON v{transcript.version - 7}"
    assert replayed.read_dataset("pmt.counts") == [0, 23, 1, 19]
    assert replayed.read_dataset("pmt.gate") == 0.0002
    with pytest.raises(InstrumentError, match=r"KeyError: 'pmt\.hidden'"):
        replayed.read_dataset("pmt.hidden")


def add_recorded_experiments(master):
    def counts(run):
        block = np.array([0, 23, 1, 19], "<i4")
        master.set_dataset("pmt.counts", [])
        for count in (0, 23, 1, block[3]):
            master.append_to_dataset("pmt.counts", count)
        master.set_dataset("pmt.blocks", [])
        master.append_to_dataset("pmt.blocks", block)
        master.set_dataset("pmt.grid", np.full((2, 4), -1, "<i4"))
        master.mutate_dataset("pmt.grid", 0, block)
        master.mutate_dataset("pmt.grid", ((1, 2), (0, 2)), [[7, 8]])
        master.set_dataset("pmt.rate", np.full(3, np.nan))
        master.mutate_dataset("pmt.rate", (0, 2), [1.5, np.inf])
        master.set_dataset("pmt.gate", 0.0002, unit="us", persist=True)
        master.set_dataset("pmt.nan", np.nan)

    def fails(run):
        master.set_dataset("pmt.counts", [])
        master.append_to_dataset("pmt.counts", 5)
        raise ValueError("stopped on purpose")

    master.experiments |= {"Counts": counts, "Fails": fails}


def form(connection, line):
    """A line itself, or its shape where it holds times, tracebacks or the names of unsimulated methods."""
    value = decode(line)
    if connection == "log":
        return type(value), value[0], value[1], type(value[2]), value[3].partition("\n")[0]
    if isinstance(value, set):
        return line.startswith(b'{"__jsonclass__"'), value & {
            "submit",
            "get",
            "get_status",
            "request_termination",
        }
    if "targets" in value:
        return value | {"targets": {"schedule", "dataset_db"} & set(value["targets"])}
    return line.partition(b'"traceback"')[0]


def test_the_simulator_answers_the_recorded_client_in_the_recorded_bytes(transcript):
    with SimulatedArtiq(version=transcript.version, free_running=False) as trap:
        add_recorded_experiments(trap.master)
        connections, unread = {}, {}
        for row in transcript.rows:
            name, line = row["conn"], row["line"]
            if name not in connections:
                connections[name], unread[name] = Lines(trap.address, trap.port, line[:-1]), []
            elif row["dir"] == "to_master":
                connections[name].send(line[:-1])
            elif not line:
                with pytest.raises(InstrumentError, match="closed the connection"):
                    connections[name].wait()
            elif "Client connection closed" not in line:
                unread[name] = unread[name] or connections[name].wait()
                assert form(name, unread[name].pop(0) + b"\n") == form(name, line.encode())
        for connection in connections.values():
            connection.close()
