"""The browser tests' own watch: it must notice what it is there to notice."""

import pytest

from testkit.browser import Watch, overflow_px

pytest_plugins = ["testkit.browser"]


@pytest.mark.parametrize(
    ("html", "fault"),
    [
        ("<script>console.error('broken')</script>", "broken"),
        ("<script>missing()</script>", "Uncaught: missing is not defined"),
        ("<script src='beside.js'></script>", "Outside request: file:"),
    ],
)
def test_a_fault_is_noted(browser_context, tmp_path, html, fault):
    (tmp_path / "page.html").write_text(html)
    (tmp_path / "beside.js").write_text("")
    watch = Watch(browser_context)
    browser_context.new_page().goto((tmp_path / "page.html").as_uri())
    assert watch.faults()[0].startswith(fault)


def test_an_allowed_error_passes_and_overflow_is_measured(page, watch, tmp_path):
    html = "<!doctype html><body style='margin:0;width:1300px'>wide<script>console.error('meant')</script>"
    (tmp_path / "page.html").write_text(html)
    watch.allow("meant")
    page.goto((tmp_path / "page.html").as_uri())
    assert overflow_px(page) == 20
