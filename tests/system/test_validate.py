"""`anchorline validate`."""

import json
import zlib
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright
from scipy.stats import binomtest

from flight_app import classify
from flight_app.classifier.model.file import dump_model, load_model
from flight_app.protocol import dictionary as d
from flight_app.rules import Findings, parse_rules
from ground_sim.studies.validation.answer import bound_as_text
from ground_sim.studies.validation.bound import upper_bound
from ground_sim.studies.validation.ideal import ideal_verdict
from tests.support.bench import bench
from tests.support.commandline import call, refused, report, succeed
from tests.support.mission import CLEAR, GROUND, GROUND_TRUTH, STRANGE, TRUTH, model_with
from tests.support.scenes import camera_tables, some_labels, through, under_cloud, write_labels
from tests.support.tools import need

RULES = [
    "poor fit: keep it",
    "more than 60 % Cloud: send summary only, cube may go",
    "otherwise: keep it, extract Cloud up to 9 kB",
]
CLOUDY, CLOUDY_TRUTH = under_cloud(GROUND, GROUND_TRUTH, 5, share=0.8)
CLOUDIER = under_cloud(GROUND, GROUND_TRUTH, 5, share=0.9)[0]
HOSTILE = "<img src=x onerror=alert(1)> 雲"
CAPTURES = {
    "teacher": (CLEAR, TRUTH),
    "cloudy": (CLOUDY, CLOUDY_TRUTH),
    "other bands": (CLEAR[..., :9], TRUTH),
    "strange": (STRANGE, CLOUDY_TRUTH),
    HOSTILE: (CLOUDIER, TRUTH),  # what looks like cloud is snow, say
    "clear": under_cloud(GROUND, GROUND_TRUTH, 5, share=0.2),
}


def arguments(folder, captures, rules=RULES, model=None):
    (folder / "model.bin").write_bytes(model or model_with())
    cubes, truths = ([folder / f"{name}{end}.npy" for name in captures] for end in ("", "-truth"))
    for cube_file, truth_file, (cube, truth) in zip(cubes, truths, captures.values(), strict=True):
        np.save(cube_file, cube)
        np.save(truth_file, truth)
    (folder / "rules.txt").write_text("\n".join(rules))
    with_rules = ["--rules", folder / "rules.txt"] * bool(rules)
    return ["validate", folder / "model.bin", *cubes, "--truths", *truths, *with_rules, "--out", folder / "out"]


def validation(folder):
    return json.loads((folder / "out/validation.json").read_bytes())


def validated(folder, *inputs, **more):
    succeed(*arguments(folder, *inputs, **more))
    return validation(folder)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    printed = succeed(*arguments(folder, CAPTURES))
    return SimpleNamespace(folder=folder, printed=printed, found=validation(folder))


def test_the_answer(archive):
    found = archive.found
    outcomes = ["rightly kept", "rightly released", None, "wrongly kept", "wrongly released", "rightly kept"]
    assert [capture.get("outcome") for capture in found["captures"]] == outcomes
    assert "bands" in found["captures"][2]["error"] and (found["scored"], found["left_out"]) == (5, 1)
    assert [found[key] for key in ("wrongly_released", "should_be_kept", "wrongly_kept", "should_go")] == [1, 3, 1, 2]
    assert found["upper_bound"] == upper_bound(1, 3) and found["rules"] == RULES
    assert found["model_checksum"] == load_model(model_with()).checksum
    assert "1 of the 3 cubes that should be kept would be wrongly released" in archive.printed
    assert "at most 86.5 %" in archive.printed and "1 of the 6 captures could not be scored" in archive.printed


def test_the_answer_without_the_capture_that_taught(archive):
    assert [c["name"] for c in archive.found["captures"] if c.get("taught_the_model")] == ["teacher.npy"]
    assert archive.found["without_teachers"]["upper_bound"] == upper_bound(1, 2)
    assert "taught the model, which flatters it. Without it: 1 of the 2 cubes" in archive.printed


