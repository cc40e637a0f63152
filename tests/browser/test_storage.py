"""Labelling, saving, reloading and two tabs, in Chromium and Firefox, whose storage for local files differs."""

import csv
import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

from tests.support.commandline import eventually, map_in, report, succeed
from tests.support.scenes import fields

NAMES = ["sea", "land", "ice", "雲"]
ANCHORS = 12
_scenes = itertools.count()


class Tab:
    """A report in a tab of its own. Whatever is done with it first brings it to the front."""

    def __init__(self, browser, folder):
        self.driver, self.downloads = browser
        self.driver.switch_to.new_window("tab")
        self.handle = self.driver.current_window_handle
        self.driver.get((folder / "report.html").as_uri())

    def front(self):
        self.driver.switch_to.window(self.handle)
        return self.driver

    def find(self, selector):
        return self.front().find_element(By.CSS_SELECTOR, selector)

    def add(self, *names):
        for name in names:
            self.find("#class-name").send_keys(name, Keys.ENTER)

    def label(self, dots, name):
        for dot in dots:
            self.front().find_elements(By.CSS_SELECTOR, "#groups .anchor")[dot].click()
            ActionChains(self.driver).send_keys(str(self.classes().index(name) + 1)).perform()

    def classes(self):
        script = "return [...document.querySelectorAll('#choices .name')].map((name) => name.textContent)"
        return self.front().execute_script(script)

    def count(self):
        return int(self.find("#progress").text.split()[0])

    def reload(self):
        self.front().refresh()

    def close(self):
        self.front().close()
        self.driver.switch_to.window(self.driver.window_handles[0])

    def save(self):
        def finished():  # Firefox makes an empty file first, and renames another over it
            files = list(self.downloads.iterdir())
            return len(files) == 1 and files[0].suffix == ".csv" and files[0].stat().st_size and files[0]

        self.find("#save").click()
        return eventually(finished)

    def saved_answers(self):
        rows = csv.DictReader(self.save().read_text(encoding="utf-8-sig").splitlines())
        return sorted(row["class"] for row in rows if row["class"])


def surveyed(folder):
    """Each is of another size, so that no test meets the answers of an earlier one."""
    folder.mkdir(exist_ok=True)
    np.save(folder / "cube.npy", fields(lines=48 + next(_scenes))[0])
    succeed("classify", folder / "cube.npy", "--classes", 4, "--anchors", ANCHORS, "--out", folder / "survey")
    return folder / "survey"


@pytest.fixture
def survey(tmp_path):
    return surveyed(tmp_path)


def test_the_saved_labels_give_those_classes_in_the_map(each_browser, survey, tmp_path):
    tab = Tab(each_browser, survey)
    tab.add(*NAMES)
    for number in range(1, 5):
        tab.find(f"#groups .group:nth-child({number}) > button").click()
        ActionChains(tab.driver).send_keys(str(number)).perform()
    assert tab.count() == ANCHORS

    succeed("classify", tmp_path / "cube.npy", "--labels", tab.save(), "--out", tmp_path / "map")
    numbers = {entry["name"]: entry["class"] for entry in report(tmp_path / "map")["classes"]}
    assert_array_equal(map_in(tmp_path / "map"), np.array([0, *map(numbers.get, NAMES)])[map_in(survey)])


def test_answers_outlive_a_reload_and_their_tab_and_stay_off_another_scene(each_browser, survey, tmp_path):
    tab = Tab(each_browser, survey)
    tab.add("sea", "land")
    tab.label([0, 1], "sea")
    tab.label([5, 6], "land")
    tab.find("#undo").click()
    tab.reload()
    assert (tab.count(), tab.classes()) == (3, ["sea", "land"])
    tab.close()

    other = Tab(each_browser, surveyed(tmp_path / "other"))
    assert (other.count(), other.classes()) == (0, [])
    assert Tab(each_browser, survey).saved_answers() == ["land", "sea", "sea"]


def test_two_tabs_keep_each_others_answers(each_browser, survey):
    first, second = Tab(each_browser, survey), Tab(each_browser, survey)
    first.add("sea")
    first.label([0, 1, 2], "sea")
    second.add("land")
    second.label([7], "land")
    first.reload()
    eventually(lambda: first.count() == 4)  # the tabs may be in two processes, which share storage with a delay
    assert sorted(first.classes()) == ["land", "sea"]
    assert first.saved_answers() == ["land", "sea", "sea", "sea"]


def test_a_tab_shows_and_saves_the_others_answers_and_undoes_only_its_own(each_browser, survey):
    first, second = Tab(each_browser, survey), Tab(each_browser, survey)
    first.add("sea", "land")
    first.label([0, 1], "sea")
    eventually(lambda: second.count() == 2)
    second.label([7], "land")
    eventually(lambda: first.count() == 3)
    first.find("#undo").click()
    eventually(lambda: second.count() == 2)
    assert second.saved_answers() == ["land", "sea"]
