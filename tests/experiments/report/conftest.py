"""One headless Chromium for the tests of the report's page."""

import shutil

import pytest

from netsim.experiments.report import page

OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]
PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}


@pytest.fixture
def no_figures(monkeypatch):
    """Figures take most of a report's time, and the replay does not need them."""
    monkeypatch.setattr(page, "_plates", lambda *_: [])


@pytest.fixture(scope="module")
def browser():
    """By module, as Playwright's event loop must be gone when other tests start their own."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        yield browser
        browser.close()


@pytest.fixture
def show(browser):
    """Opens a report. A console message, an exception or a request for more fails the test."""
    tabs, trouble = [], []

    def show(path, phone=False):
        tab = browser.new_page(offline=True, **PHONE if phone else {})
        tabs.append(tab)
        tab.set_default_timeout(120_000)
        tab.on("console", lambda message: trouble.append(message.text))
        tab.on("pageerror", trouble.append)
        tab.on("request", lambda r: r.url.endswith("/report.html") or trouble.append(r.url))
        tab.goto(path.as_uri())
        return tab

    yield show
    for tab in tabs:
        tab.close()
    assert trouble == []