def test_maps_verdicts_and_bytes_are_the_payloads_own(archive):
    with bench(rules=RULES, ask=12) as b:
        b.go_live(model_with())
        for (cube, _), said in zip(CAPTURES.values(), archive.found["captures"], strict=True):
            if "error" in said:
                continue
            flown = b.capture(cube)
            assert flown.facts["verdict"] == said["verdict"]
            cost = [e for e in b.session.check_rules(parse_rules(RULES))[1] if e["capture"] == flown.capture]
            assert said["bytes"]["products"] == pytest.approx(cost[0]["product_bytes"], abs=16)
            if flown.pixels:  # its map was withheld
                b.command(d.RESEND_RUN, run=flown.facts["run"])
                b.session.wait(lambda: not any(run.withheld for run in b.session.mission.runs.values()))
                flown = b.outcome(flown.capture)
            assert np.array_equal(Image.open(archive.folder / "out" / said["map"]), flown.labels)
            assert said["map_checksum"] == f"{zlib.crc32(flown.labels.tobytes()):08x}"
        b.expect(d.EXTRACT_STARTED, 2)
        started = [event["link_bytes"] for event in b.all(d.EXTRACT_STARTED)]
    assert len(started) == 2 and archive.found["bytes"]["extracts"] == pytest.approx(sum(started), rel=0.01)


def test_accuracies_are_those_of_classify(archive, tmp_path):
    cube, truth = (archive.folder / f"{HOSTILE}{end}.npy" for end in ("", "-truth"))
    succeed("classify", cube, "--model", archive.folder / "model.bin", "--truth", truth, "--out", tmp_path)
    assert archive.found["captures"][4]["accuracy"] == report(tmp_path)["accuracy"]
    scored = [(c, t) for c, (_, t) in zip(archive.found["captures"], CAPTURES.values(), strict=True) if "map" in c]
    mapped = np.array([Image.open(archive.folder / "out" / capture["map"]) for capture, _ in scored])
    true, cloud = np.array([truth for _, truth in scored]), archive.found["classes"][-1]
    assert cloud["users_accuracy"] == pytest.approx(np.mean(true[mapped == 5] == 5))
    assert cloud["producers_accuracy"] == pytest.approx(np.mean(mapped[true == 5] == 5))


@pytest.mark.parametrize(("count", "of"), [(0, 1), (0, 249), (1, 17), (3, 1000), (9, 10), (4, 4)])
def test_the_bound_is_scipys(count, of):
    assert upper_bound(count, of) == pytest.approx(binomtest(count, of, alternative="less").proportion_ci().high)
    assert float(bound_as_text(upper_bound(count, of))[:-2]) >= 100 * upper_bound(count, of)


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("good fit", True),
        ("poor fit", False),
        ("more than 0 % unknown", False),
        ("more than 59 % Cloud", True),
        ("more than 60 % Cloud", False),
        ("less than 1 % Sea", True),
        ("more than 2220 pixels Cloud", True),
        ("more than 2221 pixels Cloud", False),
        ("more than 39 % novel", True),
        ("more than 40 % novel", False),
    ],
)
def test_what_a_truth_of_five_points_says(condition, holds):
    mapped = Findings({0: 701, 1: 3000, 2: 0}, {1: "Sea", 2: "Cloud"}, "model", "poor", novel_pixels=0)
    verdict = ideal_verdict(parse_rules([f"{condition}: cube may go"]), np.bincount([2, 2, 2, 7, 7], None, 256), mapped)
    assert (verdict.cube, verdict.is_in_doubt) == ("may_go" if holds else "keep", False)


def test_classes_are_paired_once_for_the_whole_archive(tmp_path):
    codes = np.array([0, 311, 312, 313, 314, 999])
    swapped = codes[[0, 5, 2, 3, 4, 1]]
    captures = {"a": (CLEAR, codes[TRUTH]), "b": (CLOUDY, codes[CLOUDY_TRUTH]), "c": (CLEAR, swapped[TRUTH])}
    found = validated(tmp_path, captures, rules=[])
    right = [capture["accuracy"]["overall"] for capture in found["captures"]]
    assert min(right[:2]) > 0.95 and right[2] < 0.7 and "999 as Cloud" in " ".join(found["notes"])
    assert found["captures"][2]["same_as"] == 1
    assert not {"wrongly_released", "bytes", "verdict"} & {*found, *found["captures"][0]}


