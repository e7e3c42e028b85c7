import json
import re
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil
import pytest
from typer.testing import CliRunner

from tests.support.commands import refusal
from tests.support.stream_rig import MODEL, end, numbered, service_in_thread, until
from tomo_daq import Client, InputError, Sender, Window
from tomo_daq.cli.main import app
from tomo_daq.stream.protocol.keys import make_keys
from tomo_daq.view import live_view
from tomo_daq.view.server import check_host

JSON = {"Content-Type": "application/json"}


def ask(url, path, body=None, headers=None):
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=90)) as connection:
        connection.request("GET" if body is None else "POST", path, body, headers or {})
        response = connection.getresponse()
        return response.status, response.read().decode()


def frame(url, query=""):
    return json.loads(ask(url, f"/frame?{query}")[1])


def final_frame(url, query=""):
    return until(lambda: (seen := frame(url, query))["status"]["label"] == "Run completed" and seen)


def test_the_view_listens_on_loopback_only(served):
    listening = [each for each in psutil.Process(served[1].pid).net_connections() if each.status == "LISTEN"]
    assert [each.laddr.ip for each in listening] == ["127.0.0.1"]


def test_only_the_files_of_the_page_are_served(served):
    url = served[1].url
    assert "<title>tomo-daq</title>" in ask(url, "/")[1]
    for path in ("/../server.py", "/%2e%2e%2fserver.py", "/missing.js"):
        assert ask(url, path)[0] == 404


@pytest.mark.parametrize(
    "headers", [{"Host": "other.test"}, {"Origin": "http://other.test"}, {"Origin": "null"}]
)
def test_another_site_can_neither_read_nor_set_a_window(served, headers):
    service, view = served
    with Sender(service.endpoint, MODEL) as run, Client(service.endpoint) as client:
        change = json.dumps({"run": run.id, "window": {"shots": 5}})
        assert ask(view.url, "/", headers=headers)[0] == 403
        assert ask(view.url, "/frame", headers=headers)[0] == 403
        assert ask(view.url, "/window", change, JSON | headers)[0] == 403
        assert ask(view.url, "/window", change, {"Content-Type": "text/plain"})[0] == 415
        assert client.info(run.id).window is None
        assert ask(view.url, "/window", change, JSON | {"Origin": view.url.rstrip("/")})[0] == 200
        assert client.info(run.id).window == Window(shots=5)


@pytest.mark.parametrize("route", ["/frame", "/download"])
def test_another_site_can_start_no_work(served, route):
    url = served[1].url
    for foreign in ({"Host": "other.test"}, {"Origin": "http://other.test"}, {"Sec-Fetch-Site": "same-site"}):
        assert ask(url, route, "{}", JSON | foreign)[0] == 403
        assert ask(url, "/finished", headers=foreign)[0] == 403
    assert ask(url, route, "{}", {"Content-Type": "text/plain"})[0] == 415
    assert ask(url, route, headers={"Sec-Fetch-Site": "cross-site"})[0] == 403
    assert ask(url, "/", headers={"Sec-Fetch-Site": "cross-site"})[0] == 200  # A link may open the page.


