"""The page, in headless Chromium."""

import re
import socket
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

import psutil
import pytest
from playwright.sync_api import expect

from tests.support import made_up_estimates as examples
from tests.support.made_up_estimates import quadratures
from tests.support.stream_rig import ServiceProcess, numbered, stored_run, until
from tomo_daq import Client, Homodyne, Pauli, Sender, Window, target_state
from tomo_daq.models.spaces.metrics import density_matrix
from tomo_daq.view import live_view
from tomo_daq_simulators import states

MODEL = Homodyne(cutoff=4)

# The number of vivid pixels, which axes and text do not have, and a checksum of all.
PAINT = """canvas => {
    const data = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    let [vivid, sum] = [0, 0];
    for (let i = 0; i < data.length; i += 4) {
        vivid += Math.abs(data[i] - data[i + 2]) > 80;
        sum = (31 * sum + data[i] + data[i + 2]) | 0;
    }
    return [vivid, sum];
}"""
# The middle of the pixels that are nearly white, as fractions of the canvas.
BRIGHTEST = """canvas => {
    const width = Math.floor(0.78 * canvas.width);  // without the colour scale
    const data = canvas.getContext("2d").getImageData(0, 0, width, canvas.height).data;
    let [x, y, count] = [0, 0, 0];
    for (let i = 0; i < data.length / 4; i++) {
        if (data[4 * i] < 240 || data[4 * i + 3] < 255) continue;
        [x, y, count] = [x + i % width, y + i / width, count + 1];
    }
    return [x / count / canvas.width, y / count / canvas.height];
}"""


def reading(page, key):
    return page.locator(f'.reading[data-key="{key}"] .text')


def canvas(page, key):
    return page.locator(f'figure[data-key="{key}"] canvas')


def expect_state(page, state):
    expect(page.locator("body")).to_have_attribute("data-state", state)