def test_no_bound_and_a_release_on_other_terms(tmp_path):
    rules = ["more than 60 % Cloud: cube may go", "otherwise: extract all, cube may go"]
    earlier = dump_model(replace(load_model(model_with()), taught_by=()))
    found = validated(tmp_path, {"a": (CLOUDY, TRUTH)}, rules, earlier)
    assert (found["upper_bound"], found["released_otherwise"]) == (None, 1) and "no bound" in found["answer"][0]
    assert found["captures"][0]["taught_the_model"] is None and "cannot be told" in found["cautions"][0]


def test_a_calibration_and_a_truth_of_points(tmp_path):
    np.savez(tables := tmp_path / "camera.npz", **camera_tables(*CLEAR.shape[1:]))
    cube, rows = through(CLEAR, dict(np.load(tables))), some_labels(TRUTH, each=6)
    model = classify(cube, labels=rows, calibration=tables).model
    words = arguments(tmp_path, {"a": (cube, TRUTH)}, [], model)
    words[words.index("--truths") + 1] = write_labels(tmp_path / "points.csv", rows)
    assert "Every capture taught the model" in succeed(*words, "--calibration", tables)
    (capture,) = validation(tmp_path)["captures"]
    labels = classify(cube, model=model, calibration=tables).labels
    assert capture["truth_pixels"] == 30 and np.array_equal(Image.open(tmp_path / "out" / capture["map"]), labels)


def test_bad_input_is_refused_before_any_work(tmp_path):
    words = arguments(tmp_path, {"a": (CLEAR, TRUTH), "b": (CLEAR, TRUTH)}, ["more than 1 % Clod: keep it"])
    assert "no class is named Clod" in refused(*words)
    assert "it has 2, for 1" in refused(*words[:2], *words[3:])
    (tmp_path / "b-truth.npy").unlink()
    assert "b-truth.npy, the truth of" in refused(*words)
    assert not (tmp_path / "out").exists()


def test_unreadable_captures_stop_nothing_unless_all_are(tmp_path):
    words = arguments(tmp_path, {"cut": (CLEAR, TRUTH), "misplaced": (CLEAR, TRUTH[:9]), "gone": (CLEAR, TRUTH)})
    (tmp_path / "cut.npy").write_bytes((tmp_path / "cut.npy").read_bytes()[:40])
    (tmp_path / "gone.npy").rename(tmp_path / "aside.npy")
    assert "no capture could be scored; cut.npy" in refused(*words) and not any((tmp_path / "out").iterdir())
    (tmp_path / "aside.npy").rename(tmp_path / "gone.npy")
    succeed(*words)
    assert ["error" in capture for capture in validation(tmp_path)["captures"]] == [True, True, False]


def test_the_model_stays_in_its_own_folder(tmp_path):
    (tmp_path / "report.json").write_text("{}")
    words = arguments(tmp_path, {"a": (CLEAR, TRUTH)})
    assert [call(*words[:-1], tmp_path).status for _ in range(2)] == [0, 0]
    assert (tmp_path / "model.bin").exists() and (tmp_path / "previous/2/validation-maps").exists()


def test_the_page(archive):
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium"), args=quiet)
        page, asked = browser.new_page(viewport={"width": 375, "height": 800}), []
        page.on("request", lambda request: request.url.startswith("data:") or asked.append(request.url))
        page.goto(address := (archive.folder / "out/validation.html").as_uri())
        assert page.inner_text("#answer p") == archive.found["answer"][0] and asked == [address]
        assert page.locator("#answer .caution").all_inner_texts() == archive.found["cautions"]
        worst = page.locator("#worst article").first
        assert HOSTILE in worst.inner_text() and "wrongly released" in worst.inner_text()
        assert worst.locator("img").count() == 3 and page.locator("#captures tbody tr").count() == len(CAPTURES)
        assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        browser.close()
