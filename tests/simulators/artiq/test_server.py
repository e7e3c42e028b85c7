import json
import socket
import threading

import pytest

from tomo_daq.errors import InstrumentError
from tomo_daq_simulators.artiq import SimulatedArtiq


def exchange(trap, text):
    """Everything that the master says to `text` before it hangs up."""
    with socket.create_connection((trap.address, trap.port), 60) as client, client.makefile("rb") as stream:
        client.sendall(text)
        client.shutdown(socket.SHUT_WR)
        return stream.readlines()


@pytest.mark.parametrize("version", [8, 9])
def test_a_client_that_asks_for_no_version_gets_the_first(version):
    with SimulatedArtiq(version=version) as trap:
        trap.master.set_dataset("pair", (1, None))
        call = b'{"action": "call", "name": "get", "args": ("pair", ), "kwargs": {}}\n'
        assert (
            exchange(trap, b"ARTIQ pc_rpc\ndataset_db\n" + call)[2] == b'{"status": "ok", "ret": (1, null)}\n'
        )


@pytest.mark.parametrize(
    "request_",
    [
        b"[1]",
        b'{"action": "call", "name": "close"}',
        b'{"action": "call", "name": "submit", "args": [1], "kwargs": {}}',
    ],
)
def test_a_bad_call_fails_and_the_master_goes_on(request_):
    with SimulatedArtiq() as trap:
        status = json.dumps({"action": "call", "name": "get_status", "args": [], "kwargs": {}}).encode()
        *_, failed, answered = exchange(
            trap, b"ARTIQ pc_rpc\nschedule pyon_v2\n%s\n%s\n" % (request_, status)
        )
    assert json.loads(failed)["status"] == "failed"
    assert json.loads(answered) == {"status": "ok", "ret": {}}


@pytest.mark.parametrize(
    "text", [b"GET / HTTP/1.1\n", b"ARTIQ sync_struct\n\xff\n", b"ARTIQ pc_rpc\nschedule\nexit()\n"]
)
def test_nonsense_only_ends_its_own_connection(text):
    with SimulatedArtiq() as trap:
        assert len(exchange(trap, text)) <= 2
        assert b"targets" in exchange(trap, b"ARTIQ pc_rpc\n")[0]


def test_a_taken_port_is_refused_and_closing_leaves_no_thread():
    before = set(threading.enumerate())
    with SimulatedArtiq() as trap, socket.create_connection((trap.address, trap.port)) as idle:
        idle.sendall(b"ARTIQ sync_struct\ndatasets\n")
        assert b"init" in idle.recv(100)
        with pytest.raises(InstrumentError, match=f"cannot listen on 127.0.0.1:{trap.port}"):
            SimulatedArtiq("second", trap.port)
        trap.close()
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
        assert not thread.is_alive()
