"""The index of a synthetic mission: its links, its concerns, and what a pass writes again."""

import csv
import json
import re
import shutil
import sqlite3
from contextlib import closing

from ground_sim.results.index import pages, write_index
from ground_sim.station.folder import open_mission
from ground_sim.studies.bench.mission import STORE, as_it_grows, work_a_pass
from tests.support.commandline import call
from tests.support.mission import index

TABLES = "captures.csv", "captures.geojson", "finds.geojson"


def section(folder, name):
    return index(folder).partition(f'id="{name}"')[2].partition("</section>")[0]


def links(html):
    return set(re.findall(r'href="(.*?)"', html))


def card_of(mission, number):
    return json.loads(mission.record.rows("runs of capture", STORE, number)[0][2])


def add_run(mission, key, name, card):
    (mission.folder / name).mkdir()
    (mission.folder / name / "report.html").touch()
    mission.note_written(key, name, True, card)


def test_every_link_to_a_capture_leads_to_one_page(tmp_path):
    work_a_pass(tmp_path, 2)
    with open_mission(tmp_path) as (mission, _):
        add_run(mission, (STORE, 2, 9), "capture-2-run-9", card_of(mission, 2) | {"source": "clusters"})
        write_index(mission)
    for name in ("attention", "timeline", "footprints", "captures", "events"):
        assert {each for each in links(section(tmp_path, name)) if "capture-2" in each} == {
            "capture-2-run-2/report.html"
        }


def test_poor_fits_and_finds_say_why_until_they_are_labelled(tmp_path):
    work_a_pass(tmp_path, 3, name="<b>")
    said = section(tmp_path, "attention")
    assert re.search("fits poorly.*capture 2.*&lt;b&gt;.*fit 0.25.*is new.*capture 3.*4 finds, 0.4% novel", said)
    with open_mission(tmp_path) as (mission, _):
        for number in (2, 3):
            card = card_of(mission, number) | {"source": "labels", "fit": None}
            add_run(mission, (STORE, number, 10 + number), f"labelled-{number}", card)
        write_index(mission)
    assert "Nothing needs attention" in index(tmp_path)


def test_the_most_novel_comes_first_and_one_of_low_priority_not_at_all(tmp_path):
    for pixels in (200, 3000, 500):
        work_a_pass(tmp_path, 1, fit="good", novel_pixels=pixels)
    with open_mission(tmp_path) as (mission, _):
        mission.record.change("judge cube", STORE, 3, "low", "may_go", "cloud")
        write_index(mission)
    assert re.findall(r"capture (\d)", section(tmp_path, "attention")) == ["2", "1"]


def test_a_poor_fit_from_a_recording_is_no_all_clear(tmp_path):
    work_a_pass(tmp_path / "other", 2)
    with open_mission(tmp_path / "other") as (other, _), open_mission(tmp_path / "ours") as (mission, _):
        add_run(mission, (-5, 1, 1), "fjord", card_of(other, 2))
        write_index(mission)
    assert links(section(tmp_path / "ours", "attention")) == {"fjord/report.html"}
    assert "Nothing" not in index(tmp_path / "ours")


def test_a_queued_command_is_listed_at_once_while_a_station_holds_the_folder(tmp_path):
    work_a_pass(tmp_path, 1)
    with open_mission(tmp_path) as (mission, _):
        call("send", "pin-capture", 1, "--queue", tmp_path)
        assert "pin-capture 1" in (listed := section(tmp_path, "waiting"))
        write_index(mission)
    assert section(tmp_path, "waiting") == listed


def test_a_folder_that_has_gone_leaves_no_dead_link(tmp_path):
    work_a_pass(tmp_path, 120)
    for number in (2, 102):
        shutil.rmtree(tmp_path / f"capture-{number}-run-{number}")
    work_a_pass(tmp_path, 0)
    for page in tmp_path.glob("*.html"):
        assert all((tmp_path / each).exists() for each in links(page.read_text()))


def test_two_extracts_of_a_capture_differ_and_lead_to_its_page_and_their_files(tmp_path):
    work_a_pass(tmp_path, 1)
    for run in (5, 6):
        (folder := tmp_path / f"capture-1-run-{run}").mkdir()
        progress = {"store": STORE, "run": run, "capture": 1, "name": "", "of": "all", "state": "whole", "pixels": 9}
        progress |= {"pieces": 1, "pieces_here": 1, "bytes": 10, "cube_bytes": 99}
        (folder / "extract.json").write_text(json.dumps(progress))
        (folder / "extract.img").touch()
    work_a_pass(tmp_path, 0)
    shown = section(tmp_path, "extracts")
    assert re.findall('capture-1-run-1/report.html">(.*?)<', shown) == ["Capture 1, run 6", "Capture 1, run 5"]
    assert "capture-1-run-5/extract.img" in links(shown)


def test_a_pass_reads_only_the_pages_that_changed(tmp_path, monkeypatch):
    work_a_pass(tmp_path, 350)
    read, on_page = [], pages._on_page
    monkeypatch.setattr(pages, "_on_page", lambda mission, page: read.append(page) or on_page(mission, page))
    work_a_pass(tmp_path, 5)
    work_a_pass(tmp_path, 0)
    assert read == [4] and index(tmp_path).count("<article") == 100


def test_a_captures_runs_are_found_without_reading_the_others(tmp_path):
    def steps():
        counted = []
        with open_mission(tmp_path) as (mission, _):
            mission.record._database.set_progress_handler(lambda: counted.append(1), 1)
            mission.record.rows("runs of capture", STORE, 2)
            mission.record.rows("runs before", STORE, 2, 1000)
        return len(counted)

    work_a_pass(tmp_path, 3)
    few = steps()
    work_a_pass(tmp_path, 50)
    assert steps() == few


def test_tables_that_are_kept_up_equal_those_made_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "PER_PAGE", 4)
    work_a_pass(tmp_path, 0)
    work_a_pass(tmp_path, 9)
    steps = [
        ({}, None),
        ({}, 3),
        ({"name": "Ålesund"}, 7),
        ({"classes": [{"name": "Ice", "colour": "", "pixels": 1}]}, None),
    ]
    for step, (card, gone) in enumerate(steps, 1):
        if gone:  # it had the first finds
            shutil.rmtree(tmp_path / f"capture-{gone}-run-{gone}")
        work_a_pass(tmp_path, 10, **card)
        kept_up = [(tmp_path / name).read_bytes() for name in TABLES]
        rows = list(csv.DictReader(kept_up[0].decode("utf-8-sig").splitlines()))
        assert len(rows) == len(json.loads(kept_up[1])["features"]) == 9 + 10 * step
        assert json.loads(kept_up[2])["features"]
        (tmp_path / TABLES[step % 3]).write_text("edited")
        work_a_pass(tmp_path, 0)
        assert [(tmp_path / name).read_bytes() for name in TABLES] == kept_up


def test_a_record_from_before_the_pages_is_shown_whole(tmp_path):
    work_a_pass(tmp_path, 3)
    before = section(tmp_path, "attention")
    with closing(sqlite3.connect(tmp_path / "mission.sqlite")) as database:
        database.executescript("DROP TABLE shown; DROP TABLE stale; DELETE FROM marks WHERE name = 'index'")
    work_a_pass(tmp_path, 0)
    assert section(tmp_path, "attention") == before


def test_the_bench_gives_seconds_and_bytes():
    assert all(figures["a pass's seconds"] and figures["index bytes"] for _, figures in as_it_grows(0.001))
