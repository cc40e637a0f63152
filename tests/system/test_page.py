"""report.html in a real Chromium."""

import io
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from playwright.sync_api import sync_playwright

from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import decode_telemetry
from flight_app.protocol.schema import Apid
from tests.support.bench import bench, messages, with_keys
from tests.support.bloom import IN_BLOOM, taught
from tests.support.commandline import eventually, map_in, report, succeed
from tests.support.mission import CLEAR, QUIET, RULES, STRANGE, a_pass, model_with, take
from tests.support.recordings import split
from tests.support.scenes import fields
from tests.support.tools import need

NAMES = ["<b>x</b>", "=1+1", '</script><img src=x onerror="alert(1)">, 雲', "7"]


@pytest.fixture
def page():
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium"), args=quiet)
        page, troubles = browser.new_page(viewport={"width": 1500, "height": 950}), []
        for event in ("pageerror", "console", "dialog"):
            page.on(event, lambda trouble: troubles.append(trouble))
        page.on("request", lambda r: r.url.startswith(("file:", "data:", "blob:")) or troubles.append(r.url))
        yield page
        browser.close()
    assert troubles == []


def test_anchors_labelled_on_the_page_give_those_classes_in_the_map(page, tmp_path):
    cube, _ = fields()
    np.save(tmp_path / "cube.npy", cube)
    succeed("classify", tmp_path / "cube.npy", "--classes", 4, "--anchors", 12, "--out", tmp_path / "survey")
    clusters = map_in(tmp_path / "survey")
    page.goto((tmp_path / "survey" / "report.html").as_uri())
    for name in ("-1", *NAMES):
        page.fill("#class-name", name)
        page.keyboard.press("Enter")
        assert page.inner_text("#complaint") == "A class is a name, or a whole number from 0." * (name == "-1")

    page.keyboard.press("Shift+Digit1")  # a whole cluster by keyboard
    page.get_by_role("button", name="cluster 2").click()  # one by mouse
    page.locator("#choices button").nth(1).click()
    for anchor in page.locator(".group").nth(2).locator(".anchor").all():  # one anchor at a time
        anchor.click()
        page.keyboard.press("3")
    page.keyboard.press("Shift+Digit1")
    page.keyboard.press("u")
    before = page.inner_text("#progress")
    page.reload()
    assert page.inner_text("#progress") == before != "12 of 12 labelled"

    listed = np.loadtxt(tmp_path / "survey" / "anchors.csv", int, delimiter=",", skiprows=1, usecols=(1, 2))
    line, sample = next(pixel for pixel in listed if clusters[tuple(pixel)] == 4)
    box = page.locator("#picture").bounding_box()
    scale = min(box["width"] / 37, box["height"] / 48)
    spot = {"x": box["width"] / 2 + (sample - 18) * scale, "y": box["height"] / 2 + (line - 23.5) * scale}
    page.click("#picture", position=spot)  # and one picked on the picture
    assert f"line {line}, sample {sample}" in page.inner_text("#anchor-title")
    assert page.inner_text("#readout") == f"line {line}, sample {sample}: cluster 4"
    page.keyboard.press("4")
    shown = page.locator("#choices .swatch").evaluate_all("all => all.map(s => s.getAttribute('style').slice(-7))")
    with page.expect_download() as download:
        page.keyboard.press("s")
    assert download.value.suggested_filename == "cube-survey-labels.csv"
    download.value.save_as(tmp_path / "labels.csv")
    assert '"\'=1+1"' in (tmp_path / "labels.csv").read_text(encoding="utf-8")

    succeed("classify", tmp_path / "cube.npy", "--labels", tmp_path / "labels.csv", "--out", tmp_path / "map")
    classes = {entry["name"].removeprefix("class "): entry for entry in report(tmp_path / "map")["classes"]}
    assert_array_equal(map_in(tmp_path / "map"), np.array([0, *(classes[name]["class"] for name in NAMES)])[clusters])
    assert [classes[name]["colour"] for name in NAMES] == shown
    page.goto((tmp_path / "map" / "report.html").as_uri())
    assert page.locator("#legend .name").all_inner_texts() == [*sorted(NAMES[:3]), "class 7"]
    assert page.locator("main b, main img").count() == 0


