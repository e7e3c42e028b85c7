import os
import shutil
from dataclasses import dataclass, field

import pytest

from tests.support.browser import QUIET
from tomo_daq import private_service
from tomo_daq.view import live_view

PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """A service and its view."""
    with private_service(tmp_path_factory.mktemp("runs")) as service, live_view(service.endpoint) as view:
        yield service, view


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if (path := next(found, None)) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no chromium on PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE_MS)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=QUIET) as browser,
    ):
        yield browser


@dataclass
class Seen:
    errors: list = field(default_factory=list)
    requests: list = field(default_factory=list)


@pytest.fixture
def seen():
    """What the page has complained of and asked for."""
    return Seen()


@pytest.fixture
def page(browser, seen):
    with browser.new_context(viewport={"width": 1100, "height": 620}) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and seen.errors.append(message.text))
        page.on("pageerror", lambda error: seen.errors.append(str(error)))
        page.on("dialog", lambda dialog: (seen.errors.append("a dialog opened"), dialog.dismiss()))
        page.on("request", lambda request: seen.requests.append(request.url))
        yield page
