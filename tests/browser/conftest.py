"""Chromium and Firefox through WebDriver, as Playwright drives only its own build of Firefox."""

import os

import pytest
from selenium import webdriver

from tests.support.tools import need

# Selenium is told where each program is. These keep it from fetching or reporting anything even so.
os.environ["SE_OFFLINE"] = os.environ["SE_AVOID_STATS"] = "true"


def chromium(profile, downloads):
    options = webdriver.ChromeOptions()
    options.binary_location = need("chromium")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    for argument in ("--headless", "--window-size=1280,800", f"--user-data-dir={profile}", *quiet, *as_root):
        options.add_argument(argument)
    options.add_experimental_option(
        "prefs",
        {"download.default_directory": str(downloads), "profile.default_content_setting_values.automatic_downloads": 1},
    )
    return webdriver.Chrome(options, webdriver.ChromeService(need("chromedriver")))


def firefox(profile, downloads):
    options = webdriver.FirefoxOptions()
    options.binary_location = need("firefox-esr")
    for argument in ("--headless", "--width=1280", "--height=800", "--profile", str(profile)):
        options.add_argument(argument)
    options.set_preference("browser.download.folderList", 2)
    options.set_preference("browser.download.dir", str(downloads))
    options.set_preference("browser.download.alwaysOpenPanel", False)
    # Automation turns this off, and then all local files share one storage, as they do in no user's Firefox.
    options.set_preference("security.fileuri.strict_origin_policy", True)
    return webdriver.Firefox(options, webdriver.FirefoxService(need("geckodriver")))


@pytest.fixture(scope="module", params=[chromium, firefox], ids=lambda start: start.__name__)
def running_browser(request, tmp_path_factory):
    """One for all of a module's tests, since starting it takes longer than they do."""
    downloads = tmp_path_factory.mktemp("downloads")
    with request.param(tmp_path_factory.mktemp("profile"), downloads) as driver:
        yield driver, downloads


@pytest.fixture
def each_browser(running_browser):
    """Its driver, with one tab open, and its empty folder of downloads."""
    yield running_browser
    driver, downloads = running_browser
    for tab in driver.window_handles[1:]:
        driver.switch_to.window(tab)
        driver.close()
    driver.switch_to.window(driver.window_handles[0])
    for file in downloads.iterdir():
        file.unlink()
