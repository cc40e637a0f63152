import json
import os
import re
import shutil

import fiona
import numpy as np
from playwright.sync_api import expect, sync_playwright

from tests.support.commandline import succeed
from tests.support.scenes import fields
from tests.support.tools import need


def rehearse(out, *arguments):
    printed = succeed("rehearse", "--out", out, *arguments)
    assert str(out / "index.html") in printed
    return json.loads((out / "account.json").read_bytes())


def test_thirty_captures_on_a_disk_that_holds_ten(tmp_path):
    account = rehearse(tmp_path, "--seed", 1)
    assert (account["taken"], account["refused"], account["lost"], account["events_lost"]) == (30, 0, [], 0)
    assert account["delivered"] == list(range(1, 31))
    assert (len(account["kept"]), account["power_cycles"]) == (10, 2)
    (first, second), lesson = account["surprises"]["Bloom"].values()
    assert (first["verdict"]["cube"], first["anchors"], lesson["capture"]) == ("keep", 12, first["capture"])
    assert first["finds"] and first["novel_pixels_extracted"] and first["capture"] in account["kept"]
    assert not first["pixels_of_its_class"] and 0.13 < second["pixels_of_its_class"] / 145**2 < 0.18
    assert account["labelled"] in set(account["poor_fit"]) & set(account["flooded"])
    assert f"select-model {account['extended_model']}: completed" in (tmp_path / "station.log").read_text()
    assert 0 < 100 * account["extract_bytes"] < account["extract_cube_bytes"]
    assert [(each["capture"], each["lacks"]) for each in account["deletions"]] == [(n, []) for n in account["deleted"]]
    assert any(each["extract_pixels"] for each in account["deletions"])
    assert account["extract_bytes"] <= 15_000 * account["extracts"]
    cloudy, on_board, deleted = set(account["cloudy"]) - set(account["poor_fit"]), set(), iter(account["deleted"])
    assert len(cloudy) >= 10
    by_command = re.findall(r"capture=(\d+) reason='by command'", (tmp_path / "station.log").read_text())
    for capture in range(1, 31):
        if len(on_board) == 10:
            gone = next(deleted)
            assert gone in cloudy or not cloudy & on_board or str(gone) in by_command
            on_board.remove(gone)
        on_board.add(capture)

    with fiona.open(tmp_path / "captures.geojson") as footprints, fiona.open(tmp_path / "finds.geojson") as finds:
        assert [each.geometry.type for each in footprints] == ["Polygon"] * 30
        assert first["capture"] in {each.properties["capture"] for each in finds}

    need("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), chromium_sandbox=bool(os.geteuid())
        )
        page = browser.new_page()
        page.goto((tmp_path / "index.html").as_uri())
        assert page.locator("article").count() == 30
        (picture := page.locator("article img").first).scroll_into_view_if_needed()  # it loads only when it is near
        expect(picture).not_to_have_js_property("naturalWidth", 0)
        page.get_by_text("Low priority", exact=True).click()
        assert page.locator("article:visible").count() == len(cloudy)
        assert page.locator("article:visible", has_text="send resend-run").count() == len(cloudy)
        errors = []
        page.on("pageerror", errors.append)
        page.locator("article:visible a.picture").first.click()
        assert "low priority" in page.locator("#figures").inner_text()
        assert "Cloud" in page.locator("#legend").inner_text() and not page.locator("#map").is_visible() and not errors
        browser.close()


def test_with_no_rules_nothing_is_deleted_and_any_cubes_will_do(tmp_path):
    np.save(tmp_path / "one.npy", fields()[0])
    np.save(tmp_path / "other.npy", fields(bands=12)[0].astype(np.float32))
    cubes = tmp_path / "one.npy", tmp_path / "other.npy"
    account = rehearse(tmp_path / "out", *cubes, "--no-rules", "--captures", 12, "--disk", 4, "--passes", 2)
    assert (account["kept"], account["deleted"], account["refused"]) == ([1, 2, 3, 4], [], 8)
    assert (account["delivered"], account["events_lost"]) == ([1, 2, 3, 4], 0)