def test_the_page_from_packets_alone_shows_what_was_lost(page, demo, tmp_path):
    def is_hit(packet):
        decoded = decode_telemetry(packet)
        return decoded.message is d.SEGMENT and (decoded.values["kind"], decoded.values["part"]) == ("strip", 2)

    (tmp_path / "lossy.bin").write_bytes(
        b"".join(p for p in split((demo.folder / "downlink.bin").read_bytes()) if not is_hit(p))
    )
    succeed("decode", tmp_path / "lossy.bin", "--out", tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    assert page.inner_text("#notes li:last-child") == "strips that did not arrive are unknown: 2"
    assert page.inner_text("#picture-title") == "Quick-look"
    assert (page.locator(".anchor").count(), page.locator("#housekeeping svg").count()) == (160, 4)
    assert page.locator("#spectrum path").count() > 0
    assert "capture_stored" in page.inner_text("#events")
    assert page.locator("#accuracy").is_hidden()
    whole = page.locator("#map").screenshot()
    page.click("#zoom-in")
    assert page.locator("#map").screenshot() != whole

    page.goto((demo.folder / "report.html").as_uri())
    assert page.locator("#confusion tbody tr").count() == 16
    assert f"{report(demo.folder)['accuracy']['overall']:.1%}" in page.inner_text("#figures")


def test_two_rounds_against_a_running_payload(page, tmp_path):
    cube, truth = fields(lines=60, classes=5, noise=200)
    names = [None, "sea", "land", "ice", "sand", "cloud"]

    def open_newest_page():
        succeed("station", "--config", b.rig.config_file, "--out", tmp_path / "pass", "--until-idle")
        folder = max((tmp_path / "pass").glob("capture-1-run-*"))
        page.goto((folder / "report.html").as_uri())
        return folder

    def answer(dots, name_of):
        for dot in dots:
            dot.click()
            line, sample = map(int, re.search(r"line (\d+), sample (\d+)", page.inner_text("#anchor-title")).groups())
            assert page.locator("#chip").bounding_box()["width"] == 7 * 25
            assert "wavelength, nm" in page.inner_text("#spectrum")
            if name := name_of(truth[line, sample]):
                page.fill("#class-name", name)
                page.keyboard.press("Enter")
                page.locator("#choices button", has_text=name).click()

    def send(button, command):
        with page.expect_download() as download:
            page.click(button)
        download.value.save_as(file := tmp_path / download.value.suggested_filename)
        succeed("send", "--config", b.rig.config_file, command, 1, file)
        return file.read_text(encoding="utf-8").count("\n") - 1

    start, *rest = messages(cube)
    with bench(anchors=25, ask=4, detail="yes", apids=[Apid.HOUSEKEEPING]) as b:
        b.send([with_keys(start, wavelengths=list(range(400, 640, 10))), *rest])
        b.session.wait_for_housekeeping(lambda now: now["newest_run"])
        open_newest_page()
        slips = iter(["cloud"])  # the first sea is given a wrong name
        answer(page.locator(".anchor").all(), lambda number: next(slips, "sea") if number == 1 else names[number])
        assert send("#save", "labels") == 25

        first = report(open_newest_page())
        assert (first["anchors"], first["labels_used"], len(first["doubted_labels"])) == (29, 25, 1)
        assert "Confidence" in page.inner_text("#layers")
        wanted, doubted = (page.locator(".group", has_text=name) for name in ("to label next", "doubted"))
        doubted.locator(".anchor").click()
        assert "say sea" in page.inner_text("#doubt")
        answer([*wanted.locator(".anchor").all(), doubted.locator(".anchor")], names.__getitem__)
        assert send("#save-new", "more-labels") == 5

        folder = open_newest_page()
    second = report(folder)
    assert (second["anchors"], second["labels_used"], second["doubted_labels"]) == (33, 29, [])
    numbers = {entry["name"]: entry["class"] for entry in second["classes"]}
    assert_array_equal(map_in(folder), np.array([0, *map(numbers.get, names[1:])])[truth])


@pytest.mark.parametrize(("width", "height"), [(1000, 2000), (1500, 950)])
def test_the_panes_fit_the_picture(page, demo, width, height):
    page.set_viewport_size({"width": width, "height": height})
    page.goto((demo.folder / "report.html").as_uri())
    box = page.locator("#picture").bounding_box()
    assert 0.8 < box["height"] / box["width"] <= 1.01


def test_from_the_index_to_a_poor_fits_labelling_and_back_on_a_phone(page, tmp_path):
    with bench(rules=RULES, apids=QUIET, clock="ground") as b:
        b.go_live(model_with())
        take(b, CLEAR, STRANGE)
        a_pass(b, tmp_path)
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto((tmp_path / "index.html").as_uri())
    assert "The model fits poorly: capture 2" in page.inner_text("#attention")
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.click("#capture-2 a.picture")
    assert re.search(r"Capture 2 · 20\d\d-.* UTC.* model 1", page.inner_text("#subtitle"))
    assert "rule 1: poor fit" in page.inner_text("#verdict") and "Cloud" in page.inner_text("#choices")
    assert set(re.findall(r"capture=(\d)", page.inner_text("#events"))) == {"2"}
    assert "00000" not in page.inner_text("#housekeeping")
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.click("#index")
    assert page.locator("article").count() == 2


def test_the_mask_lies_over_the_picture_and_each_find_has_its_chip_and_two_spectra(page, tmp_path):
    np.save(tmp_path / "cube.npy", IN_BLOOM)
    (tmp_path / "model.bin").write_bytes(taught())
    succeed("simulate", tmp_path / "cube.npy", "--model", tmp_path / "model.bin", "--ask", 12, "--out", tmp_path / "a")
    page.goto((tmp_path / "a/report.html").as_uri())
    finds = page.locator(".find")
    assert finds.count() == len((tmp_path / "a/finds.csv").read_text().splitlines()) - 1 >= 2
    assert (finds.locator("img").count(), finds.locator("path").count()) == (finds.count(), 2 * finds.count())
    assert page.inner_text("#progress") == "0 of 12 labelled"

    def pink():
        red, green, blue = np.array(Image.open(io.BytesIO(page.locator("#picture").screenshot())), int).T[:3]
        return ((red > 165) & (red - green > 70) & (blue > 155)).sum()

    eventually(lambda: pink() > 5000)
    with_the_mask = pink()
    page.uncheck("#show-novel")
    assert pink() < with_the_mask - 5000
