"""The mission's index, in a browser."""

import pytest
from playwright.sync_api import sync_playwright

from ground_sim.studies.bench.mission import work_a_pass
from tests.support.tools import need


@pytest.fixture(scope="module")
def page():
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium"), args=quiet)
        yield browser.new_page(viewport={"width": 375, "height": 800})
        browser.close()


def test_a_link_under_needs_attention_works_with_a_filter_on(page, tmp_path):
    work_a_pass(tmp_path, 3)
    page.goto((tmp_path / "index.html").as_uri())
    page.get_by_text("Low priority", exact=True).click()
    assert page.locator("article:visible").count() == 0
    page.click("#attention >> text=capture 2")
    page.wait_for_url("**/capture-2-run-2/report.html")


def test_the_pages_lead_to_the_oldest_capture_and_back_and_fit_a_phone(page, tmp_path):
    work_a_pass(tmp_path, 205)
    page.goto((tmp_path / "index.html").as_uri())
    for link, address in (("Older captures", "captures-2"), ("Older captures", "captures-1"), ("The mission", "index")):
        assert page.evaluate("document.documentElement.scrollWidth") == 375
        page.get_by_text(link).first.click()
        page.wait_for_url(f"**/{address}.html")
        assert page.locator("article").count() == 100
