"""Headless Chromium, for the service's page and for reports."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.needs import need


@contextmanager
def launched():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    need(program, "Chromium")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as browser:
        yield browser


@contextmanager
def watched_page(browser, url):
    """The service's page. Fails the test on a script error, a dialog, or a request to anywhere but loopback."""
    faults = []
    with browser.new_context(base_url=url, viewport={"width": 1400, "height": 900}) as context:
        page = context.new_page()
        expect.set_options(timeout=120_000)
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request.url))
        page.goto("")
        yield page
    assert faults == []
