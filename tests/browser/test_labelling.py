"""Labelling on report.html, in Chromium: no work is lost, and slips of the hand do no harm."""

import time

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from flight_app.base.errors import InputError
from flight_app.base.names import name_key
from flight_app.inputs.answers import class_in, clean, number_classes
from ground_sim.results.colours import class_colours
from ground_sim.results.outcome import Outcome
from ground_sim.results.writer import write_outcome
from tests.support.commandline import succeed
from tests.support.scenes import fields, some_labels, write_labels
from tests.support.tools import need

MAP = np.repeat(np.arange(1, 4, dtype=np.uint8), 200).reshape(30, 20)
ANCHORS = [(line, sample, 0) for line in (5, 15, 25) for sample in (3, 9)]  # two in each of three clusters


@pytest.fixture(scope="module")
def chromium():
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=need("chromium"), args=quiet)


@pytest.fixture
def tabs(chromium):
    context, errors = chromium.new_context(viewport={"width": 1280, "height": 800}), []
    context.on("weberror", lambda error: errors.append(error.error))
    expect.set_options(timeout=30_000)
    yield context
    context.close()
    assert errors == []


@pytest.fixture
def page(tabs, tmp_path):
    return opened(tabs, written(tmp_path), "sea", "land")


def written(folder, anchors=ANCHORS, labels=MAP, **more):
    more = {"source": "clusters", "store": 1, "capture": 1, "made_for": "1-1"} | more
    write_outcome(folder, Outcome(labels, np.array(anchors), **more), time.monotonic())
    return folder


def opened(tabs, folder, *classes):
    page = tabs.new_page()
    page.goto((folder / "report.html").as_uri())
    for name in classes:
        page.fill("#class-name", name)
        page.keyboard.press("Enter")
    return page


def press(page, keys):
    for key in keys.split():
        page.keyboard.press(key)


def given(page):
    return page.evaluate("answers.given().map((text) => text || '-').join(' ')")


def test_two_tabs_keep_each_others_answers_and_classes(tabs, tmp_path):
    first, second = opened(tabs, written(tmp_path)), opened(tabs, tmp_path)
    first.fill("#class-name", "sea")
    press(first, "Enter 1 1 1")
    expect(second.locator("#progress")).to_have_text("3 of 6 labelled")
    second.locator(".anchor").nth(2).click()
    second.fill("#class-name", "ice")
    press(second, "Enter 2 2")
    expect(first.locator("#progress")).to_have_text("4 of 6 labelled")
    press(first, "u")  # of a pixel that the other tab has answered since
    first.reload()
    assert given(first) == given(second) == "sea sea ice ice - -"


@pytest.mark.parametrize(
    "fault",
    [
        "Object.defineProperty(window, 'localStorage', { get() { throw new Error('denied'); } })",
        "Storage.prototype.setItem = () => { throw new Error('full'); }",
    ],
)
def test_without_storage_labelling_works_and_says_to_save(tabs, tmp_path, fault):
    tabs.add_init_script(fault)
    page = opened(tabs, written(tmp_path), "sea")
    press(page, "1 1 u")
    assert page.inner_text("#progress") == "1 of 6 labelled; this browser will not keep them, so save"


def test_answers_stay_with_their_capture_when_its_page_is_written_again(page, tmp_path):
    press(page, "1 1 2")
    for other in ({"store": 2}, {"capture": 2}, {"made_for": "1-2"}):
        written(tmp_path, **other)
        page.reload()
        assert given(page) == "- - - - - -"
    edited = (*ANCHORS[0][:2], 1)
    written(tmp_path, [(0, 0, 0), edited, *ANCHORS[1:]], MAP[::-1], source="labels", names={1: "ice"})
    page.reload()
    assert given(page) == "- ice sea land - - -"


def test_classes_are_renamed_merged_and_removed_and_all_can_be_dropped(page):
    def rename(old, new):
        page.get_by_label(f"Rename {old}").fill(new)
        press(page, "Enter")

    press(page, "1 2")
    page.click("#edit-classes")
    rename("sea", "NA")
    assert page.inner_text("#complaint") == "That would be read as no answer."
    rename("sea", "water")
    assert given(page) == "water land - - - -"
    rename("land", "Water")
    assert given(page) == "water water - - - -"
    page.click("#undo")
    page.get_by_label("Remove water").click()
    assert given(page) == "- land - - - -"
    page.click("#start-again")
    assert (given(page), page.inner_text("#choices")) == ("- - - - - -", "")
    page.click("#undo")
    page.reload()
    assert (given(page), page.locator("#choices .name").all_inner_texts()) == ("- land - - - -", ["land"])


