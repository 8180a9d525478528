"""A real browser for tests. A test file asks for it with `pytest_plugins = ["testkit.browser"]`.

The `page` fixture is a Playwright page, 1280 px wide. Its test fails on any console error, uncaught
exception or request for anything but the pages that it opened itself. A test that causes an error on
purpose says so first: `watch.allow("404")`.

PYTEST_DONT_REWRITE: files may import this before pytest loads it as a plugin.
"""

import os
import re
import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

DESKTOP = {"width": 1280, "height": 900}
PHONE = {"width": 390, "height": 844}

_PATIENCE_MS = 30_000
_MISSING = "Chromium is missing, so no page was tested in a browser. On Debian: apt-get install chromium"


def find_chromium():
    return shutil.which("chromium")


@contextmanager
def launched():
    """Playwright keeps an asyncio loop running in this thread until the block ends."""
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        # Playwright leaves Chromium's own sandbox off, which lets it run as root.
        browser = playwright.chromium.launch(executable_path=find_chromium())
        try:
            yield browser
        finally:
            browser.close()


class Watch:
    """Notes what goes wrong in a context's pages. An outside request is stopped before it leaves."""

    def __init__(self, context):
        self._errors, self._outside, self._allowed, self._own = [], [], [], set()
        context.on("console", self._note_message)
        context.on("weberror", lambda failure: self._errors.append(f"Uncaught: {failure.error}"))
        context.route("**/*", self._route)

    def allow(self, pattern):
        """Lets console errors pass in which the regular expression is found."""
        self._allowed.append(pattern)

    def faults(self):
        errors = [text for text in self._errors if not any(re.search(each, text) for each in self._allowed)]
        return [f"Outside request: {url}" for url in self._outside] + errors

    def _note_message(self, message):
        if message.type == "error":
            self._errors.append(f"{message.text} ({message.location['url']})")

    def _route(self, route, request):
        url = urlsplit(request.url)
        # A file stands alone: even the file beside it is outside.
        origin = (url.scheme, url.path if url.scheme == "file" else url.netloc)
        local = url.scheme == "file" or url.hostname in ("127.0.0.1", "localhost", "::1")
        if local and request.is_navigation_request() and request.frame.parent_frame is None:
            self._own.add(origin)
        if origin in self._own:
            route.continue_()
        else:
            self._outside.append(request.url)
            route.abort()


def overflow_px(page):
    """How far the page scrolls sideways."""
    return page.evaluate("document.documentElement.scrollWidth - document.documentElement.clientWidth")


@pytest.fixture(scope="module")
def chromium():
    """One for each file, so that no other file meets Playwright's loop."""
    if not find_chromium():
        if os.environ.get("FEEDERBOOK_REQUIRE_BROWSER"):
            pytest.fail(_MISSING, pytrace=False)
        pytest.skip(_MISSING)
    with launched() as browser:
        yield browser


@pytest.fixture
def browser_context(chromium):
    context = chromium.new_context(viewport=DESKTOP)
    context.set_default_timeout(_PATIENCE_MS)
    yield context
    context.close()


@pytest.fixture
def watch(browser_context):
    return Watch(browser_context)


@pytest.fixture
def page(browser_context, watch):
    opened = browser_context.new_page()
    yield opened
    if not opened.is_closed():
        # Events reach Python only while it waits for the browser.
        opened.wait_for_timeout(50)
    if faults := watch.faults():
        pytest.fail("\n".join(faults), pytrace=False)
