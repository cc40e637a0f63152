"""From what needs attention to a better model, by the pages alone and the commands that they show."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from tests.support import bloom
from tests.support.bench import bench
from tests.support.commandline import report, succeed
from tests.support.mission import QUIET, RULES, a_pass, model_with, take
from tests.support.scenes import fields
from tests.support.tools import need

_GROUND, ITS_TRUTH = fields(lines=40, seed=7)
ELSEWHERE = _GROUND[..., np.random.default_rng(0).permutation(24)].copy()


@pytest.fixture(scope="module")
def chromium():
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        yield (browser := playwright.chromium.launch(executable_path=need("chromium"), args=quiet))
        browser.close()


@pytest.fixture
def page(chromium):
    page, troubles = chromium.new_page(viewport={"width": 1280, "height": 800}), []
    page.on("pageerror", lambda trouble: troubles.append(trouble))
    yield page
    page.close()
    assert troubles == []


def label(page, name_at):
    """Every anchor, by the name of what is truly there."""
    for dot in page.locator("#groups .anchor").all():
        dot.dispatch_event("click")
        line, sample = map(int, re.search(r"line (\d+), sample (\d+)", page.inner_text("#anchor-title")).groups())
        choice = page.locator("#choices button").filter(has=page.get_by_text(name_at(line, sample), exact=True))
        if not choice.count():
            page.fill("#class-name", name_at(line, sample))
            page.keyboard.press("Enter")
            dot.dispatch_event("click")
        choice.first.dispatch_event("click")


def save_and_run(page, folder):
    """The very text that the page shows, in a shell."""
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(folder / download.value.suggested_filename)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = page.inner_text("#next code")
    subprocess.run(["sh", "-ec", command], cwd=folder, env=os.environ | {"PATH": path}, check=True)
    return command


def test_a_poor_fit_is_labelled_from_the_index_and_the_next_such_capture_fits(page, tmp_path):
    out = tmp_path / "Ann's mission"
    with bench(rules=RULES, apids=QUIET, anchors=20) as b:
        b.go_live(model_with())
        take(b, ELSEWHERE)
        a_pass(b, out)
        page.goto((out / "index.html").as_uri())
        page.locator("#attention a").first.click()
        assert page.inner_text("#fit").startswith("poor") and "A survey" in page.inner_text("#runs")
        label(page, lambda *pixel: f"Crop {ITS_TRUTH[pixel]}")
        assert " extend 1 1 capture-1-run-1-labels.csv" in save_and_run(page, tmp_path)
        assert a_pass(b, out).status == 0
        take(b, ELSEWHERE[::-1].copy())
        a_pass(b, out)
    (next_one,) = out.glob("capture-2-run-*")
    assert (report(next_one)["fit"], report(next_one)["model"]) == ("good", 3)
    page.reload()
    page.click("#superseded a")
    assert "classes from labelled anchors" in page.inner_text("#subtitle")


def test_a_find_is_labelled_from_the_index_and_the_next_capture_maps_it(page, tmp_path):
    out, names = tmp_path / "mission", {1: "Sea", 2: "Land", 3: "class 3", 4: "class 4"}
    with bench(apids=QUIET, ask=12) as b:
        b.go_live(bloom.taught())
        take(b, bloom.IN_BLOOM)
        a_pass(b, out)
        page.goto((out / "index.html").as_uri())
        page.locator("#attention a").first.click()
        assert page.locator(".find").count()
        label(page, lambda *at: "Ship" if at == bloom.SHIP else "Bloom" if bloom.BLOOM[at] else names[bloom.TRUTH[at]])
        save_and_run(page, tmp_path)
        assert a_pass(b, out).status == 0
        take(b, bloom.IN_BLOOM[::-1].copy())
        a_pass(b, out)
    first, second = report(out / "capture-1-run-1"), report(next(out.glob("capture-2-run-*")))
    assert second["fit"] == "good" and second["novel_pixels"] < first["novel_pixels"] / 4
    assert {each["name"]: each["pixels"] for each in second["classes"]}["Bloom"] > 0.7 * bloom.BLOOM.sum()


def test_a_local_report_names_its_cube_and_its_labels_stay_tied_to_it(page, tmp_path):
    np.save(cube := tmp_path / "it's $a cube.npy", ELSEWHERE)
    np.save(other := tmp_path / "next.npy", ELSEWHERE[::-1])
    succeed("classify", cube, "--anchors", 8, "--classes", 4, "--out", tmp_path / "survey")
    page.goto((tmp_path / "survey/report.html").as_uri())
    assert cube.name in page.inner_text("#subtitle")
    label(page, lambda *pixel: f"Crop {ITS_TRUTH[pixel]}")
    save_and_run(page, tmp_path)
    assert "another cube" not in str(report(tmp_path / "survey-labelled")["notes"])
    succeed("classify", other, "--labels", tmp_path / "it_s_a_cube-survey-labels.csv", "--out", tmp_path / "next")
    assert "made for another cube, it_s_a_cube.npy" in str(report(tmp_path / "next")["notes"])