@pytest.mark.parametrize(
    ("route", "body", "cause"),
    [
        ("/frame", {"choices": {"cutoff": "many"}}, "cutoff"),
        ("/frame", {"choices": {"efficiency": "nan"}}, "finite"),
        ("/frame", {"choices": {"target": "x" * 201}}, "200 characters"),
        ("/download", {"tag": "a", "suffix": ".exe"}, "'.nc'"),
        ("/download", {"tag": "unknown", "suffix": ".nc"}, "no longer has"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(served, route, body, cause):
    status, text = ask(served[1].url, route, json.dumps(body), JSON)
    assert (status, cause in text) == (400, True)


def test_a_run_is_finished_for_the_view_once_its_page_has_the_final_frame(served):
    service, view = served
    with Sender(service.endpoint, MODEL) as run:
        run.send(**numbered(0, 500))

        def is_finished():
            request = json.dumps({"choices": {"run": run.id}, "page": "one"})
            final = json.loads(ask(view.url, "/frame", request, JSON)[1])["final"]
            return final, json.loads(ask(view.url, f"/finished?run={run.id}")[1])

        until(lambda: is_finished() == (False, False))
    until(lambda: is_finished() == (True, True))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("{", "Invalid JSON"),
        ('{"run": "a"}', "window"),
        ('{"run": "a", "window": {"shots": 0}}', "longer than zero"),
        ('{"run": "a", "window": {"shots": 1, "seconds": 1}}', "either"),
        ('{"run": "absent", "window": null}', "absent"),
    ],
)
def test_a_bad_window_is_refused_with_its_cause(served, body, cause):
    status, text = ask(served[1].url, "/window", body, JSON)
    assert status == 400
    assert cause in text


def test_a_page_is_not_sent_what_it_has(served):
    service, view = served
    with Sender(service.endpoint, MODEL) as run:
        run.send(**numbered(0, 500))
    first = final_frame(view.url, f"run={run.id}")
    again = final_frame(view.url, "&".join([f"run={run.id}", *(f"have={tag}" for tag in first["tags"])]))
    assert first["contents"]["panels"]
    assert "contents" not in again
    assert again["run"]["id"] == run.id


@pytest.mark.parametrize("run", ["absent", "%3Cnot%20an%20id%3E"])
def test_an_unknown_run_is_reported(served, run):
    until(lambda: frame(served[1].url, f"run={run}")["status"]["label"] == "No such run")


def test_a_port_in_use_is_named(served):
    service, view = served
    port = urlsplit(view.url).port
    with pytest.raises(InputError, match=f"port {port}.*`port`"), live_view(service.endpoint, port=port):
        pass


def test_a_command_spells_the_option_in_an_error_of_its_child_process(served, tmp_path):
    port = urlsplit(served[1].url).port
    assert "another --port" in refusal("demo", "homodyne", "--port", port, "--runs", tmp_path)


def test_a_host_beyond_this_computer_needs_insecure():
    with pytest.raises(InputError, match="`insecure=True`"):
        check_host("0.0.0.0", insecure=False)
    check_host("0.0.0.0", insecure=True)


def test_the_command_checks_its_host_and_names_its_flags(monkeypatch):
    monkeypatch.setattr("tomo_daq.view.server.is_loopback", lambda host: False)
    assert "with --from and --keys, or add --insecure" in refusal("view", "--port", 0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--from", "nonsense"], "not an endpoint"),
        (["--keys", "absent.secret"], "absent.secret"),
        (["absent.sqlite"], "absent.sqlite"),
        (["a472f1b6"], "--runs"),
        (["."], "holds no run file"),
        (["tcp://127.0.0.1:5750"], "write --from"),
        ([".", "--from", "tcp://127.0.0.1:5750"], "need no service"),
    ],
)
def test_the_command_refuses_bad_options(options, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(app, ["view", "--port", "0", *options])
    assert result.exit_code == 2
    assert cause in result.stderr


def test_the_command_opens_the_browser_at_its_address(monkeypatch):
    opened = []
    monkeypatch.setattr("tomo_daq.view.live.open_browser", opened.append)
    monkeypatch.setattr("tomo_daq.view.server.ViewServer._serve", stop_at_once)
    result = CliRunner().invoke(app, ["view", "--port", "0", "--open"])
    assert opened == re.findall(r"http://\S+", result.stdout) != []


async def stop_at_once(server):
    for listening in server._sockets:
        listening.close()


def test_the_command_shows_a_service_that_needs_keys(tmp_path):
    (key,) = make_keys(tmp_path / "keys", ["desk"])
    with service_in_thread(tmp_path / "runs", keys=tmp_path / "keys") as endpoint:
        with Sender(endpoint, MODEL, name="private", keys=key) as run:
            run.send(**numbered(0, 500))
        command = ["view", "--from", endpoint, "--port", "0", "--keys", str(key)]
        process = subprocess.Popen([sys.executable, "-m", "tomo_daq.cli", *command], stdout=subprocess.PIPE)
        try:
            url = re.search(r"http://\S+", process.stdout.readline().decode())[0]
            assert final_frame(url)["run"]["name"] == "private"
        finally:
            end(process)
        with live_view(endpoint) as keyless:
            refused = frame(keyless.url)
    assert list(refused) == ["status"]
    assert refused["status"]["state"] == "lost"
