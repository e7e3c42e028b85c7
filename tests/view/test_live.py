"""`private_service` and `live_view` as a notebook uses them, in a real Jupyter kernel."""

import math
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest
from jupyter_client.manager import start_new_kernel

from tests.support.processes import is_gone
from tests.support.stream_rig import MODEL, numbered, stored_run, until
from tomo_daq import InputError, Sender, live_view

FIRST_CELL = """
from tests.support.stream_rig import MODEL, numbered
from tomo_daq import Sender, live_view, private_service
service = private_service({runs!r})
view = live_view(service)
print(service.pid, view.pid)
view
"""


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    for folder in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(folder, str(tmp_path / folder))
    manager, client = start_new_kernel(cwd=Path(__file__).parents[2])
    yield manager, client
    client.stop_channels()
    if manager.has_kernel:
        manager.shutdown_kernel(now=True)


def run_cell(client, code, on_print=lambda: None):
    """What the cell printed, its value as HTML, and the name of its error."""
    shown = {"text": "", "text/html": "", "ename": ""}

    def collect(message):
        content = message["content"] | message["content"].get("data", {})
        for key in shown:
            shown[key] += content.get(key, "")
        if "text" in content:
            on_print()

    client.execute_interactive(code, output_hook=collect, stop_on_error=False, timeout=120)
    return tuple(shown.values())


def ask_for_frame(view):
    with closing(HTTPConnection(urlsplit(view.url).netloc)) as server:
        server.request("GET", "/frame")
        return server.getresponse().read()


def test_a_run_spans_cells_and_survives_a_rerun_an_interrupt_and_the_kernels_end(kernel, runs):
    manager, client = kernel
    first = pids, link, _ = run_cell(client, FIRST_CELL.format(runs=str(runs)))
    assert '<a href="http://127.0.0.1:' in link, first
    run_id, _, _ = run_cell(client, "run = Sender(service.endpoint, MODEL); print(run.id)")
    assert run_cell(client, FIRST_CELL.format(runs=str(runs))) == first

    waiting = "import time\nprint(end='waiting', flush=True)\nwhile True: time.sleep(0.01)"
    assert run_cell(client, waiting, manager.interrupt_kernel)[2] == "KeyboardInterrupt"
    sending = "run.send(**numbered(0, 500)); run.flush(); print(service.running, view.running)"
    assert run_cell(client, sending) == ("True True\n", "", "")

    children = [psutil.Process(int(pid)) for pid in pids.split()]
    manager.shutdown_kernel()
    until(lambda: all(map(is_gone, children)))
    summary = stored_run(runs, run_id.strip())
    assert summary.shots == 500
    assert summary.outcome in ("interrupted", "abandoned")


def test_a_view_that_was_left_running_gives_its_port_to_one_of_stored_runs(
    endpoint, runs, monkeypatch, caplog
):
    with Sender(endpoint, MODEL) as run:
        run.send(**numbered(0, 500))
    monkeypatch.chdir(runs.parent)
    with closing(live_view(endpoint)) as first:
        port = urlsplit(first.url).port
        assert live_view(endpoint, port=port) == first
        with monkeypatch.context() as slow_browser:
            slow_browser.setattr("tomo_daq.view.live._OPEN_BROWSER", "pass")
            slow_browser.setattr("tomo_daq.view.live.BROWSER_SECONDS", math.inf)
            slow_browser.setattr("tomo_daq.view.live._browser_due", {})
            first.open()
            assert not first.wait_until_shown(run.id, 0.3)
            until(lambda: ask_for_frame(first) and first.wait_until_shown(run.id, 0.3))
        with live_view(runs.name, port=port) as second:
            assert not first.running
            assert not first.wait_until_shown(run.id)
            assert second.url == first.url
            assert second.wait_until_shown(run.id)
            # A failing BROWSER would not do here, because Python would go on to the computer's real ones.
            monkeypatch.setattr("tomo_daq.view.live._OPEN_BROWSER", "raise SystemExit(1)")
            second.open()
            until(lambda: f"open {second.url} yourself" in caplog.text)


@pytest.mark.parametrize("source", ["no such folder", 5750, None])
def test_what_cannot_be_shown_is_refused(source):
    with pytest.raises(InputError, match=r"not an endpoint.*not a service, a run file or a folder"):
        live_view(source)
