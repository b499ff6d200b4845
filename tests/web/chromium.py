"""Debian's Chromium, driven by Playwright."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support import program

PATIENCE_MS = 120_000
MARKUP = """<img src=x onerror="window.broken=1"></title></style>{{7*7}} & "Süd" \\"""


@contextmanager
def chromium():
    expect.set_options(timeout=PATIENCE_MS)
    path = program("chromium", "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@contextmanager
def visit(browser, url, **options):
    """A page that must raise no script error, and ask for nothing outside `url`."""
    errors, requests = [], []
    with browser.new_context(**options) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        yield page
    assert errors == []
    assert [each for each in requests if not each.startswith(url)] == []


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > document.documentElement.clientWidth")
