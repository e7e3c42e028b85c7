"""Working in the page, in headless Chromium: both states, refits, comparisons, downloads and values."""

import re
import subprocess
import sys
from contextlib import contextmanager
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.made_up_estimates import quadratures
from tests.support.stream_rig import end, service_in_thread
from tomo_daq import Homodyne, Sender, load_estimate
from tomo_daq_simulators import states

HOSTILE = '<img src=x onerror="alert(1)"> ../../CON'
PHOTON = np.diag([0.3, 0.7])
"""One photon, seen with an efficiency of 0.7. So W(0,0) is -0.4 / pi, and -1 / pi once it is corrected."""


@contextmanager
def viewing(*arguments):
    command = [sys.executable, "-m", "tomo_daq.cli", "view", *map(str, arguments), "--port", "0"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE)
    try:
        yield re.search(r"http://\S+", process.stdout.readline().decode())[0]
    finally:
        end(process)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Two stored runs and the view of their folder, with no service."""
    folder = tmp_path_factory.mktemp("stored")
    with service_in_thread(folder) as endpoint:
        with Sender(endpoint, Homodyne(cutoff=5), name="beam") as beam:
            beam.send(**quadratures(states.coherent(0.3 + 0.5j), 20_000))
        with Sender(endpoint, Homodyne(cutoff=3, efficiency=0.7), name=HOSTILE, target="fock:1") as photon:
            for seed in range(4):
                photon.send(**quadratures(PHOTON, 5000, seed))
    with viewing(folder) as url:
        yield SimpleNamespace(url=url, folder=folder, photon=photon.id, beam=beam.id)


def visit(page, url):
    page.goto(url)
    expect(page.locator("#status")).to_have_text("Run completed")


def value(page, key, side=0):
    return number(page.locator(".side").nth(side).locator(f'[data-key="{key}"] .text').inner_text())


def number(text):
    return float(text.replace("\N{MINUS SIGN}", "-"))


def download(page, button):
    with page.expect_download() as started:
        page.get_by_role("button", name=button, exact=True).click()
    return started.value


def test_both_states_are_labelled_and_each_downloads_as_it_is_shown(page, seen, stored, tmp_path):
    visit(page, stored.url)
    corrected = ["target fock:1", "cutoff 3", "corrected for an efficiency of 0.7"]
    expect(page.locator("#conditions li")).to_have_text(corrected)
    expect(page.locator("#alignment")).to_be_hidden()
    page.get_by_label("Both").check()
    expect(page.locator(".side h2")).to_have_text(["Corrected for loss", "As measured"])
    expect(page.locator(".side").nth(1)).to_contain_text("not corrected for loss")
    shown = [value(page, "wigner_origin", side) for side in (0, 1)]
    assert shown == pytest.approx([-1 / np.pi, -0.4 / np.pi], abs=0.03)

    page.click("#download")
    for side, mark in enumerate(["", "-as-measured"]):
        page.select_option("#side", str(side))
        file = download(page, "NumPy")
        assert file.suggested_filename == f"tomo-img-src-x-onerror-alert-1-CON{mark}.npz"
        file.save_as(tmp_path / "state.npz")
        saved = load_estimate(tmp_path / "state.npz")
        assert saved.metrics["wigner_origin"] == pytest.approx(shown[side], abs=6e-4)
        assert (saved.model.corrects_loss, bool(saved.intervals)) == (not side, not side)
    page.select_option("#picture", "wigner")
    assert download(page, "PDF").path().read_bytes().startswith(b"%PDF")
    assert seen.errors == []


def test_a_refit_is_marked_survives_a_reload_and_leaves_other_pages_alone(page, seen, stored):
    visit(page, stored.url)
    page.click("#refit")
    page.get_by_label("Efficiency").fill("1")
    page.locator('[name="target"]').fill("vacuum")
    page.evaluate("() => { window.fetch = () => new Promise(() => {}) }")  # No answer comes until the reload.
    page.keyboard.press("Enter")
    expect(page.locator("#refitting")).to_contain_text("efficiency 1, target vacuum")
    assert page.locator(".reading, canvas, #conditions li").count() == 0

    visit(page, page.url)
    refitted = ["target vacuum", "cutoff 3", "not corrected for loss"]
    expect(page.locator("#conditions li")).to_have_text(refitted)
    assert value(page, "fidelity") == pytest.approx(0.3, abs=0.02)
    other = page.request.get(f"{stored.url}frame?run={stored.photon}").json()
    assert other["contents"]["conditions"][0] == "target fock:1"

    page.click("#refit")
    page.locator('[name="target"]').fill("<b>ghz</b>")
    page.keyboard.press("Enter")
    expect(page.locator("#banner")).to_contain_text("'<b>ghz</b>' is not a target")
    assert page.locator(".reading").count() == 0
    page.click("#back")
    expect(page.locator("#conditions li").first).to_have_text("target fock:1")
    expect(page.locator("#refitting")).to_be_hidden()
    assert (page.url, seen.errors) == (f"{stored.url}?run={stored.photon}", [])


def test_two_runs_are_compared_and_the_pointer_reads_the_right_place(page, seen, stored):
    visit(page, stored.url)
    page.select_option("#compare", stored.beam)
    expect(page.locator(".side h2")).to_have_text([HOSTILE, "beam"])
    expect(page.locator(".side").nth(1)).to_contain_text("anytime")
    # The fidelity of a coherent state to one photon is |alpha|^2 exp(-|alpha|^2).
    mutual = page.locator("#conditions").inner_text().removeprefix("Mutual fidelity ")
    assert float(mutual) == pytest.approx(0.34 * np.exp(-0.34), abs=0.02)

    wigner, tooltip = page.locator('[data-key="wigner"] canvas').nth(1), page.locator("#tooltip")
    box = wigner.bounding_box()
    for across, down in [(0.5, 0.42), (0.56, 0.48)]:
        wigner.hover(position={"x": across * box["width"], "y": down * box["height"]})
        x, p, height = map(number, re.findall(r"[=:] ([^\s,]+)", tooltip.inner_text()))
        expected = np.exp(-((x - 0.3 * 2**0.5) ** 2) - (p - 0.5 * 2**0.5) ** 2) / np.pi
        assert (height, height > 0.03) == (pytest.approx(expected, abs=0.015), True)
    assert seen.errors == []


def test_the_keyboard_reads_values_and_the_history_follows_the_chosen_figure(page, seen, stored):
    visit(page, f"{stored.url}?run={stored.beam}")
    tooltip = page.locator("#tooltip")
    page.locator('[data-key="gap"]').hover()
    expect(tooltip).to_contain_text("nats")
    page.locator('[data-key="variance"] canvas').focus()
    for key in ("Tab", "ArrowRight"):
        page.keyboard.press(key)
    expect(tooltip).to_contain_text(re.compile(r"photon number = 1\sprobability: 0\.2[345]"))
    for key in ("Tab", *["ArrowUp"] * 5, *["ArrowLeft"] * 5, "ArrowDown"):
        page.keyboard.press(key)
    # rho[1, 0] is alpha exp(-|alpha|^2), which is 0.21 + 0.36 i.
    expect(tooltip).to_contain_text(re.compile(r"row = 1, column = 0\sreal: 0\.2\d+\simaginary: 0\.3"))

    page.select_option("#runs", stored.photon)
    page.select_option("#track", "mean_photon_number")
    page.select_option("#against", "time")
    visit(page, page.url)
    history = page.locator('[data-key="history"]')
    expect(history.locator(".note")).to_have_text("95% anytime intervals")
    history.locator("canvas").hover(
        position={"x": history.locator("canvas").bounding_box()["width"] - 2, "y": 30}
    )
    expect(tooltip).to_contain_text(
        re.compile(r"seconds since the start.*\smean photon number: \S+ \(\S+ to ")
    )
    assert seen.errors == []


def test_a_run_opened_by_its_id_stays_on_the_page_as_finished_when_the_view_ends(page, stored):
    with viewing(stored.beam, "--runs", stored.folder) as url:
        visit(page, url)
        expect(page.locator("#runs option")).to_have_count(2)
    expect(page.locator("#status")).to_have_text("Finished")
    expect(page.locator("#panels")).to_have_css("opacity", "1")
    expect(page.locator("#download")).to_be_disabled()
    page.locator('[data-key="populations"] canvas').hover()
    expect(page.locator("#tooltip")).to_contain_text("probability")


def test_any_number_of_panels_fills_the_room_without_overlapping(page, stored):
    page.goto(stored.url)
    wigner, matrix, chart = {"square": True, "layers": [0]}, {"square": True, "layers": [0, 0]}, {}
    lay_out = "async panels => (await import('./layout.js')).layOut(panels, 96, 36)"
    for lead in ([wigner], [wigner, wigner], [matrix], [chart]):
        for others in range(14):
            boxes = page.evaluate(lay_out, lead + ([chart, matrix, wigner] * 5)[:others])
            assert len(boxes) == len(lead) + others
            assert sum(box["width"] * box["height"] for box in boxes) == pytest.approx(1)
            for one, other in combinations(boxes, 2):
                shared = [
                    min(one[start] + one[size], other[start] + other[size]) - max(one[start], other[start])
                    for start, size in (("left", "width"), ("top", "height"))
                ]
                assert min(shared) < 1e-9
