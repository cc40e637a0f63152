"""`classify`, `--process`, the payload and `simulate` end a capture alike."""

import json
import subprocess
import sys

import numpy as np
import pytest

from flight_app import classify
from tests.support.bench import bench
from tests.support.coast import COAST, FIELDS, NAMES, extracts_in, labels_with, model_of
from tests.support.commandline import map_in, report, succeed
from tests.support.formats import as_envi
from tests.support.mission import QUIET, a_pass, take

NOISE = np.random.default_rng(0).integers(1, 9000, COAST.shape, np.uint16)
CASES = {
    "capped": (COAST, "more than 9 % Sea: extract Sea up to 20 kB, send map only, cube may go", "may_go"),
    "summary": (COAST, "otherwise: send summary only, cube may go once delivered", "may_go_once_delivered"),
    "floats": (COAST.astype(np.float32), "otherwise: extract all, cube may go", "keep"),
    "unknown sea": (np.where((FIELDS == 1)[..., None], NOISE, COAST), "otherwise: extract Sea, cube may go", "keep"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_same_verdict_and_the_same_products(case, tmp_path):
    cube, rule, fate = CASES[case]
    (model := tmp_path / "model.bin").write_bytes(model_of(1))
    (rules := tmp_path / "rules.txt").write_text(rule)
    how = as_envi(tmp_path / "cube", cube), "--model", model, "--rules", rules, "--out"
    succeed("classify", *how, tmp_path / "classify")
    succeed("simulate", *how, tmp_path / "simulate")
    subprocess.run([sys.executable, "-m", "flight_app", "--process", *how, tmp_path / "raw"], check=True)
    succeed("decode", tmp_path / "raw", "--out", tmp_path / "process")
    with bench(apids=QUIET, rules=[rule]) as b:
        b.go_live(model_of(1))
        take(b, cube)
        a_pass(b, tmp_path / "mission")
    flown = max(path.parent for path in tmp_path.glob("mission/*/report.json"))
    linked = tmp_path / "simulate", tmp_path / "process", flown
    local = report(tmp_path / "classify")
    assert local["verdict"]["cube"] == json.loads((tmp_path / "raw/verdict.json").read_bytes())["cube"] == fate
    assert local["verdict"] == classify(cube, model=model_of(1), rules=[rule]).verdict
    for folder in linked:
        for key in ("verdict", "products", "classes", "withheld"):
            assert report(folder).get(key) == local.get(key), (folder.name, key)
        assert case == "summary" or np.array_equal(map_in(folder), map_in(tmp_path / "classify"))
    extracts = [[path.read_bytes() for path in folder.glob("extract.img")] for folder in linked[:2]]
    extracts.append([(folder / "extract.img").read_bytes() for folder in extracts_in(tmp_path / "mission")])
    assert extracts[0] == extracts[1] == extracts[2] and (bool(extracts[0]) or case != "capped")


def test_a_class_with_no_example_keeps_the_cube_in_classify_too():
    rules = ["less than 1 % Plants: cube may go"]
    assert classify(COAST, labels=labels_with(1), names=NAMES | {3: "Plants"}, rules=rules).verdict["cube"] == "keep"
