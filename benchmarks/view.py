"""How often a real browser draws a new estimate, beside the sender and the service on one PC."""

import shutil
import tempfile
from collections.abc import Iterator

from playwright.sync_api import sync_playwright

from benchmarks.harness import Row, timed
from benchmarks.stream_load import batches_of, paced
from benchmarks.workloads import superposition
from tests.support.browser import QUIET
from tomo_daq import Sender, live_view, private_service

RATE = 1e6
BATCH = 10_000
SECONDS = 10

# Each drawing of a panel sets the size of its canvas.
COUNT_DRAWINGS = """() => {
    window.drawings = 0;
    const canvas = document.querySelector("canvas");
    new MutationObserver(() => drawings++).observe(canvas, {attributeFilter: ["width"]});
}"""


def run() -> Iterator[Row]:
    work = "Live view at 1e6 samples/s and cutoff 14, in Chromium at 1920 by 1080 with no GPU"
    if (chromium := shutil.which("chromium")) is None:
        yield Row(work, "not measured: there is no chromium on PATH")
        return
    batches = batches_of(BATCH)
    with (
        tempfile.TemporaryDirectory() as folder,
        private_service(folder) as service,
        live_view(service.endpoint) as view,
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=QUIET) as browser,
        Sender(service.endpoint, superposition().model, target="fock:1") as sender,
    ):
        page = browser.new_page(viewport={"width": 1920, "height": 1080})
        page.goto(view.url)
        sender.send(**batches[0])
        page.wait_for_selector("canvas")
        page.evaluate(COUNT_DRAWINGS)

        def acquire() -> None:
            for batch in paced(batches, RATE, SECONDS):
                sender.send(**batch)
            sender.flush()

        seconds, _ = timed(acquire)
        updates = page.evaluate("drawings") / seconds
    measured = f"{updates:.1f} updates a second, with shots stored at {SECONDS / seconds:.0%} of the rate"
    yield Row(work, measured, "5 a second", updates >= 5)
