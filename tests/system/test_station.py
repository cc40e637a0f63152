"""The station's folder shows what is true, and outlasts what happens to it."""

import os
import re
import resource
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

from numpy.testing import assert_array_equal

from flight_app.protocol import dictionary as d
from flight_app.rules import parse_rules
from tests.support.bench import bench
from tests.support.commandline import ANCHORLINE, call, map_in, succeed
from tests.support.formats import as_envi
from tests.support.mission import CLEAR, CLOUDY, QUIET, RULES, a_pass, cubes_in_the_index, index, model_with, take


def test_one_pass_shows_what_another_station_heard_of(tmp_path):
    with bench(rules=RULES, apids=QUIET) as b:
        b.go_live(model_with())
        take(b, CLEAR, CLOUDY)
        a_pass(b, ours := tmp_path / "ours")
        take(b, CLOUDY, CLOUDY)
        b.command(d.DELETE_CAPTURE, capture=1)
        b.command(d.PIN_CAPTURE, capture=2)
        a_pass(b, tmp_path / "theirs")
        a_pass(b, ours)
    assert cubes_in_the_index(ours) == cubes_in_the_index(tmp_path / "theirs") == [2, 3, 4]
    shown = {
        name: re.sub("<.*?>", "", value) for name, value in re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", index(ours))
    }
    assert [shown[name] for name in ("Mode", "Model", "Pinned", "Goes next")] == ["live", "1", "capture 2", "capture 3"]
    assert shown["Rules"] == "".join(RULES)


def test_a_clock_that_is_years_ahead_draws_a_warning_and_freezes_nothing(tmp_path):
    with bench(apids=QUIET) as b:
        b.command(d.SET_TIME, now=round(1000 * (time.time() + 3.156e8)))
        take(b, CLEAR)
        assert "warning: the payload's clock is 10.0 years ahead" in a_pass(b, tmp_path).out
        assert "10.0 years ahead" in index(tmp_path)
        b.session.set_time_now()
        b.session.send_rules(parse_rules(["otherwise: high priority"]))
        a_pass(b, tmp_path)
    assert "years ahead" not in index(tmp_path) and '<article class="high' in index(tmp_path)
    assert re.search(f"<h2>.* to {time.gmtime().tm_year}-.*<circle class=.high", index(tmp_path))


def test_a_reader_of_the_database_is_no_hindrance_and_a_deleted_run_comes_again(tmp_path):
    with bench(apids=QUIET) as b:
        take(b, CLEAR)
        a_pass(b, tmp_path)
        labels = map_in(tmp_path / "capture-1-run-1")
        shutil.rmtree(tmp_path / "capture-1-run-1")
        succeed("send", "--queue", tmp_path, "resend-run", 1)
        with closing(sqlite3.connect(tmp_path / "mission.sqlite")) as reader:
            reader.execute("BEGIN")
            assert reader.execute("SELECT count(*) FROM segments").fetchone() == (0,)
            assert a_pass(b, tmp_path).status == 0
    assert_array_equal(map_in(tmp_path / "capture-1-run-1"), labels)


def test_a_full_ground_disk_is_one_line_and_loses_nothing(tmp_path):
    with bench(apids=QUIET) as b:
        take(b, CLEAR)
        command = [*ANCHORLINE, "station", "--config", b.rig.config_file, "--out", tmp_path, "--until-idle"]
        for size in (2**13, 2**17):
            ran = subprocess.run(
                command, capture_output=True, text=True,
                env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},  # the limit would leave it cut short
                preexec_fn=lambda size=size: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
            )  # fmt: skip
            assert (ran.returncode, ran.stderr.count("\n")) == (1, 1) and "is the disk full?" in ran.stderr
        assert a_pass(b, tmp_path).status == 0
    assert map_in(tmp_path / "capture-1-run-1").all()


def test_one_shot_results_join_an_index_under_their_names(tmp_path):
    results, mission = [tmp_path / "a", tmp_path / "b", tmp_path / "c"], tmp_path / "mission"
    for out, name, cube in zip(results, ("fjord", "fjord", "<b>queue"), (CLEAR, CLOUDY, CLEAR), strict=True):
        out.mkdir()
        header = as_envi(out / name, cube)
        subprocess.run([sys.executable, "-m", "flight_app", "--process", header, "--out", out], check=True)
    ran = call("decode", results[0] / "downlink.bin", tmp_path / "none", results[1], "--out", mission)
    assert ran.status == 2 and "none" in ran.err
    (mission / "mission.sqlite").unlink()
    assert "is there already" in succeed("decode", results[1], results[2], "--mission", mission)
    for out, folder in zip(results, ("fjord", "fjord_2", "b_queue"), strict=True):
        assert map_in(mission / folder).tobytes() == (out / "labels.bin").read_bytes()
        assert f'href="{folder}/report.html"' in index(mission)
    assert index(mission).count("<article") == 3 and "&lt;b&gt;queue" in index(mission)
    assert cubes_in_the_index(mission) == []