@contextmanager
def demo(kind, runs):
    command = [sys.executable, "-m", "tomo_daq.cli", "demo", kind, "--seconds", "170", "--runs", str(runs)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield next(match[0] for line in process.stderr if (match := re.search(r"http://\S+", line)))
        finally:
            children = psutil.Process(process.pid).children()
            process.kill()
    assert children
    for child in psutil.wait_procs(children, timeout=0.5)[1]:
        until(lambda child=child: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE)


@pytest.mark.parametrize(
    ("kind", "panels"),
    [
        ("homodyne", ["wigner", "populations", "matrix", "quadratures", "history"]),
        ("ions", ["matrix", "parity", "counts", "history"]),
    ],
)
def test_a_demo_draws_and_updates_with_no_error_and_no_outside_request(page, seen, tmp_path, kind, panels):
    with demo(kind, tmp_path) as url:
        page.goto(url)
        expect(reading(page, "fidelity")).to_have_text(re.compile(r"0\.9\d+|1\.000"))
        first = {key: canvas(page, key).evaluate(PAINT) for key in panels}
        expect(reading(page, "shots")).not_to_have_text(reading(page, "shots").inner_text())
        for key, (vivid, checksum) in first.items():
            assert vivid > 30, key
            page.wait_for_function(
                f"([key, old]) => ({PAINT})(document.querySelector(`[data-key=${{key}}] canvas`))[1] !== old",
                arg=[key, checksum],
            )
        page.close()
    assert seen.errors == []
    assert [request for request in seen.requests if not request.startswith(url)] == []


def test_text_from_a_run_stays_text(page, seen, served):
    service, view = served
    name, message = "<script>alert(1)</script>", '<img src="x" onerror="alert(2)"> &amp;'
    with Sender(service.endpoint, MODEL, name=name) as run:
        run.warn("<b>code</b>", message)
        run.send(**quadratures(states.vacuum(), 1000))
        page.goto(view.url)
        expect(page.locator("h1")).to_have_text(name)
        expect(page.locator("#runs option").nth(1)).to_contain_text(name)
        expect(page.locator("#warnings li").first).to_have_text(f"<b>code</b>{message}")
    assert page.locator("body script, body img, #warnings b b").count() == 0
    assert seen.errors == []


def test_the_wigner_function_is_drawn_the_right_way_up(page, served):
    service, view = served
    with Sender(service.endpoint, Homodyne(cutoff=8)) as run:
        run.send(**quadratures(states.coherent(-0.8 + 0.8j), 5000))
    page.goto(f"{view.url}?run={run.id}")
    expect(page.locator("#status")).to_have_text("Run completed")
    x, y = canvas(page, "wigner").evaluate(BRIGHTEST)
    assert 0.25 < x < 0.45
    assert 0.25 < y < 0.43


def test_alignment_follows_a_change_of_state_within_one_window(page, seen, served):
    service, view = served
    with Sender(service.endpoint, MODEL, target="fock:1") as run, Client(service.endpoint) as client:
        run.send(**quadratures(states.vacuum(), 40_000))
        page.goto(f"{view.url}?run={run.id}")
        expect(reading(page, "fidelity")).to_have_text(re.compile(r"^0\.0"))
        page.select_option("#unit", "shots")
        page.fill("#length", "8000")
        page.press("#length", "Enter")
        expect(page.locator("#aligning")).to_be_checked()
        until(lambda: client.info(run.id).window == Window(shots=8000))

        run.send(**quadratures(states.vacuum(), 16_000, seed=1))
        expect(reading(page, "shots")).to_have_text("8,000")
        expect(reading(page, "fidelity")).to_have_text(re.compile(r"^0\.0"))
        for seed in range(8):
            run.send(**quadratures(states.fock(1), 1000, seed))
        expect(reading(page, "fidelity")).to_have_text(re.compile(r"^(0\.9[6-9]|1\.0)"))

        page.uncheck("#aligning")
        expect(reading(page, "shots")).to_have_text("64,000")
        expect(reading(page, "fidelity")).to_have_text(re.compile(r"^0\.1"))

        client.set_window(run.id, Window(seconds=2.5))
        expect(page.locator("#aligning")).to_be_checked()
        expect(page.locator("#length")).to_have_value("2.5")
        expect(page.locator("#unit")).to_have_value("seconds")
    assert seen.errors == []


def test_the_page_follows_the_newest_run_until_one_is_chosen(page, seen, served):
    service, view = served

    def finished(name, model, **columns):
        with Sender(service.endpoint, model, name=name) as run:
            run.send(**columns)
        return run.id

    light = finished("light", MODEL, **quadratures(states.vacuum(), 1000))
    page.goto(view.url)
    expect(page.locator("h1")).to_have_text("light")
    finished("only Z", Pauli(qubits=1), counts=[[0, 0], [0, 0], [70, 30]])
    expect(page.locator("h1")).to_have_text("only Z")
    expect(reading(page, "purity")).to_have_text("undetermined")
    expect(page.locator('[data-key="matrix"] .caution')).to_contain_text("Not fixed")

    page.select_option("#runs", light)
    expect(canvas(page, "wigner")).to_be_visible()
    finished("later", examples.povm().model, counts=[7, 3, 6, 8])
    page.reload()
    expect(page.locator("#runs option").nth(1)).to_contain_text("later")
    expect(page.locator("h1")).to_have_text("light")
    assert seen.errors == []


def test_a_frozen_closed_or_unread_page_and_a_stopped_view_hold_nothing_up(page, served):
    service, view = served

    def acquire():
        for _ in range(100):
            run.send(**numbered(run.shots, 5000))
        assert run.estimate().shots == run.shots

    address, process = urlsplit(view.url), psutil.Process(view.pid)
    with (
        Sender(service.endpoint, MODEL) as run,
        socket.create_connection(("127.0.0.1", address.port)) as unread,
    ):
        run.send(**numbered(0, 1000))
        page.goto(view.url)
        expect(reading(page, "shots")).to_have_text("1,000")
        debugger = page.context.new_cdp_session(page)
        debugger.send("Debugger.enable")
        debugger.send("Debugger.pause")
        unread.sendall(f"GET /frame HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n".encode() * 300)
        acquire()
        frozen = debugger.send("Runtime.evaluate", {"expression": "document.body.innerText"})
        assert "501k" not in frozen["result"]["value"]
        debugger.send("Debugger.disable")
        expect(reading(page, "shots")).to_have_text("501k")

        process.suspend()
        try:
            acquire()
        finally:
            process.resume()
        page.close()
        acquire()
    assert stored_run(service.runs, run.id).shots == 1_501_000


def test_each_kind_of_silence_is_obvious_and_the_page_recovers(page, tmp_path):
    status, banner = page.locator("#status"), page.locator("#banner")
    with ServiceProcess(tmp_path) as service:
        with live_view(service.endpoint) as view:
            page.goto(view.url)
            expect(status).to_have_text("No service")
            expect(banner).to_contain_text(service.endpoint)
            service.start()
            expect(status).to_have_text("Waiting for a run")
            run = Sender(service.endpoint, MODEL)
            run.send(**numbered(0, 1000))
            expect(reading(page, "shots")).to_have_text("1,000")
        with run:
            expect(status).to_have_text("Disconnected")
            expect(reading(page, "shots")).to_have_text("1,000")
            expect(banner).to_contain_text("not a final result")
            expect_state(page, "lost")
            with live_view(service.endpoint, port=urlsplit(view.url).port):
                expect_state(page, "stale")
                expect(banner).to_contain_text("no shots have arrived")
                expect(page.locator("#panels")).to_have_css("opacity", "0.5")
                until(lambda: run.send(**numbered(run.shots, 10)) or status.inner_text() == "Live")


def test_the_kind_of_interval_is_named_and_every_text_fits_its_tile(page, seen, served):
    service, view = served
    overflowing = """() => [...document.querySelectorAll(".reading > *")]
        .filter(part => part.scrollWidth > part.clientWidth).map(part => part.textContent)"""
    model = Homodyne(cutoff=6, efficiency=0.9, efficiency_error=0.01)
    squeezed = density_matrix(target_state("squeezed:0.3", model))
    with Sender(service.endpoint, model, target="squeezed:0.3", best_phase=True, intervals=True) as run:
        run.send(**quadratures(squeezed, 20_000))
        page.goto(f"{view.url}?run={run.id}")
        expect(page.locator("#note")).to_contain_text("whenever you stop")
        expect(reading(page, "antisqueezing_db")).to_be_visible()
        assert page.evaluate(overflowing) == []
    expect(page.locator("#note")).to_contain_text("Quote the plain interval only if")
    expect(page.locator('[data-key="purity"] .detail')).to_contain_text("anytime 0.")
    assert (page.evaluate(overflowing), seen.errors) == ([], [])
