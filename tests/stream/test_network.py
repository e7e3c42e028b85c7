"""Who is let in. Nothing here binds or connects to an address other than loopback."""

import json
import os

import pytest

from tests.support.commands import refusal
from tests.support.proxy import FaultyProxy
from tests.support.stream_rig import MODEL, numbered, service_in_thread, stored_run
from tomo_daq import Client, InputError, Sender, StreamError
from tomo_daq.runs.folder import list_runs
from tomo_daq.stream.protocol.endpoint import parse_endpoint
from tomo_daq.stream.protocol.keys import make_keys
from tomo_daq.stream.service.listener import check_exposure
from tomo_daq.stream.service.server import Service


@pytest.fixture
def keys(tmp_path):
    make_keys(tmp_path / "keys", ["digitizer", "viewer"])
    return tmp_path / "keys"


@pytest.fixture
def locked(runs, keys):
    with service_in_thread(runs, keys=keys) as endpoint:
        yield endpoint


@pytest.mark.parametrize(
    "host", ["*", "0.0.0.0", "192.0.2.10", "[::]", "eth0", "127.0.0.1.example.org", "127.1", "0"]
)
def test_other_addresses_need_keys_or_insecure(keys, host):
    with pytest.raises(InputError, match=r"`keys`.*`insecure=True`"):
        check_exposure(f"tcp://{host}:5750", None, insecure=False)
    check_exposure(f"tcp://{host}:5750", keys, insecure=False)
    check_exposure(f"tcp://{host}:5750", None, insecure=True)


def test_the_command_checks_exposure_before_it_starts_and_names_its_flags(runs, keys):
    words = ["serve", "--listen", "tcp://127.0.0.1:0", "--runs", runs, "--keys", keys, "--insecure"]
    assert "either --keys or --insecure" in refusal(*words)
    assert not runs.exists()


@pytest.mark.parametrize("text", ["tcp://127.0.0.1:1", "localhost:1", "tcp://127.8.9.1:*", "tcp://[::1]:0"])
def test_loopback_addresses(text):
    assert parse_endpoint(text).loopback


@pytest.mark.parametrize(
    "text", ["", "5750", "ipc://x", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "tcp://127.0.0.1:1;a:2", None]
)
def test_what_is_no_endpoint(text):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        parse_endpoint(text)


def test_a_port_in_use_is_named(endpoint, tmp_path):
    with pytest.raises(StreamError, match=r"cannot listen on .* in use"):
        Service(endpoint, tmp_path / "other")


def test_listed_clients_send_and_read_and_the_wire_shows_nothing(locked, keys, runs):
    with FaultyProxy(locked) as proxy:
        with Sender(proxy.endpoint, MODEL, name="unpublished", keys=keys / "digitizer.secret") as run:
            run.send(**numbered(0, 100))
            assert run.estimate().shots == 100
        with Client(proxy.endpoint, keys=keys / "viewer.secret") as client:
            assert [run.name for run in client.runs()] == ["unpublished"]
    assert stored_run(runs, run.id).shots == 100
    assert len(proxy.seen) > 1600
    assert b"unpublished" not in proxy.seen


@pytest.mark.parametrize("stranger", ["no key", "struck off", "another service's"])
def test_a_stranger_can_neither_send_nor_read(locked, keys, runs, tmp_path, stranger):
    (keys / "allowed" / "viewer.public").unlink()
    key, cause = {
        "no key": (None, "keys"),
        "struck off": (keys / "viewer.secret", "not on its list"),
        "another service's": (make_keys(tmp_path / "other", ["digitizer"])[0], "keys"),
    }[stranger]
    timeout = 60 if stranger == "struck off" else 1
    with (
        pytest.raises(StreamError, match=f"{cause}|no answer"),
        Client(locked, keys=key, timeout=timeout) as client,
    ):
        client.runs()
    with pytest.raises(StreamError, match=f"{cause}|no answer"):
        Sender(locked, MODEL, keys=key, timeout=timeout / 2).close()
    with Client(locked, keys=keys / "digitizer.secret") as client:
        assert client.runs() == list_runs(runs)[0] == []


def test_a_client_can_be_added_while_the_service_runs(locked, keys, dealer):
    key = json.loads(make_keys(keys, ["laptop"])[0].read_text())
    socket = dealer(
        locked,
        curve_publickey=key["public"].encode(),
        curve_secretkey=key["secret"].encode(),
        curve_serverkey=key["service"].encode(),
    )
    socket.send_json({"version": 1, "type": "runs"})
    assert socket.recv_json()["runs"] == []


def test_a_client_with_a_key_does_not_fall_back_to_the_clear(endpoint, keys):
    with pytest.raises(StreamError), Client(endpoint, keys=keys / "viewer.secret", timeout=1) as client:
        client.runs()


def test_keys_are_private_and_never_overwritten(keys):
    before = {path: path.read_bytes() for path in keys.rglob("*.*")}
    for names in (["viewer"], ["new", "new"], ["../up"], ["service"]):
        with pytest.raises(InputError, match="name"):
            make_keys(keys, names)
    assert {path: path.read_bytes() for path in keys.rglob("*.*")} == before
    assert os.name == "nt" or all(path.stat().st_mode & 0o077 == 0 for path in keys.glob("*.secret"))


def test_the_wrong_key_file_is_named_without_its_secret(keys, runs, vacant):
    with pytest.raises(InputError, match=r"not a client's NAME\.secret") as caught:
        Client(vacant, keys=keys / "service.secret")
    assert json.loads((keys / "service.secret").read_text())["secret"] not in str(caught.value)
    with pytest.raises(InputError, match="should be a service's key"):
        Service(vacant, runs, keys=keys / "allowed")
    for path in (keys / "allowed").iterdir():
        path.unlink()
    with pytest.raises(InputError, match="allows no client"):
        Service(vacant, runs, keys=keys)
