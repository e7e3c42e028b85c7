"""Two modes and heterodyne detection on the page, in headless Chromium."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.simulated_light import HETERODYNE, TWO_MODES
from tomo_daq import Sender, load_estimate


def value(page, key, side=0):
    return float(page.locator(".side").nth(side).locator(f'[data-key="{key}"] .text').inner_text())


def record(service, light, name):
    with Sender(service.endpoint, light.model, name=name) as run:
        run.send(**light.shots(10_000))
    return run.id


def test_both_are_drawn_compared_and_downloaded_and_two_modes_are_refitted(served, page, seen, tmp_path):
    service, view = served
    single, pair = record(service, HETERODYNE, "single"), record(service, TWO_MODES, "pair")
    page.goto(f"{view.url}?run={single}&state=both")
    expect(page.locator("#status")).to_have_text("Run completed")
    photons = [value(page, "mean_photon_number", side) for side in (0, 1)]
    assert photons == pytest.approx(HETERODYNE.value * np.array([1, 0.8]), abs=0.06)
    page.get_by_label("Corrected").check()
    expect(page.locator('figure[data-key="histogram"]')).to_be_visible()
    page.select_option("#compare", pair)
    expect(page.locator("#conditions")).to_contain_text("different kinds of system")

    page.goto(f"{view.url}?run={pair}")
    expect(page.locator("#status")).to_have_text("Run completed")
    for key in ("matrix", "variance", "joint_photons", "wigner_0", "wigner_1"):
        expect(page.locator(f'figure[data-key="{key}"]')).to_be_visible()
    assert value(page, "log_negativity") == pytest.approx(TWO_MODES.value, abs=0.1)
    page.click("#refit")
    expect(page.get_by_label("Efficiency")).to_have_attribute("placeholder", "0.9, 0.7")
    page.get_by_label("Efficiency").fill("0.9, 1")
    page.get_by_label("Cutoff").fill("3")
    page.locator('[name="target"]').fill("fock:1:0")
    page.keyboard.press("Enter")
    expect(page.locator("#conditions")).to_contain_text("target fock:1:0")
    expect(page.locator("#status")).to_have_text("Run completed")
    # The loss of mode 1 is no longer corrected, and it takes 30% of |1,1> to |1,0>.
    assert value(page, "fidelity") == pytest.approx(0.48**2 + 0.3 * 0.64**2, abs=0.04)
    expect(page.locator("#refitting")).to_contain_text("efficiency 0.9 and 1, target")
    # At this cutoff, only the states |n,n> have a tick.
    page.locator('[data-key="matrix"] canvas').focus()
    page.keyboard.press("ArrowRight")
    expect(page.locator("#tooltip")).to_contain_text("row = |1,3⟩, column = |2,1⟩")
    page.click("#download")
    with page.expect_download() as started:
        page.get_by_role("button", name="NumPy").click()
    started.value.save_as(tmp_path / "pair.npz")
    assert load_estimate(tmp_path / "pair.npz").model == TWO_MODES.model.replace(
        cutoff=3, efficiency=(0.9, 1)
    )
    assert seen.errors == []


def test_a_low_window_crushes_no_picture_for_the_sake_of_the_others(served, page):
    page.goto(served[1].url)
    image, matrix = {"square": True, "layers": [0]}, {"square": True, "layers": [0, 0]}
    lay_out = "async panels => (await import('./layout.js')).layOut(panels, 105, 25)"
    boxes = page.evaluate(lay_out, [matrix, {}, image, image, image, {"key": "history"}])
    assert min(box["height"] for box in boxes) >= 0.5
