"""Set SCREENSHOTS to a folder to keep a picture of each test's page."""

import os
import shutil
from pathlib import Path

import pytest

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import expect, sync_playwright

    found = [path for name in ("chromium", "chromium-browser") if (path := shutil.which(name))]
    assert found, "the browser tests need chromium on PATH"
    expect.set_options(timeout=90_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found[0], args=QUIET)


@pytest.fixture
def page(browser, request):
    """A page that fails its test if a script breaks, or if it reaches beyond this machine."""
    page, faults = browser.new_page(viewport={"width": 1500, "height": 1100}), []

    def refuse(route):
        faults.append(route.request.url)
        route.abort()

    page.route(lambda url: not url.startswith(("file:", "data:", "http://127.0.0.1:")), refuse)
    page.on("pageerror", faults.append)
    page.on("response", lambda response: response.status < 400 or faults.append(response.url))
    yield page
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{request.node.name}.png"), full_page=True)
    page.close()
    assert not faults