def test_a_double_click_or_a_held_key_gives_one_answer(page):
    page.locator("#choices button").first.dblclick()
    for _ in range(3):
        page.keyboard.down("2")
    assert given(page) == "sea land - - - -"
    page.locator("#choices button").first.dblclick(modifiers=["Shift"])
    assert given(page) == "sea land sea sea - -"


def test_undo_goes_back_to_the_pixel_and_the_end_is_announced(page):
    press(page, "1 2 ArrowDown u")
    assert page.inner_text("#anchor-title").startswith("Anchor 1")
    press(page, "ArrowDown 1 2")
    assert page.inner_text("#anchor-title").startswith("All of cluster 3")
    assert page.inner_text("#said") == "That was the last cluster. Without an answer: 1."


def test_enter_keeps_the_focus_on_a_class_and_escape_leaves_the_name_box(page):
    page.locator("#choices button").last.focus()
    press(page, "Enter Enter n x Escape 1")
    assert (given(page), page.input_value("#class-name")) == ("land land sea - - -", "")


def test_a_doubt_goes_once_it_is_corrected(tabs, tmp_path):
    more = {"source": "labels", "names": {1: "sea", 2: "land"}, "doubted": [[5, 3, 2, 1]]}
    page = opened(tabs, written(tmp_path, [(5, 3, 2), (5, 9, 1)], **more))
    assert "say sea" in page.inner_text("#doubt") and page.locator(".doubted").count() == 1
    press(page, "1 ArrowLeft")
    assert (page.inner_text("#doubt"), page.locator(".doubted").count()) == ("", 0)


def test_newly_asked_pixels_come_first_and_answers_outlast_a_round(tabs, tmp_path):
    cube, truth = fields()
    np.save(tmp_path / "cube.npy", cube)
    rows = [*some_labels(truth).tolist(), (47, 35, ""), (47, 34, "")]
    command = "classify", tmp_path / "cube.npy", "--labels", write_labels(tmp_path / "a.csv", rows)
    succeed(*command, "--ask", 3, "--out", tmp_path / "map")
    page = opened(tabs, tmp_path / "map")
    first, last = page.locator(".group").first, page.locator(".group").last
    assert (first.inner_text(), first.locator(".new").count(), page.locator(".new").count()) == ("to label next", 3, 3)
    assert (last.inner_text(), last.locator(".anchor").count()) == ("skipped before", 2)
    last.locator(".anchor").first.click()
    press(page, "1")
    succeed(*command, "--ask", 5, "--out", tmp_path / "map")
    page.reload()
    assert page.inner_text("#progress") == "13 of 19 labelled"


def test_the_largest_class_a_new_class_and_whole_names_are_in_view(tabs, tmp_path):
    names = {n: f"Buildings, grass, trees and drives of kind {n}" for n in range(1, 31)}
    labels = np.minimum(np.arange(1, 601), 30).astype(np.uint8).reshape(30, 20)
    page = opened(tabs, written(tmp_path, labels=labels, source="labels", names=names))
    expect(page.locator("#legend li").last).to_be_in_viewport(ratio=0.9)
    page.fill("#class-name", "new")
    press(page, "Enter")
    expect(page.locator("#choices button").last).to_be_in_viewport(ratio=0.9)
    for width in (1280, 375):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.locator(".name").evaluate_all("all => all.every((name) => name.scrollWidth <= name.clientWidth)")
        assert page.evaluate("document.documentElement.scrollWidth") == width


def test_classes_are_read_and_coloured_as_python_does(page):
    def read(typed):
        try:
            return str(class_in(clean(typed)) or "")
        except InputError:
            return ""

    typed = "0 255 254 007 1e2 1,0 1.5 -1 -0 1e16 1e1000 NA nan #REF! １２ '7 1'000 Straße STRASSE. ΟΔΟΣ =a".split()
    typed += ["", " a \u200b b ", '="3"', "x" * 80, "x" * 81, "😀" * 80]
    on_page = "all => all.map((text) => { try { return classRules.read(text); } catch { return ''; } })"
    assert page.evaluate(on_page, typed) == list(map(read, typed))
    assert page.evaluate("all => all.map(classRules.key)", typed[:20]) == list(map(name_key, typed[:20]))
    for texts in (["2", "Water", "Straße", "ΟΔΟΣ", *"abcdefghijkl"], ["0", "255", "7", "sea"]):
        numbers, names, _ = number_classes(map(class_in, texts))
        colours = class_colours(numbers.values(), names)
        shown = page.evaluate("all => all.map((text) => classRules.looks(all).get(text).colour)", texts)
        assert shown == [colours[numbers[class_in(text)]] for text in texts]
